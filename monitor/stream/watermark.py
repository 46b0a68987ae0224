"""Event time: how far each lane (a partition, or a whole stream) has come, and so which windows may close.

A lane's clock follows the median of its last SPAN timestamps, so neither strays nor a minority with a slow clock can
move it or hold it back. An event is late by its own lane's clock, which makes lateness independent of batches and of
other lanes.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from edgetide.connectors.durations import DAY
from edgetide.core.arrays import Floats
from edgetide.core.events import Events

QUORUM = 8
SPAN = 2 * QUORUM - 1
TRUSTED_STEP = 12  # windows; how far time may move on one event's word, where there is no quorum to ask


def horizon(window_seconds: float) -> float:
    """How far from all other events one must be to count as a stray."""
    return max(30 * DAY, 100 * window_seconds)


def followed(start: float, times: Floats, step: float) -> float:
    """How far `times` lead on from `start` with no gap longer than `step`."""
    chain = np.r_[start, np.sort(times[times > start]), math.inf]
    return float(chain[np.argmax(np.diff(chain) > step)]) if start > -math.inf else start


@dataclass(frozen=True)
class Admitted:
    events: Events
    clocks: Floats  # the lane's clock at each event
    strays: int = 0


@dataclass
class Lane:
    clock: float = -math.inf
    recent: Floats = field(default_factory=lambda: np.full(SPAN - 1, -math.inf))  # the last timestamps
    waiting: Events = field(default_factory=lambda: Events.join([]))  # the newest events, until a quorum follows them
    lost: bool = False  # messages were deleted unread, and none has been read since

    def admit(self, batch: Events, reach: float) -> Admitted:
        """Each event is judged by the clock as it stands once a quorum has followed it."""
        times, events = np.concatenate([self.recent, batch.time]), Events.join([self.waiting, batch])
        in_order = (times[1:] >= times[:-1]).all()
        medians = (times if in_order else median_filter(times, SPAN))[QUORUM - 1 : 1 - QUORUM]
        seen = times[times > -math.inf][:QUORUM] if self.clock == -math.inf else ()
        floor = float(np.median(seen)) - reach if len(seen) == QUORUM else self.clock
        clocks, ready = np.maximum.accumulate(np.r_[floor, medians]), max(0, len(events) - QUORUM + 1)
        self.clock, self.recent = float(clocks[-1]), times[1 - SPAN :].copy()
        self.waiting, clocks = events[np.arange(ready, len(events))], clocks[len(clocks) - ready :]
        plausible = events.time[:ready] <= clocks + reach
        return Admitted(events[:ready][plausible], clocks[plausible], ready - int(plausible.sum()))

    def release(self, until: float, trusted: float) -> Admitted:
        """Stop waiting for a quorum: hand over the waiting events up to a time, and believe them up to `trusted`."""
        due = self.waiting.time <= until
        released, self.waiting = self.waiting[due], self.waiting[~due]
        admitted = Admitted(released, np.full(len(released), self.clock))
        self.clock = float(released.time.max(initial=self.clock, where=released.time <= trusted))
        return admitted


@dataclass
class Watermark:
    lanes: dict[int, Lane] = field(default_factory=dict)
    time: float = -math.inf  # no event earlier than this, less the grace period, is still expected
    incomplete_until: float = -math.inf  # events before this time may have been deleted unread

    def lane(self, number: int) -> Lane:
        if number not in self.lanes:
            self.lanes[number] = Lane()
        return self.lanes[number]

    def follow(self, awaited: Collection[int]) -> None:
        """Move to the slowest of the lanes that may still deliver."""
        self.time = max(self.time, min(self.lane(number).clock for number in awaited))

    def latest(self) -> float:
        """The latest time that any lane vouches for; failing that, the middle one of the few events seen."""
        known = max([self.time, *(lane.clock for lane in self.lanes.values())])
        if known > -math.inf or not len(waiting := np.sort(self._waiting())):
            return known
        return float(waiting[(len(waiting) - 1) // 2])

    def trusted(self, step: float, now: float) -> float:
        """Where a quiet stream stands: its waiting events count if they follow on closely, and not from the future."""
        latest, waiting = self.latest(), self._waiting()
        return followed(latest, waiting[waiting <= now] if latest <= now else waiting, step)

    def _waiting(self) -> Floats:
        return np.concatenate([np.empty(0), *(lane.waiting.time for lane in self.lanes.values())])
