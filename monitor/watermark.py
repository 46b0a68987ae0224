"""Event time: how far each lane (a partition, or a whole stream) has come, and so which windows may close.

A lane's clock is the latest time that QUORUM events in a row have all reached, so a stray timestamp moves nothing.
An event is late by its own lane's clock, which makes lateness independent of batches and of other lanes.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import minimum_filter1d

from edgetide.core.arrays import Floats
from edgetide.core.events import Events
from edgetide.monitor.durations import DAY

QUORUM = 8
TRUSTED_STEP = 12  # windows; how far the last events of a quiet stream may each move the clock without a quorum


def horizon(window_seconds: float) -> float:
    """How far from all other events one must be to count as a stray."""
    return max(30 * DAY, 100 * window_seconds)


@dataclass(frozen=True)
class Admitted:
    events: Events
    clocks: Floats  # the lane's clock at each event
    strays: int = 0


@dataclass
class Lane:
    clock: float = -math.inf
    waiting: Events = field(default_factory=lambda: Events.join([]))  # the newest events, until a quorum follows them
    lost: bool = False  # messages were deleted unread, and none has been read since

    def admit(self, batch: Events, reach: float) -> Admitted:
        events = Events.join([self.waiting, batch])
        ready = max(0, len(events) - QUORUM + 1)
        self.waiting = events[np.arange(ready, len(events))]
        if not ready:
            return Admitted(events[:0], np.empty(0))
        if self.clock == -math.inf:
            self.clock = float(np.median(events.time[:QUORUM])) - reach
        reached = minimum_filter1d(events.time, QUORUM, origin=-(QUORUM // 2))[:ready]
        clocks = np.maximum.accumulate(np.maximum(reached, self.clock))
        self.clock = float(clocks[-1])
        plausible = events.time[:ready] <= clocks + reach
        return Admitted(events[:ready][plausible], clocks[plausible], ready - int(plausible.sum()))

    def release(self, until: float) -> Admitted:
        """Stop waiting for a quorum: hand over the waiting events up to a time."""
        due = self.waiting.time <= until
        released, self.waiting = self.waiting[due], self.waiting[~due]
        return Admitted(released, np.full(len(released), self.clock))


@dataclass
class Watermark:
    lanes: dict[int, Lane] = field(default_factory=dict)
    time: float = -math.inf  # no event earlier than this, less the grace period, is still expected
    incomplete_until: float = -math.inf  # events before this time may have been deleted unread

    def lane(self, number: int) -> Lane:
        return self.lanes.setdefault(number, Lane())

    def follow(self, awaited: Collection[int]) -> None:
        """Move to the slowest of the lanes that may still deliver."""
        self.time = max(self.time, min(self.lane(number).clock for number in awaited))

    def latest(self) -> float:
        """The latest time that any lane vouches for; failing that, the middle one of the few events seen."""
        known = max([self.time, *(lane.clock for lane in self.lanes.values())])
        waiting = sorted(time for lane in self.lanes.values() for time in lane.waiting.time.tolist())
        return waiting[(len(waiting) - 1) // 2] if known == -math.inf and waiting else known

    def trusted(self, window_seconds: float, now: float) -> float:
        """Where a quiet stream stands: its waiting events count if they follow on closely, and not from the future."""
        time = self.latest()
        limit = now if time <= now else math.inf
        for waiting in sorted(time for lane in self.lanes.values() for time in lane.waiting.time.tolist()):
            if time < waiting <= min(limit, time + TRUSTED_STEP * window_seconds):
                time = waiting
        return time
