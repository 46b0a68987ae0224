"""Tracks the watermark: how far event time has come, and so which windows may close.

A lane is one ordered source of events, either a Kafka partition or a whole stream, and has a clock of its own. An event
is judged late by its own lane's clock, which makes lateness independent of batching and of other lanes.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import DAY
from edgetide.connectors.events.lost_rows import Dating
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.ordering import OrderedEvents
from edgetide.core.graph.arrays import Floats, Mask, selector
from edgetide.core.graph.events import Events
from edgetide.monitor.stream.clock import QUORUM, Clock, Scale
from edgetide.monitor.stream.grace import Grace
from edgetide.monitor.stream.pace import Delay
from edgetide.monitor.stream.repeats import Repeats, Tail

SPAN = 2 * QUORUM - 1  # the number of timestamps in the running median, of which QUORUM is a majority
LEAST_PATIENCE = 60.0  # seconds, or a window if that is longer, by which a burst of sums may be overdue
TRUSTED_STEP = 12  # how many windows a single event near the wall clock may advance time by, when none follows it


def horizon(window_seconds: float) -> float:
    """Return how many seconds from all other events a timestamp must be to count as a stray."""
    return max(30 * DAY, 100 * window_seconds)


def sorted_by_time(batches: Iterable[Events], window_seconds: float, summary: ReadSummary) -> OrderedEvents:
    """Read all batches of a finite input, and return their events in order and without stray timestamps."""
    return OrderedEvents(batches, summary, horizon=horizon(window_seconds), quorum=QUORUM)


def followed(start: float, times: Floats, step: float) -> float:
    """Return the latest time that can be reached from `start` through `times` with no gap longer than `step`."""
    chain = np.r_[start, np.sort(times[times > start]), math.inf]
    return float(chain[np.argmax(np.diff(chain) > step)]) if start > -math.inf else start


def _running_medians(times: Floats) -> Floats:
    from scipy.ndimage import median_filter  # slow to import, and a replay never gets here

    medians: Floats = median_filter(times, SPAN)
    return medians


@dataclass(frozen=True)
class Admitted:
    """Events that a lane has passed on for windowing, and those that it dropped for a stray timestamp."""

    events: Events
    clocks: Floats  # the lane's clock at each event
    reached: Floats  # the time that its lateness is measured against, which is known even before the clock settles
    strays: Floats = field(default_factory=lambda: np.empty(0))  # the lane's clock at each of those
    in_doubt: Mask | None = None  # the events at which that clock may yet turn out to have been behind


@dataclass
class Lane:
    """The event-time clock of one partition or stream, and the events that it has not yet passed on."""

    clock: Clock = field(default_factory=Clock)
    recent: Floats = field(default_factory=lambda: np.full(SPAN - 1, -math.inf))  # the last timestamps
    waiting: Events = field(default_factory=lambda: Events.join([]))  # the newest events, until a quorum follows them
    lost: bool = False  # messages were deleted unread, and none has been read since
    grace: Grace = field(default_factory=Grace)
    rejected: Dating = field(default_factory=Dating)

    def admit(self, batch: Events, scale: Scale) -> tuple[Admitted, Floats]:
        """Advance the clock over a batch. Return the events that are ready, and the clock as each of the batch came.

        An event waits until a quorum of events, itself included, has arrived, and is judged by the clock as it then
        stands. It is dropped as a stray if it is beyond the horizon of both that clock and the events around it.
        """
        times, events = np.concatenate([self.recent, batch.time]), Events.join([self.waiting, batch])
        in_order, reach = (times[1:] >= times[:-1]).all(), horizon(scale.window)
        medians = (times if in_order else _running_medians(times))[QUORUM - 1 : 1 - QUORUM]
        if self.clock.time == -math.inf and len(first := times[times > -math.inf][:QUORUM]) == QUORUM:
            self.clock.time = float(np.median(first))
        ready = max(0, len(events) - QUORUM + 1)
        medians = medians[medians > -math.inf]  # the first events of all have no median yet
        (clocks, settled, weighing), last = self.clock.follow(medians, scale), slice(len(medians) - ready, None)
        on_arrival = np.r_[np.full(len(batch) - len(clocks), -math.inf), np.where(settled, clocks, -math.inf)]
        medians, clocks, settled, weighing = medians[last], clocks[last], settled[last], weighing[last]
        self.recent, self.waiting = times[1 - SPAN :].copy(), events[np.arange(ready, len(events))]
        plausible = events.time[:ready] <= np.maximum(clocks, medians) + reach
        kept = selector(plausible)
        admitted = Admitted(
            events=events[:ready][kept],
            clocks=np.where(settled, clocks, clocks - reach)[kept],
            reached=np.where(settled, clocks, np.minimum(clocks, medians))[kept],
            strays=clocks[~plausible],
            in_doubt=(weighing | ~settled)[kept],
        )
        return admitted, on_arrival

    def forget_events(self) -> None:
        """Drop the waiting events and the last timestamps, for a source that will give them again."""
        self.waiting, self.recent = Events.join([]), np.full(SPAN - 1, -math.inf)

    def release(self, until: float) -> Admitted:
        """Return the waiting events up to the time `until`, without waiting any longer for a quorum."""
        due = self.waiting.time <= until
        released, self.waiting = self.waiting[due], self.waiting[~due]
        clocks = np.full(len(released), self.clock.confirmed)
        return Admitted(released, clocks=clocks, reached=clocks)


@dataclass
class Watermark:
    """The progress of event time over all lanes of one network."""

    lanes: dict[int, Lane] = field(default_factory=dict)
    time: float = -math.inf  # an event is no longer expected if it is older than this by more than the grace
    incomplete_until: float = -math.inf  # events before this time may have been deleted unread
    replayed_until: float = -math.inf  # earlier events were read from files, before the stream began
    has_flows: bool = False  # the events come from flow logs, which report a flow long after it began
    summed_until: float | None = None  # the end of the last window with a row, if the rows are sums
    overdue: float = 0.0  # seconds of idleness that have not counted, while the next sums were awaited
    tail: Tail = field(default_factory=Tail)  # of a source without offsets
    repeats: Repeats | None = None  # while a new source may still be repeating what the state has seen
    delay: Delay = field(default_factory=Delay)

    def lane(self, number: int) -> Lane:
        if number not in self.lanes:
            self.lanes[number] = Lane()
        return self.lanes[number]

    def expect_repeats(self) -> None:
        """Begin a new source, which may repeat what has been read.

        The tail's floor is kept at or below the median of the last timestamps. Otherwise one earlier row from a fast
        clock could make new rows look like repeats. If the state has no tail, that median is the floor.
        """
        times = self.tail.rows.time[-SPAN:] if len(self.tail.rows) else self.lanes.get(0, Lane()).recent
        if (last := float(np.median(times))) > -math.inf:
            self.repeats = Repeats(Tail(self.tail.rows, min(self.tail.floor, last) if len(self.tail.rows) else last))

    def follow(self, awaited: Collection[int]) -> None:
        """Advance the watermark to the slowest clock among the lanes that are not idle. It never moves back."""
        self.time = max(self.time, min(self.lane(number).clock.confirmed for number in awaited))

    def latest(self) -> float:
        """Return the latest of the watermark and the lanes' clocks or, if none is set yet, the median waiting event."""
        known = max([self.time, *(lane.clock.time for lane in self.lanes.values())])
        if known > -math.inf or not len(waiting := np.sort(self._waiting())):
            return known
        return float(waiting[(len(waiting) - 1) // 2])

    def trusted(self, scale: Scale, now: float) -> float:
        """Return the event time that an idle stream has reached.

        Waiting events and unconfirmed jumps count if they follow on by steps of a window, or of the usual length.
        Longer steps count only shortly before the wall clock `now`, where no fast clock can have caused them. Times
        later than `now` count only if the stream is already ahead of it.
        """
        latest, clocks = self.latest(), [lane.clock for lane in self.lanes.values()]
        times = np.r_[self._waiting(), [clock.proposed for clock in clocks]]
        times, long_step = times[times <= now] if latest <= now else times, TRUSTED_STEP * scale.window
        step = max([scale.window, *(clock.tolerance(scale) for clock in clocks)])
        is_live = abs(now - latest) <= long_step
        return followed(latest, times, max(step, long_step * is_live))

    def pass_idle(self, scale: Scale, grace: float, now: float, seconds: float, is_summed_by_window: bool) -> None:
        """Move on by some seconds in which the whole stream was idle.

        Rows of sums come in a burst after the time that they cover, so a silence between two bursts is normal. For such
        a stream, event time stops once the last window with rows has closed, and goes on only when the next burst is
        long overdue.
        """
        reached = self.trusted(scale, now)
        if self.summed_until is not None and reached > -math.inf:
            # A window's sums come in one burst, so it is complete.
            if is_summed_by_window and reached >= self.summed_until - scale.window:
                reached = max(reached, self.summed_until)
            free = min(seconds, max(0.0, self.summed_until + grace - reached))
            held = min(seconds - free, max(scale.window, LEAST_PATIENCE) - self.overdue)
            self.overdue, seconds = self.overdue + held, seconds - held
        self.time = reached + seconds

    def _waiting(self) -> Floats:
        return np.concatenate([np.empty(0), *(lane.waiting.time for lane in self.lanes.values())])
