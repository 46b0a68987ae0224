"""Puts the events of one network into its open windows, and counts each lost row against a window.

`Admission.feed` shows the path of a live event. Repeats and stray times are removed, the lane's clock and grace decide
whether the event is late, and then it joins its window. Counting a lost row against a window is called charging it, and
losses.py decides when a window has lost too many.
"""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from edgetide.connectors.durations import DAY
from edgetide.connectors.events.lost_rows import LostRows, Rejections
from edgetide.connectors.events.unset_clocks import UNSET_UNTIL, unset_among
from edgetide.core.graph.arrays import Floats, Mask, indices, selector
from edgetide.core.graph.events import Events
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.clock import QUORUM, Scale
from edgetide.monitor.stream.grace import UNAWAITED, UNAWAITED_FLOWS
from edgetide.monitor.stream.losses import DELETED, LEAST_ROWS
from edgetide.monitor.stream.pace import Pace
from edgetide.monitor.stream.timing import Timing
from edgetide.monitor.stream.watermark import SPAN, TRUSTED_STEP, Admitted, Lane, Watermark, followed, horizon
from edgetide.monitor.stream.windows import OpenWindows, Window

LATEST_START = 3650 * DAY  # how far after the wall clock a simulated stream may start
CLOCK_SKEW = 300  # seconds by which event time may always run ahead of the wall clock
LONGEST_FLOW = DAY  # an event that is later than this has a wrong clock, or is being read a second time


