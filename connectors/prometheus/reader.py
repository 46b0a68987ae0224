"""Reads the events of each window from a Prometheus: first its history, and then the present."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgetide.connectors.prometheus.increases import LONGEST_GAP, Tracker
from edgetide.connectors.prometheus.labels import LabelReader, check_labels
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.connectors.prometheus.server import NO_SAMPLES, Samples, Server, TooMuch, Unanswered
from edgetide.connectors.prometheus.sums import Windows, WindowSums
from edgetide.core.graph.events import Events

SAMPLES = 500_000  # in one answer, which is about 12 MB; working on it takes some twenty times that
MOST_BYTES = 2**25  # in the answer to a long query, whose span may have been chosen where there were few samples
FIRST_SPAN, LEAST_SPAN, MOST_SPAN = 600.0, 1.0, 86400.0  # seconds that one query covers
LEAST_PATIENCE, MISSED_SCRAPES = 60.0, 4  # a series is waited for so many seconds, or scrapes if that is longer


class Reading(NamedTuple):
    events: Events  # of whole windows, in time order
    before: int  # the index of the first window that is still to come
    is_current: bool


class CounterReader:
    """A call that raises Unanswered changes nothing, and may be repeated."""

    def __init__(self, options: CounterOptions, windows: Windows, start: float, is_spread: bool = True) -> None:
        """Read from the window that holds the time `start`. `is_spread` dates a window's rows all over it."""
        self._options, self._windows, self._is_spread = options, windows, is_spread
        self._server, self._labels = Server(options), LabelReader(options)
        self._sums, self.tracker = WindowSums(windows, windows.index(start)), Tracker()
        self._position = windows.start(windows.index(start)) - LONGEST_GAP  # a gap may reach into the first window
        self._span, self._longest_span = FIRST_SPAN, MOST_SPAN
        self._complete, self._horizon, self._troubled_at = math.inf, -math.inf, -math.inf
        self.has_series = self.has_weights = False
        self.skipped = 0  # increases of series that lack an end

    def history(self, end: float) -> Reading:
        """Read on towards the time `end`. The last reading has all windows up to it, the partial one too."""
        self._fetch(end)
        is_done = self._position >= end
        return self._take(self._windows.index(self._position - LONGEST_GAP * (not is_done)) + is_done, is_done)

    def follow(self, now: float, grace: float) -> Reading:
        """Read on towards the present, and return the windows that every live series has passed by `grace` seconds.

        After a failure, series get their full patience again: the server may have been down, and not scraping.
        """
        try:
            self._fetch(now)
        except Unanswered:
            self._troubled_at = now
            raise
        if self._position < now:
            return self._take(self._windows.index(self._position - LONGEST_GAP), is_current=False)
        patience = max(LEAST_PATIENCE, MISSED_SCRAPES * self.tracker.interval)
        if now - self._troubled_at > patience:
            self._horizon = now - patience
        reached = self.tracker.reached(self._horizon)
        self._complete = (max(self._horizon, now - LONGEST_GAP) if reached is None else reached) - grace
        self._complete = max(self._complete, now - LONGEST_GAP)
        return self._take(self._windows.index(self._complete), is_current=True)

    def _fetch(self, until: float) -> None:
        """Read the next stretch of time, and again the last few scrapes, some of which may have arrived late."""
        options, start = (
            self._options,
            min(self._position - 2 * self.tracker.interval * self.has_series, self._complete),
        )
        end = min(until, self._position + self._span)
        most_bytes = MOST_BYTES if self._span > FIRST_SPAN else None
        try:
            counts, weights, failures = (
                self._server.samples(query, start, end, most_bytes) if query else NO_SAMPLES
                for query in (options.query, options.weight_query, options.failed_query)
            )
        except TooMuch:
            if self._span <= LEAST_SPAN:
                raise
            self._span = self._longest_span = max(LEAST_SPAN, min(self._span, end - self._position) / 2)
            return self._fetch(until)
        if counts.labels and not self.has_series:
            check_labels(options, self._server.series(options.query or "", start, until) or counts.labels)
        self._add(counts, weights, failures, end)
        most = max(len(counts.times), len(weights.times), 1)
        fitting = (end - start) * SAMPLES / most
        self._position, self._span = end, max(LEAST_SPAN, min(4 * self._span, fitting, self._longest_span))
        self._complete = math.inf
        return None

    def _add(self, counts: Samples, weights: Samples, failures: Samples, end: float) -> None:
        samples, is_weighed = Samples.join([counts, weights, failures]), bool(self._options.weight_query)
        parts = [(1, 1, int(not is_weighed), int(self._labels.has_failed(labels))) for labels in counts.labels]
        parts += [(0, 0, 1, 0)] * len(weights.labels) + [(0, 0, 0, 1)] * len(failures.labels)
        roles = ["events"] * len(counts.labels) + ["weight"] * len(weights.labels) + ["failed"] * len(failures.labels)
        apart = [labels | {"": role} for labels, role in zip(samples.labels, roles, strict=True)]  # one may serve twice
        increases = self.tracker.add(replace(samples, labels=apart), len(counts.labels), end)
        edges = list(map(self._labels.edge, samples.labels))
        self._sums.add(increases, edges, np.array(parts, float))
        lacks_an_end = np.array(
            [edge is None and role == "events" for edge, role in zip(edges, roles, strict=True)], bool
        )
        self.skipped += round(increases.amounts[lacks_an_end[increases.series]].sum())
        self.has_series, self.has_weights = (
            self.has_series or bool(counts.labels),
            self.has_weights or bool(weights.labels),
        )
        self.tracker.forget_old()

    def _take(self, before: int, is_current: bool) -> Reading:
        events = self._sums.take(before, (self.tracker.first, self.tracker.newest) if self._is_spread else None)
        can_fail = self._options.failed or self._options.failed_query
        events = replace(
            events, type=events.type if self._options.type else None, failures=events.failures if can_fail else None
        )
        return Reading(events, self._sums.next_index, is_current)
