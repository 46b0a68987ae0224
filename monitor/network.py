"""One monitored network, which takes events and yields an outcome for each window that the watermark closes."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.connectors.durations import DAY
from edgetide.connectors.periods import Once
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.events import Events
from edgetide.core.threads import one_blas_thread
from edgetide.monitor.engine import Engine
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.learned import Learned
from edgetide.monitor.records import Alert, VertexFinding
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import earlier_slots
from edgetide.monitor.stream.clock import QUORUM, Scale
from edgetide.monitor.stream.timing import Timing
from edgetide.monitor.stream.watermark import SPAN, TRUSTED_STEP, Admitted, Watermark, followed, horizon
from edgetide.monitor.stream.windows import OpenWindows

DEFAULT_NETWORK = "default"
LATEST_START = 3650 * DAY  # how far after the wall clock a simulated stream may start
CLOCK_SKEW = 300  # seconds by which event time may always run ahead of the wall clock
LONGEST_FLOW = DAY  # an event that is later than this has a wrong clock, or is being read a second time


@dataclass
class NetworkState:
    """Everything that is saved of a network: its watermark, its open windows, what it has learned and its mutes."""

    watermark: Watermark = field(default_factory=Watermark)
    open: OpenWindows = field(default_factory=OpenWindows)
    learned: Learned = field(default_factory=Learned)
    controls: Controls = field(default_factory=Controls)


class Network:
    """Puts events into windows by event time, and has the engine judge each window as it closes.

    The methods that return iterators do their work lazily. Exhaust each iterator before the next call, or else save the
    state and discard this object.
    """

    def __init__(self, settings: Settings, name: str = DEFAULT_NETWORK, state: NetworkState | None = None) -> None:
        self.name, self._state = name, state or NetworkState()
        self._changed = set() if state else set(vars(self._state))  # the documents that the next save must write
        self.left_out: Counter[str] = Counter()  # events, by reason: `late`, `stray_time`, `replayed` or a limit's name
        self.timing = Timing()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Go on with these settings, which must give the state the same meaning as the last ones did."""
        known, self._configured = len(self._state.learned.vertices), settings
        if season := self._state.learned.cycles.season:
            settings = settings.with_season(season)
        self.settings, self._engine = settings, Engine(settings, self.name, self._state.learned)
        self.calendar, self.facts = self._engine.calendar, self._engine.facts
        self._changed |= {"learned"} if len(self.facts.ids) < known else set()  # --ignore has left some out
        self._scale = Scale(window=settings.length.seconds, grace=settings.grace_seconds)
        self._horizon, self._step = horizon(settings.length.seconds), TRUSTED_STEP * settings.length.seconds

    @property
    def event_time(self) -> float:
        """The watermark: no earlier event is still expected, but for the grace period."""
        return self._state.watermark.time

    @property
    def open_windows(self) -> int:
        return len(self._state.open.windows)

    @property
    def controls(self) -> Controls:
        return self._state.controls

    @property
    def has_changed(self) -> bool:
        return bool(self._changed)

    def documents(self, only_changed: bool = False) -> dict[str, object]:
        """Return what is to be saved, by kind of document. With `only_changed`, the changes then count as saved."""
        for window in self._state.open.windows.values():
            window.collapse()
        documents = {
            kind: each for kind, each in vars(self._state).items() if kind in self._changed or not only_changed
        }
        if only_changed:
            self._changed = set()
        return documents

    def lane_clock(self, lane: int) -> float:
        """Return the event time that one lane is known to have reached."""
        return self._state.watermark.lane(lane).clock.confirmed

    def note_flows(self) -> None:
        """Take note that the events come from flow logs, which report a flow long after it began."""
        self._state.watermark.has_flows = True
        self._changed.add("watermark")

    def note_lost_events(self, lane: int) -> None:
        """Take note that some events of a lane were deleted unread. Their windows will be reported as `no_data`."""
        self._state.watermark.lane(lane).lost = True
        self._changed.add("watermark")

    def skip_what_was_seen(self) -> None:
        """Leave out the events of a new source that come before the watermark."""
        self._state.watermark.replayed_until = self._state.watermark.time
        self._changed.add("watermark")

    def drop_open_windows(self) -> int | None:
        """Drop the open windows, for a source that will give them whole. Return the index of the first unjudged one."""
        windows = self._state.open
        first = min(windows.windows, default=None) if windows.next_index is None else windows.next_index
        windows.windows.clear()
        self._changed.add("open")
        return first

    def set_controls(self, controls: Controls) -> None:
        self._state.controls = controls
        self._changed.add("controls")

    def mark_expected(self, incident: str, named: list[VertexFinding], is_expected: bool) -> None:
        """Learn an open incident as normal, and let the vertices that it named do the same again. Or take that back."""
        learned = self._state.learned
        learned.incidents.mark_expected(incident, is_expected)
        learned.excuses.habits.allow(incident, named if is_expected else [])
        self._changed.add("learned")

    def mark_false_alarm(self, page: Alert, is_false: bool) -> None:
        """Count a page against the false-alarm budget in the calibration, or take that back."""
        index = self.calendar.index(seconds(page.window_start))
        self._state.learned.knowledge.calibration.call_false(index, page.p_value if is_false else None)
        self._changed.add("learned")

    def forget_details(self) -> None:
        """Learn the types and the failures anew, while all else goes on being judged."""
        self._engine.detector.forget({"types", "failures"})
        self._changed.add("learned")

    def feed(self, events: Events, lane: int = 0) -> None:
        """Add events from one lane (a partition, or a whole stream), without closing any window.

        The events should be roughly in time order, but may include late ones and stray timestamps.
        """
        self._changed.add("watermark")
        if (replayed := events.time < self._state.watermark.replayed_until).any():
            self.left_out["replayed"] += int(replayed.sum())
            events = events[~replayed]
        plausible = events.time <= self._latest_plausible(events.time, lane)
        self.left_out["stray_time"] += len(events) - int(plausible.sum())
        if not plausible.all():
            self.timing.note_ahead(lane, events[~plausible], leads=events.time[~plausible] - time.time())
        watermark, events = self._state.watermark, events[plausible]
        if watermark.lane(lane).lost and len(events):
            watermark.lane(lane).lost = False
            watermark.incomplete_until = max(watermark.incomplete_until, float(np.median(events.time[:QUORUM])))
        admitted = watermark.lane(lane).admit(events, self._scale)
        margin = max(2 * watermark.lane(lane).clock.tolerance(self._scale), CLOCK_SKEW)
        if events.count is not None and len(events):  # the sums of one window come in any order
            calendar, margin = self.calendar, max(margin, self._scale.window)
            watermark.summed_until = calendar.start(calendar.index(float(np.median(events.time[-SPAN:]))) + 1)
            watermark.overdue = 0.0
        self.timing.note(lane, admitted, margin)
        self._add_to_windows(self._with_late_events_moved(admitted))

    def feed_and_advance(self, events: Events) -> Iterator[Outcome]:
        """Add events from a stream that has a single lane, and yield the outcomes of the windows that they close.

        Windows are closed along the way, so a batch of any size stays within the limit on open windows.
        """
        for part in self._parts(events):
            self.feed(part)
            yield from self.advance()

    def feed_ordered(self, events: Events) -> Iterator[Outcome]:
        """Add events that are in order and free of strays, as in a sorted file, and yield the outcomes that result."""
        for part in self._parts(events):
            self._add_to_windows(Admitted(part, part.time))
            yield from self._close(self.calendar.index(part.time[-1]))

    def feed_windows(self, events: Events, before: int) -> Iterator[Outcome]:
        """Add the ordered events of whole windows, and yield the outcomes of all windows below the index `before`."""
        yield from self.feed_ordered(events)
        yield from self._close(before)
        self._state.watermark.time = self.calendar.start(before)

    def replay(self, batches: Iterable[Events]) -> Iterator[Outcome]:
        """Add all events of a sorted input, and yield the outcome of every window up to that of the last."""
        for batch in batches:
            yield from self.feed_ordered(batch)
        yield from self.finish()

    def prepare_for_live(self, last: float) -> None:
        """Prepare the state of a replay, whose last event was at this time, for a live stream to go on from."""
        watermark, calendar = self._state.watermark, self.calendar
        watermark.time = watermark.lane(0).clock.time = last
        watermark.replayed_until = calendar.start(calendar.index(last))
        self._changed.add("watermark")

    def advance(self, awaited: Collection[int] = (0,), idle_seconds: float = 0.0) -> Iterator[Outcome]:
        """Close the windows that all `awaited` lanes have passed, and yield their outcomes. Other lanes are idle.

        If no lane is awaited, the whole stream is idle, and event time advances by `idle_seconds`.
        """
        watermark = self._state.watermark
        if awaited:
            watermark.follow(awaited)
        else:
            watermark.pass_idle(self._scale, time.time(), idle_seconds, self._state.learned.silence.is_one_instant)
        self._release([number for number in watermark.lanes if number not in awaited])
        if watermark.time > -math.inf:
            yield from self._close(self.calendar.index(watermark.time - self.settings.grace_seconds))

    def finish(self) -> Iterator[Outcome]:
        """Close every window up to that of the last event, and yield the outcomes. Call this when the input ends."""
        watermark = self._state.watermark
        self._release(list(watermark.lanes))
        for lane in watermark.lanes.values():
            self.left_out["stray_time"] += len(lane.release(math.inf).events)
        if self._state.open.windows:
            last = max(self._state.open.windows)
            yield from self._close(last + 1, last)

    def _latest_plausible(self, times: Floats, lane: int) -> float:
        """Return the latest timestamp to accept from a batch.

        Event time may not jump far past the wall clock, however many events say so. It may move there in small steps,
        as a simulation does. A lane's first events may start anywhere, unless the stream has kept to the wall clock.
        """
        watermark, now, step = self._state.watermark, time.time(), max(self._step, CLOCK_SKEW)
        if times.max(initial=now) <= now + step:
            return math.inf
        latest, own = watermark.latest(), float(watermark.lane(lane).recent.max())
        if own == -math.inf and not -math.inf < latest <= now + step:
            own = min(float(np.median(times[:QUORUM])), now + LATEST_START)
        return followed(max(now, latest, own), times, step)

    def _with_late_events_moved(self, admitted: Admitted) -> Admitted:
        """If late events are to be counted, date each at the time when it arrived. Very old ones are still dropped."""
        if (self.settings.late or ("count" if self._state.watermark.has_flows else "drop")) == "drop":
            return admitted
        events, calendar = admitted.events, self.calendar
        arrivals = np.maximum(admitted.clocks, self._state.watermark.time)
        moved = self._state.open.are_late(events.time, admitted.clocks, calendar, self._scale.grace)
        moved &= arrivals - events.time <= max(LONGEST_FLOW, 2 * self._scale.window)
        self.timing.counted_late += int(moved.sum())
        return replace(admitted, events=replace(events, time=np.where(moved, arrivals, events.time)))

    def _parts(self, events: Events) -> Iterator[Events]:
        """Split events into slices so short that one slice cannot reach the limit on open windows by itself."""
        step = self.settings.max_open_windows // 2
        return (events[low : low + step] for low in range(0, len(events), step))

    def _release(self, lanes: list[int]) -> None:
        """Put the events that these idle lanes still hold back into their windows, and move their clocks on."""
        watermark = self._state.watermark
        for lane in (watermark.lanes[number] for number in lanes):
            reached = watermark.time
            if len(lane.waiting):
                latest, trusted = watermark.latest(), watermark.trusted(self._scale, time.time())
                released = lane.release(max(latest, lane.clock.proposed) + self._horizon)
                admitted = Admitted(released.events, np.maximum(released.clocks, latest - self._horizon))
                self._add_to_windows(self._with_late_events_moved(admitted))
                reached = released.events.time.max(initial=reached, where=released.events.time <= trusted)
            lane.clock.catch_up(float(reached), self._scale)

    def _add_to_windows(self, admitted: Admitted) -> None:
        """Put admitted events into the open windows, and count those that are left out."""
        settings, calendar = self.settings, self.calendar
        self._changed |= {"watermark", "open"}
        self.left_out.update(
            self._state.open.add(
                admitted.events,
                clocks=admitted.clocks,
                calendar=calendar,
                grace=settings.grace_seconds,
                max_windows=settings.max_open_windows,
                max_edges=settings.max_edges,
            )
        )
        self.left_out["stray_time"] += admitted.strays

    def _close(self, before: int, last: int | None = None) -> Iterator[Outcome]:
        """Judge each window with an index below `before`. `last` is the index of the input's final window, if known."""
        for window in self._state.open.close(before):
            start, end = map(self.calendar.start, (window.index, window.index + 1))
            started = (Once(each.start, each.end) for each in self._state.controls.maintenance)
            maintenance = any(each.overlaps(start, end) for each in (*self.settings.maintenance_periods, *started))
            incomplete = start < self._state.watermark.incomplete_until
            with one_blas_thread():
                outcome = self._engine.judge(
                    window, last=window.index == last, incomplete=incomplete, maintenance=maintenance
                )
            self._changed |= {"watermark", "open", "learned"}
            if self.settings.adopt_season and self._state.learned.cycles.note(start, window.events, self.settings):
                self._adopt_season()
                outcome = replace(outcome, new_season=self.settings.season)
            yield outcome

    def _adopt_season(self) -> None:
        """Go on with the season that has just shown. Each time of it starts from what was usual until now."""
        learned, before = self._state.learned, self.settings
        self.configure(self._configured)
        learned.knowledge.series.table.lengthen_season(earlier_slots(before, self.settings))
        learned.silence.slots = {}
