"""Tracks the watermark: how far event time has come, and so which windows may close.

A lane is one ordered source of events, either a Kafka partition or a whole stream. Its clock follows the median of its
last SPAN timestamps, so neither stray timestamps nor a minority of senders with a slow clock can move it or hold it
back. An event is judged late by its own lane's clock, which makes lateness independent of batching and of other lanes.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from edgetide.connectors.durations import DAY
from edgetide.core.arrays import Floats
from edgetide.core.events import Events

QUORUM = 8  # how many events must agree on a time before a lane's clock moves to it
SPAN = 2 * QUORUM - 1  # the number of timestamps in the running median, of which QUORUM is a majority
TRUSTED_STEP = 12  # how many windows a single event may advance time by, when too few follow it for a quorum


def horizon(window_seconds: float) -> float:
    """Return how many seconds from all other events a timestamp must be to count as a stray."""
    return max(30 * DAY, 100 * window_seconds)


def followed(start: float, times: Floats, step: float) -> float:
    """Return the latest time that can be reached from `start` through `times` with no gap longer than `step`."""
    chain = np.r_[start, np.sort(times[times > start]), math.inf]
    return float(chain[np.argmax(np.diff(chain) > step)]) if start > -math.inf else start


@dataclass(frozen=True)
class Admitted:
    """Events that a lane has passed on for windowing, and the number that it dropped for a stray timestamp."""

    events: Events
    clocks: Floats  # the lane's clock at each event
    strays: int = 0


@dataclass
class Lane:
    """The event-time clock of one partition or stream, and the events that it has not yet passed on."""

    clock: float = -math.inf
    recent: Floats = field(default_factory=lambda: np.full(SPAN - 1, -math.inf))  # the last timestamps
    waiting: Events = field(default_factory=lambda: Events.join([]))  # the newest events, until a quorum follows them
    lost: bool = False  # messages were deleted unread, and none has been read since

    def admit(self, batch: Events, reach: float) -> Admitted:
        """Advance the clock over a batch, and return the events that are ready for their windows.

        An event waits until a quorum of events, itself included, has arrived, and is judged by the clock as it then
        stands. It is dropped as a stray if it is more than `reach` seconds ahead of that clock.
        """
        times, events = np.concatenate([self.recent, batch.time]), Events.join([self.waiting, batch])
        in_order = (times[1:] >= times[:-1]).all()
        medians = (times if in_order else median_filter(times, SPAN))[QUORUM - 1 : 1 - QUORUM]
        seen = times[times > -math.inf][:QUORUM] if self.clock == -math.inf else ()
        floor = float(np.median(seen)) - reach if len(seen) == QUORUM else self.clock
        clocks, ready = np.maximum.accumulate(np.r_[floor, medians]), max(0, len(events) - QUORUM + 1)
        self.clock, self.recent = float(clocks[-1]), times[1 - SPAN :].copy()
        self.waiting, clocks = events[np.arange(ready, len(events))], clocks[len(clocks) - ready :]
        plausible = events.time[:ready] <= clocks + reach
        return Admitted(events=events[:ready][plausible], clocks=clocks[plausible], strays=ready - int(plausible.sum()))

    def release(self, until: float, trusted: float) -> Admitted:
        """Return the waiting events up to the time `until`, without waiting any longer for a quorum.

        The clock advances only to those events that are no later than `trusted`.
        """
        due = self.waiting.time <= until
        released, self.waiting = self.waiting[due], self.waiting[~due]
        admitted = Admitted(released, np.full(len(released), self.clock))
        self.clock = float(released.time.max(initial=self.clock, where=released.time <= trusted))
        return admitted


@dataclass
class Watermark:
    """The progress of event time over all lanes of one network."""

    lanes: dict[int, Lane] = field(default_factory=dict)
    time: float = -math.inf  # no event earlier than this, less the grace period, is still expected
    incomplete_until: float = -math.inf  # events before this time may have been deleted unread

    def lane(self, number: int) -> Lane:
        if number not in self.lanes:
            self.lanes[number] = Lane()
        return self.lanes[number]

    def follow(self, awaited: Collection[int]) -> None:
        """Advance the watermark to the slowest clock among the lanes that are not idle. It never moves back."""
        self.time = max(self.time, min(self.lane(number).clock for number in awaited))

    def latest(self) -> float:
        """Return the latest of the watermark and the lanes' clocks or, if none is set yet, the median waiting event."""
        known = max([self.time, *(lane.clock for lane in self.lanes.values())])
        if known > -math.inf or not len(waiting := np.sort(self._waiting())):
            return known
        return float(waiting[(len(waiting) - 1) // 2])

    def trusted(self, step: float, now: float) -> float:
        """Return the event time that an idle stream has reached.

        Waiting events count if they follow on with no gap longer than `step`. Those later than the wall clock `now`
        count only if the stream is already ahead of it.
        """
        latest, waiting = self.latest(), self._waiting()
        return followed(latest, waiting[waiting <= now] if latest <= now else waiting, step)

    def _waiting(self) -> Floats:
        return np.concatenate([np.empty(0), *(lane.waiting.time for lane in self.lanes.values())])
