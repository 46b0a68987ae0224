"""Turns the samples of counters into increases, each with the period in which it happened.

PromQL's `increase` extrapolates, and misses the count with which a series first appears. That count is often a new
edge, so the increases are taken here, from the raw samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgetide.connectors.prometheus.server import Samples
from edgetide.core.graph.arrays import Floats, Ints, Mask

LONGEST_GAP = 6 * 3600  # seconds without a sample over which an increase is spread; of a longer one, the end counts
REMEMBERED = 7 * 86400  # seconds for which a series that comes back is not taken for a new one
OLD = 500  # scrapes; a target whose first counts are worth so many was counting long before it was scraped
MOMENT = 0.0005  # seconds; half the precision of a timestamp


@dataclass(frozen=True)
class Increases:
    series: Ints
    starts: Floats
    ends: Floats
    amounts: Floats


class Tracker:
    """Remembers each series' last sample. Samples that it has seen may come again."""

    def __init__(self) -> None:
        self._last: dict[frozenset[tuple[str, str]], tuple[float, float]] = {}  # a time and a value
        self._undecided = math.inf  # the earliest first sample that waits for its series' second
        self.first, self.newest = math.inf, -math.inf  # the times of all samples so far
        self.interval = 60.0  # seconds between scrapes, of the slower targets
        self.has_interval = False

    def add(self, samples: Samples, leading: int, end: float) -> Increases:
        """Return the increases up to some samples, which were read up to the time `end`.

        The first `leading` series count the events. They decide for the others which scrapes were of old targets.
        """
        keys = [frozenset(labels.items()) for labels in samples.labels]
        last = np.array([self._last.get(key, (-math.inf, 0.0)) for key in keys]).reshape(-1, 2)
        fresh = np.flatnonzero(samples.times > last[samples.series, 0])
        series, times, values = samples.series[fresh], samples.times[fresh], samples.values[fresh]
        is_first, is_final = np.diff(series, prepend=-1) != 0, np.diff(series, append=-1) != 0
        before, earlier = np.roll(times, 1), np.roll(values, 1)
        before[is_first], earlier[is_first] = last[series[is_first]].T
        gaps, is_born = times - before, np.isinf(before)
        self._note_times(times, gaps[~is_born])

        waits = is_born & is_final & (times > end - 1.5 * self.interval)
        self._undecided = float(times[waits].min(initial=math.inf))
        for place in np.flatnonzero(is_final & ~waits).tolist():
            self._last[keys[series[place]]] = float(times[place]), float(values[place])

        was_reset = values < earlier
        amounts = np.where(was_reset, values, values - earlier)
        following = np.where(is_final, 0, np.roll(amounts, -1))
        amounts[waits | self._are_baselines(times, values, following, is_born, is_born & (series < leading))] = 0
        spans = np.where(was_reset | (gaps > LONGEST_GAP), np.minimum(gaps, self.interval), gaps)
        amounts = np.where(is_born | was_reset | (gaps <= LONGEST_GAP), amounts, np.round(amounts * (spans / gaps)))
        up = np.flatnonzero(amounts > 0)
        return Increases(series[up], (times - np.where(is_born, MOMENT, spans))[up], times[up], amounts[up])

    def reached(self, horizon: float) -> float | None:
        """Return the time that every series has reached which has had a sample since `horizon`, if any has."""
        times = [time for time, _ in self._last.values() if time > horizon]
        return min([*times, self._undecided - 2 * MOMENT]) if times else None

    def forget_old(self) -> None:
        self._last = {key: last for key, last in self._last.items() if last[0] > self.newest - REMEMBERED}

    def _note_times(self, times: Floats, gaps: Floats) -> None:
        """A short read may hold nothing but one gap, so the interval falls at once and rises only slowly."""
        self.first, self.newest = times.min(initial=self.first), times.max(initial=self.newest)
        if len(gaps):
            typical = float(np.quantile(gaps[:: len(gaps) // 10_000 + 1], 0.9))
            self.interval = min(typical, 1.5 * self.interval) if self.has_interval else typical
            self.has_interval = True

    def _are_baselines(self, times: Floats, values: Floats, following: Floats, is_born: Mask, leads: Mask) -> Mask:
        """Return the first samples that count events from before the reading began, or before their target was scraped.

        All samples of one scrape have the same time.
        """
        scrapes, places = np.unique(times[leads], return_inverse=True)
        counts, rises = np.bincount(places, values[leads]), np.bincount(places, following[leads])
        born = np.flatnonzero(is_born)
        is_baseline = np.zeros(len(times), bool)
        is_old = np.isin(times[born], scrapes[(rises > 0) & (counts > OLD * rises)])
        is_baseline[born] = is_old | (times[born] < self.first + self.interval - MOMENT)
        return is_baseline
