"""Turns the samples of counters into increases, each with the period in which it happened.

PromQL's `increase` extrapolates, and misses the count with which a series first appears. That count is often a new
edge, so the increases are taken here, from the raw samples. An increase depends on no sample older than `MEMORY`, so
a reader that starts that much earlier gets the same counts as one that never stopped.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgetide.connectors.prometheus.server import Samples
from edgetide.core.graph.arrays import Floats, Ints, Mask

LONGEST_GAP = 6 * 3600  # seconds without a sample, after which a series that comes back is a new one
MEMORY = LONGEST_GAP + 3600
LOOKBACK = 300  # seconds for which Prometheus takes a silent series to be alive, unless it has marked it as stale
IDLE = 240  # seconds; exporters drop a series only after it has stood still for longer than this
# If a target's first counts are over this many times its next increase, it was counting long before it was first
# scraped.
OLD = 500
DIP = 1 / 8  # a counter that falls by less than this share was read from a replica that is behind, and was not reset
KEPT = 4  # samples kept for each series, which show its scrape interval and its level before a dip
OVERDUE = 2.5  # a series is overdue after this many scrape intervals without a sample
MOMENT = 0.0005  # seconds; half the precision of a timestamp

# `heard` is the time of the newest sample of any series when this sample arrived.
SAMPLE = np.dtype([(name, float) for name in ("key", "target", "time", "value", "heard")])
Rows = NDArray[Any]  # of SAMPLE, one series after the other and each in time order


@dataclass(frozen=True)
class Increases:
    series: Ints
    starts: Floats
    ends: Floats
    amounts: Floats


class Tracker:
    """Remembers the last few samples of each series. Samples that it has seen may come again."""

    def __init__(self) -> None:
        self._kept: Rows = np.empty(0, SAMPLE)
        self._resumed = -math.inf  # the first sample since all series were last silent for LONGEST_GAP
        # A new series cannot be counted until its second sample has come. This is the earliest first sample that is
        # still waiting, and it must be passed to `add` again.
        self.undecided = math.inf
        self.first, self.newest = math.inf, -math.inf  # the times of all samples so far
        self.interval = 60.0  # seconds between scrapes, of the slower targets
        self.has_interval = False

    def add(self, samples: Samples, identities: Floats, leading: int, end: float, is_live: bool) -> Increases:
        """Return the increases that end at these samples, which were read up to the time `end`.

        `identities` has the key and the target of each series. The first `leading` series count events, and the others
        hold weights or failures. Only the former decide whether a new target had been counting long before its first
        scrape. `is_live` says that the samples have only just arrived.
        """
        rows, series = self._with_kept(samples, identities)
        times, is_fresh, newest = rows["time"].copy(), series >= 0, self.newest
        gaps = np.where(np.diff(rows["key"], prepend=np.nan) != 0, np.inf, np.diff(times, prepend=0))
        is_born = gaps > LONGEST_GAP
        resumed = self._note_times(times[is_fresh], gaps[is_fresh & ~is_born])
        if is_live:  # an outage of the whole server does not count as the silence of any one series
            rows["heard"] += max(0, self.newest - newest - self.interval)
            rows["heard"][is_fresh] = self.newest

        amounts, spans, changed = _rises(rows, gaps, is_born)
        born = np.flatnonzero(is_born & is_fresh)
        runs = np.cumsum(is_born)
        second = _pairs(runs, times).searchsorted(_pairs(runs[born], times[born] + self.interval / 2))
        has_second = np.r_[runs, -1][second] == runs[born]
        following = np.maximum(rows["value"][np.where(has_second, second, born)] - amounts[born], 0)
        is_old = _are_old(times[born], amounts[born], following, series[born] < leading)
        began = resumed[np.maximum(resumed.searchsorted(times[born], "right") - 1, 0)]
        amounts[born[is_old | (times[born] < began + self.interval - MOMENT)]] = 0

        present = max(min(self.newest, end), end - LONGEST_GAP / 2)
        waiting = born[~has_second & (times[born] > present - LOOKBACK - self.interval)]
        self.undecided, is_decided = float(times[waiting].min(initial=math.inf)), ~np.isin(runs, runs[waiting])
        lasts = np.flatnonzero(np.diff(runs, append=-1) != 0)
        places, last = np.arange(len(rows)), lasts[runs - 1]
        is_needed = (places > last - KEPT) | (places == changed[last])
        self._kept = rows[is_needed & is_decided & (times[last] >= self.newest - LONGEST_GAP)]
        up = np.flatnonzero((amounts > 0) & is_fresh & is_decided)
        up = up[np.argsort(series[up], kind="stable")]  # keys differ between runs, and the order of a sum must not
        return Increases(series[up], (times - spans)[up], times[up], amounts[up])

    def progress(self) -> tuple[Floats, Floats, Mask]:
        """Return the key of each series, the time that it has reached, and whether it is overdue at its own pace."""
        keys, times = self._kept["key"], self._kept["time"]
        lasts = np.flatnonzero(np.diff(keys, append=np.nan) != 0)
        gaps = np.where(np.diff(keys, prepend=np.nan) != 0, 0, np.diff(times, prepend=0))
        earlier = np.where(gaps[lasts] > 0, gaps[lasts - 1], 0)
        paces = np.where(earlier > 0, np.minimum(gaps[lasts], earlier), gaps[lasts])  # one long gap is no pace
        silences = self.newest - self._kept["heard"][lasts]
        return keys[lasts], times[lasts], silences > OVERDUE * np.maximum(paces, self.interval)

    def _with_kept(self, samples: Samples, identities: Floats) -> tuple[Rows, Ints]:
        """Return the kept samples and those that follow them, each with its series in `samples`, or -1 if it was kept.

        Series with one key become one, which merges the two copies that an HA pair makes.
        """
        kept, (keys, targets) = self._kept, identities.T
        last = kept["key"].searchsorted(keys, "right") - 1
        seen = np.where(np.r_[kept["key"], np.nan][last] == keys, np.r_[kept["time"], 0][last], -np.inf)
        fresh = np.flatnonzero(samples.times > np.maximum(seen, self.newest - LONGEST_GAP)[samples.series])
        series, rows = samples.series[fresh], np.empty(len(fresh), SAMPLE)
        rows["key"], rows["target"], rows["value"] = keys[series], targets[series], samples.values[fresh]
        rows["time"] = rows["heard"] = samples.times[fresh]
        rows, series = np.concatenate([kept, rows]), np.r_[np.full(len(kept), -1), series]
        pairs = _pairs(rows["key"], rows["time"])
        order = np.argsort(pairs, kind="stable")
        order = order[np.diff(pairs[order], prepend=np.nan) != 0]
        return rows.take(order), series[order]

    def _note_times(self, times: Floats, gaps: Floats) -> Floats:
        """Return the times at which samples began, or began again after all series were silent for LONGEST_GAP.

        A short read may hold nothing but one gap, so the interval falls at once and rises only slowly.
        """
        later = np.unique(times[times > self.newest])
        resumed: Floats = np.r_[self._resumed, later[np.diff(later, prepend=self.newest) > LONGEST_GAP]]
        self.first, self.newest = float(times.min(initial=self.first)), float(times.max(initial=self.newest))
        self._resumed = resumed[-1]
        if len(gaps):
            typical = float(np.quantile(gaps[:: len(gaps) // 10_000 + 1], 0.9))
            self.interval = min(typical, 1.5 * self.interval) if self.has_interval else typical
            self.has_interval = True
        return resumed


def _rises(rows: Rows, gaps: Floats, is_born: Mask) -> tuple[Floats, Floats, Ints]:
    """Return for each sample its increase, the seconds that this took, and the place of the last change of value."""
    values, places = rows["value"].copy(), np.arange(len(rows))
    earlier, paces = np.roll(values, 1), np.roll(gaps, 1)
    changed = np.maximum.accumulate(np.where(is_born | (values != earlier), places, 0))
    was_absent = ~is_born & (gaps > IDLE) & (gaps > OVERDUE * paces)
    is_new = is_born.copy()
    is_new[_expired(rows, np.flatnonzero(was_absent), changed)] = True
    starts_over = is_new | (values < earlier * np.where(was_absent, 1, 1 - DIP))
    ages = places - np.maximum.accumulate(np.where(starts_over, places, 0))
    heights = np.max([np.where(ages >= back, np.roll(values, back), 0) for back in range(1, KEPT + 1)], axis=0)
    spans = np.where(is_new, MOMENT, np.where(starts_over & was_absent, paces, gaps))
    return np.maximum(values - heights, 0), spans, changed


def _expired(rows: Rows, returns: Ints, changed: Ints) -> Ints:
    """Return those samples after a gap that count from zero, because their exporter had dropped the series.

    Such a series stood still before the gap, and its target went on being scraped during the gap.
    """
    times = rows["time"]
    returns = returns.compress(times[returns - 1] - times[changed[returns - 1]] >= IDLE)
    if not len(returns):
        return returns
    scrapes, targets = np.sort(_pairs(rows["target"], times)), rows["target"][returns]
    margins = np.minimum(times[returns - 1] - times[returns - 2], IDLE) / 2
    lows, highs = _pairs(targets, times[returns - 1] + margins), _pairs(targets, times[returns] - margins)
    expired: Ints = returns[scrapes.searchsorted(highs) > scrapes.searchsorted(lows)]
    return expired


def _are_old(times: Floats, values: Floats, following: Floats, leads: Mask) -> Mask:
    """Return which first samples include events from before their target was scraped.

    The samples of one scrape share a timestamp, and are judged together.
    """
    scrapes, places = np.unique(times[leads], return_inverse=True)
    counts, rises = np.bincount(places, values[leads]), np.bincount(places, following[leads])
    return np.isin(times, scrapes[(rises > 0) & (counts > OLD * rises)])


def _pairs(first: NDArray[Any], second: Floats) -> NDArray[np.complex128]:
    """Return pairs as complex numbers, which numpy sorts and searches by the first part and then by the second."""
    return np.asarray(first + 1j * second, complex)
