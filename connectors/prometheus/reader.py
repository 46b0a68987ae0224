"""Reads the events of each window from a Prometheus: first its history, and then the present."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgetide.connectors.events.rows import MAX_COUNT
from edgetide.connectors.prometheus.increases import LONGEST_GAP, LOOKBACK, MEMORY, MOMENT, Tracker
from edgetide.connectors.prometheus.labels import LabelReader, check_labels
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.connectors.prometheus.server import MOST_BYTES, NO_SAMPLES, Labels, Samples, Server, TooMuch
from edgetide.connectors.prometheus.sums import SUMS, Windows, WindowSums
from edgetide.core.errors import InputWarning
from edgetide.core.graph.events import Events

SAMPLES = 500_000  # in one answer, which is about 12 MB; working on it takes some twenty times that
LONG_BYTES = 2**25  # in the answer to a long query, whose span may have been chosen where there were few samples
FIRST_SPAN, LEAST_SPAN, MOST_SPAN = 600.0, 1.0, 86400.0  # seconds that one query covers
RECOVERY = 1.2  # each answer raises by this factor the span that a refusal has lowered
# Every SWEEP seconds, the last SWEPT seconds are read again, to find series that lagged too far to be waited for.
SWEEP, SWEPT = 600.0, 3600.0


class Reading(NamedTuple):
    events: Events  # of whole windows, in time order
    before: int  # the index of the first window that is still to come
    is_current: bool
    late: int  # events that arrived after their window had closed


class CounterReader:
    """Reads counters, and returns the events of whole windows.

    A call that raises Unanswered loses nothing, and should be repeated after a wait.
    """

    def __init__(
        self, options: CounterOptions, windows: Windows, start: float, is_spread: bool = True, counts_late: bool = True
    ) -> None:
        """Start at the window that holds the time `start`.

        With `is_spread`, a window's rows get times that are spread over it. Otherwise they are all dated at its start.
        """
        self._options, self._windows, self._is_spread = options, windows, is_spread
        self._server, self._labels = Server(options), LabelReader(options)
        self._sums, self.tracker = WindowSums(windows, windows.index(start), counts_late), Tracker()
        self._position = windows.start(windows.index(start)) - MEMORY
        self._span, self._longest_span = FIRST_SPAN, MOST_SPAN
        self._next_sweep = math.inf  # until the present has been reached
        self.has_series = self.has_weights = False
        self.skipped = 0  # increases of series that lack an end

    def history(self, end: float) -> Reading:
        """Read on towards the time `end`. The last reading has all windows up to it, the partial one too."""
        self._fetch(end)
        is_done = self._position >= end
        return self._take(self._windows.index(self._position - LONGEST_GAP * (not is_done)) + is_done, is_done)

    def follow(self, now: float, grace: float) -> Reading:
        """Read on towards the present, and return the windows that every live series has passed by `grace` seconds.

        Progress is measured by the samples and not by the wall clock, so windows stay open during a lag or a stall.
        """
        self._fetch(now)
        while now - SWEPT - SWEEP < self._position < now:  # reading the last hour again is not falling behind
            self._fetch(now)
        if self._position < now:
            return self._take(self._windows.index(self._position - LONGEST_GAP), is_current=False)
        complete = max(self._reached() - grace, now - LONGEST_GAP)
        self._position = complete - self.tracker.interval
        if now >= self._next_sweep:
            self._position, self._next_sweep = min(self._position, now - SWEPT), now + SWEEP
        elif math.isinf(self._next_sweep):
            self._next_sweep = now + 2 * self.tracker.interval
        return self._take(self._windows.index(complete), is_current=True)

    def _reached(self) -> float:
        """Return the time that all live series have reached.

        An overdue series has either ended or is held up on its way. Prometheus marks one that has ended as stale, which
        keeps it out of an instant query.
        """
        tracker = self.tracker
        keys, times, is_overdue = tracker.progress()
        if (is_overdue & (times > tracker.newest - LOOKBACK)).any():
            alive = [
                self._labels.identity(labels, role)[0]
                for role, query in self._queries().items()
                for labels in self._server.alive(query, tracker.newest)
            ]
            is_overdue &= ~np.isin(keys, alive)
        return float(times[~is_overdue].min(initial=min(tracker.newest, tracker.undecided - 2 * MOMENT)))

    def _queries(self) -> dict[str, str]:
        options = self._options
        queries = {"events": options.query, "weight": options.weight_query, "failures": options.failed_query}
        return {role: query for role, query in queries.items() if query}

    def _fetch(self, until: float) -> None:
        """Read the next stretch of time. If the server finds it too long, ask for half as much.

        An overloaded server refuses even a short stretch with the same error. So a refusal of a short stretch is
        raised, and the caller waits before it tries again.
        """
        start, end = min(self._position, self.tracker.undecided) - 4 * MOMENT, min(until, self._position + self._span)
        is_long = end - self._position > FIRST_SPAN + 1
        try:
            found = {
                role: self._server.samples(query, start, end, LONG_BYTES if is_long else MOST_BYTES)
                for role, query in self._queries().items()
            }
        except TooMuch:
            self._span = self._longest_span = max(LEAST_SPAN, (end - self._position) / 2)
            if is_long:
                return self._fetch(until)
            raise
        counts = found["events"]
        if counts.labels and not self.has_series:
            series = self._server.series(self._queries()["events"], start, until)
            check_labels(self._options, series or counts.labels)
        self._add(found, end)
        self.has_series |= bool(counts.labels)
        self.has_weights |= bool(found.get("weight", NO_SAMPLES).labels)
        fitting = (end - start) * SAMPLES / max(1, *(len(each.times) for each in found.values()))
        self._longest_span = min(RECOVERY * self._longest_span, MOST_SPAN)
        self._position, self._span = end, max(LEAST_SPAN, min(4 * self._span, fitting, self._longest_span))
        return None

    def _add(self, found: dict[str, Samples], end: float) -> None:
        samples, leading = Samples.join(list(found.values())), len(found["events"].labels)
        series = [(labels, role) for role, each in found.items() for labels in each.labels]
        identities = np.array([self._labels.identity(*each) for each in series], float).reshape(-1, 2)
        increases = self.tracker.add(samples, identities, leading, end, is_live=math.isfinite(self._next_sweep))
        is_count = np.array([role != "weight" for _, role in series], bool)
        if (is_absurd := is_count[increases.series] & (increases.amounts > MAX_COUNT)).any():
            told = f"a counter rose by more than {MAX_COUNT:,} in one scrape, and that rise is left out"
            warnings.warn(f"{told}. If it counts bytes, pass it as --weight-query", InputWarning, stacklevel=1)
            increases.amounts[is_absurd] = 0
        edges = list(map(self._labels.edge, samples.labels))
        parts = [[name in names for name in SUMS] for names in (self._sums_of(*each) for each in series)]
        self._sums.add(increases, edges, np.array(parts, float))
        lacks_an_end = np.array([edge is None and place < leading for place, edge in enumerate(edges)], bool)
        self.skipped += round(increases.amounts[lacks_an_end[increases.series]].sum())

    def _sums_of(self, labels: Labels, role: str) -> list[str]:
        """Return the names of the sums that a series adds to."""
        if role == "events":
            has = {"weight": not self._options.weight_query, "failures": self._labels.has_failed(labels)}
            return ["events", "exact", *filter(has.get, has)]
        return ["client_weight" if role == "weight" and "_client_" in labels.get("__name__", "") else role]

    def _take(self, before: int, is_current: bool) -> Reading:
        events = self._sums.take(before, (self.tracker.first, self.tracker.newest) if self._is_spread else None)
        can_fail = self._options.failed or self._options.failed_query
        events = replace(
            events, type=events.type if self._options.type else None, failures=events.failures if can_fail else None
        )
        late, self._sums.late = self._sums.late, 0
        return Reading(events, self._sums.next_index, is_current, late)