class Admission:
    def __init__(self, settings: Settings, watermark: Watermark, windows: OpenWindows) -> None:
        self._watermark, self._windows = watermark, windows
        self.left_out: Counter[str] = Counter()  # events, by reason: `late`, `replayed`, a rejection or a limit
        self.timing, self.pace = Timing(), Pace(watermark.delay)
        self.keeps_times = False  # whether windows remember the first and the last time of each row
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings, self._calendar = settings, Calendar(settings)
        self.scale = Scale(window=settings.length.seconds, grace=settings.grace_seconds)
        self._horizon = horizon(settings.length.seconds)

    @property
    def grace(self) -> float:
        """The seconds for which windows now wait: those of --grace, or else the most that any lane needs."""
        lanes = self._watermark.lanes.values() if self._settings.grace is None else ()
        return max((lane.grace.seconds(self.scale, self._watermark.time) for lane in lanes), default=self.scale.grace)

    @property
    def frontier(self) -> float:
        """The time by which a window must end to be closed."""
        time, lanes = self._watermark.time, self._watermark.lanes.values() if self._settings.grace is None else ()
        waits = (max(lane.grace.frontier, time - lane.grace.seconds(self.scale, time)) for lane in lanes)
        return min([time - self.scale.grace, *waits])

    def feed(
        self, events: Events, number: int, rejections: Mapping[tuple[int, str], int], keeps_tail: bool = False
    ) -> bool:
        """Add one lane's events, and the rows that were rejected among them. Return whether any row was of use.

        `keeps_tail` is for a source without offsets, whose last rows show what it repeats after a restart.
        """
        watermark, lane, arrived = self._watermark, self._watermark.lane(number), len(events)
        events, rejected = self._without_repeats(events, number, Counter(rejections))
        is_repeating = len(events) < arrived
        if keeps_tail:
            watermark.tail.add(events)
        events, rejected = self._without_unset_clocks(events, rejected)
        events, rejected = self._without_strays(events, number, rejected)
        if lane.lost and len(events):
            lane.lost = False
            watermark.incomplete_until = max(watermark.incomplete_until, float(np.median(events.time[:QUORUM])))
        admitted, clocks = lane.admit(events, self.scale)
        self._date(lane, rejected, events.time, clocks)
        margin = max(2 * lane.clock.tolerance(self.scale), CLOCK_SKEW)
        if len(events):
            newest = float(np.median(events.time[-SPAN:]))
            self.pace.note(newest, time.time(), self.scale.window)
            if events.count is not None:  # the sums of one window come in any order
                watermark.summed_until = self._calendar.start(self._calendar.index(newest) + 1)
                watermark.overdue, margin = 0.0, max(margin, self.scale.window)
        self.timing.note(number, admitted, margin)
        dropped = self._place(lane, admitted)
        return is_repeating or len(events) > dropped

    def feed_ordered(self, events: Events) -> None:
        """Add events that are in order and free of strays."""
        self._add(events, frontiers=events.time)

    def release(self, lanes: Iterable[int]) -> None:
        """Put the events that these idle lanes still hold back into their windows, and move their clocks on."""
        watermark = self._watermark
        for lane in (watermark.lanes[number] for number in lanes):
            reached = watermark.time
            if len(lane.waiting):
                latest, trusted = watermark.latest(), watermark.trusted(self.scale, time.time())
                released = lane.release(max(latest, lane.clock.proposed) + self._horizon)
                self._place(lane, replace(released, clocks=np.maximum(released.clocks, latest - self._horizon)))
                reached = released.events.time.max(initial=reached, where=released.events.time <= trusted)
            lane.clock.catch_up(float(reached), self.scale)

    def finish(self, usual_rows: float) -> None:
        """Empty every lane at the end of the input. Its last rejected rows are taken to have come at the usual rate."""
        self.release(self._watermark.lanes)
        for lane in self._watermark.lanes.values():
            self.left_out["stray_time"] += len(lane.release(math.inf).events)
            self.charge(lane.rejected.finish(self.scale.window / usual_rows if usual_rows else 0.0))

    def charge(self, losses: Iterable[LostRows]) -> None:
        for lost in losses:
            self._windows.charge(lost, self._calendar)

    def complete(self, window: Window, idle: Collection[int], usual_rows: float) -> None:
        """Charge a closing window with the losses that have no time.

        Such losses are deleted messages, and the rows that an idle lane has rejected since its last event. The rejected
        rows take the place of the lane's usual traffic, so they are spread over as many windows as that traffic would
        have filled.
        """
        lanes, lost = self._watermark.lanes, Counter(window.lost)
        share = max(math.ceil(max(usual_rows, window.taken) / max(len(lanes), 1)), 2 * LEAST_ROWS)
        for lane in (lanes[number] for number in idle):
            if lane.rejected.previous < self._calendar.start(window.index + 1):
                lost.update(lane.rejected.take(share))
        is_deleted = self._calendar.start(window.index) < self._watermark.incomplete_until
        window.lost = dict(lost) | ({DELETED: math.inf} if is_deleted else {})

    def _without_repeats(self, events: Events, number: int, rejected: Rejections) -> tuple[Events, Rejections]:
        """Leave out the events that the state has seen, and the rejected rows among them, which it has counted."""
        watermark = self._watermark
        seen = events.time < watermark.replayed_until
        if watermark.repeats:
            seen |= watermark.repeats.among(events, number)
        if not seen.any():
            return events, rejected
        self.left_out["replayed"] += int(seen.sum())
        if seen[0]:
            watermark.lane(number).rejected.waiting = {}
        news = Counter({key: count for key, count in rejected.items() if key[0] == len(seen) or not seen[key[0]]})
        return events[~seen], _among_kept(news, ~seen)

    def _without_unset_clocks(self, events: Events, rejected: Rejections) -> tuple[Events, Rejections]:
        """Reject the events of 1970 if the batch, or the latest timestamps of any lane, show that it is not 1970."""
        if events.time.min(initial=math.inf) >= UNSET_UNTIL:
            return events, rejected
        times = np.concatenate([events.time, *(lane.recent for lane in self._watermark.lanes.values())])
        times = times[times > -math.inf]
        if not (unset := unset_among(times, np.ones(len(times), np.int64), QUORUM)[: len(events)]).any():
            return events, rejected
        self.left_out["unset_clock"] += int(unset.sum())
        rejected.update((place, "unset_clock") for place in np.flatnonzero(unset).tolist())
        return events[~unset], _among_kept(rejected, ~unset)

    def _without_strays(self, events: Events, number: int, rejected: Rejections) -> tuple[Events, Rejections]:
        """Reject the events that leap ahead of the wall clock."""
        plausible = events.time <= self._latest_plausible(events.time, number)
        if plausible.all():
            return events, rejected
        strays = np.flatnonzero(~plausible)
        self.left_out["stray_time"] += len(strays)
        self.timing.note_ahead(number, events[strays], leads=events.time[strays] - time.time())
        rejected.update((place, "stray_time") for place in strays.tolist())
        return events[plausible], _among_kept(rejected, plausible)

    def _latest_plausible(self, times: Floats, lane: int) -> float:
        """Return the latest timestamp to accept from a batch.

        Event time may not jump far past the wall clock, however many events say so. It may move there in small steps,
        as a simulation does. A lane's first events may start anywhere, unless the stream has kept to the wall clock.
        """
        watermark, now, step = self._watermark, time.time(), max(TRUSTED_STEP * self.scale.window, CLOCK_SKEW)
        if times.max(initial=now) <= now + step:
            return math.inf
        latest, own = watermark.latest(), float(watermark.lane(lane).recent.max())
        if own == -math.inf and not -math.inf < latest <= now + step:
            own = min(float(np.median(times[:QUORUM])), now + LATEST_START)
        return followed(max(now, latest, own), times, step)

    def _date(self, lane: Lane, rejected: Rejections, times: Floats, clocks: Floats) -> None:
        """Date rejected rows by the events around them, and charge them only to windows that will stay open."""
        ceilings = np.where(clocks > -math.inf, clocks + self._horizon, math.inf)
        if len(times) and (first := self._windows.next_index) is not None and lane.rejected.previous > -math.inf:
            lane.rejected.previous = max(lane.rejected.previous, self._calendar.start(first))
        self.charge(lane.rejected.date(rejected, np.clip(times, clocks - self.scale.grace, ceilings)))

    def _place(self, lane: Lane, admitted: Admitted) -> int:
        """Put a lane's events into their windows, or late ones into the present one. Return how many were dropped."""
        events, frontiers = admitted.events, self._frontiers(lane, admitted)
        late = self._windows.are_late(events.time, frontiers, self._calendar)
        arrivals = np.maximum(admitted.clocks, self._watermark.time)
        is_counted = arrivals - events.time <= max(LONGEST_FLOW, 2 * self.scale.window)
        dropped = late if self._settings.late == "drop" else late & ~is_counted
        self.timing.counted_late += len(indices(late)) - (count := len(indices(dropped)))
        self.left_out.update(late=count, stray_time=len(admitted.strays))
        self.charge([LostRows.at("late", arrivals[dropped]), LostRows.at("stray_time", admitted.strays)])
        moved = replace(events, time=np.where(late, arrivals, events.time)) if late.any() else events
        self._add(moved[kept := selector(~dropped)], frontiers[kept])
        self._windows.note_moved(arrivals[late & ~dropped], self._calendar)
        return count + len(admitted.strays)

    def _frontiers(self, lane: Lane, admitted: Admitted) -> Floats:
        """Return, at each event, the time by which a window must end to take no more events of this lane."""
        if self._settings.grace is not None:
            return admitted.clocks - self.scale.grace
        due = admitted.events.time
        if admitted.events.count is not None:  # a row of sums may be written when its window ends
            due = self._calendar.ends(due)
        unawaited = UNAWAITED_FLOWS if self._watermark.has_flows else UNAWAITED
        return lane.grace.follow(admitted.clocks, admitted.reached - due, self.scale, unawaited)

    def _add(self, events: Events, frontiers: Floats) -> None:
        limits = {"max_windows": self._settings.max_open_windows, "max_edges": self._settings.max_edges}
        self.left_out.update(
            self._windows.add(events, frontiers, self._calendar, **limits, with_times=self.keeps_times)
        )


def _among_kept(rejected: Rejections, kept: Mask) -> Rejections:
    """Return the places of rejected rows among the events that a mask keeps."""
    places, moved = np.r_[0, np.cumsum(kept)], Rejections()
    for (place, reason), count in rejected.items():
        moved[int(places[place]), reason] += count
    return moved
