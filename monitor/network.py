"""One monitored network, which takes events and yields an outcome for each window that the watermark closes."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType

from edgetide.connectors.durations import HOUR, spell
from edgetide.connectors.events.lost_rows import LostRows
from edgetide.connectors.periods import Once
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.core.threads import one_blas_thread
from edgetide.monitor.detection.detector import Detector
from edgetide.monitor.engine import Engine
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.learned import Learned
from edgetide.monitor.records import Alert, VertexFinding
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.admission import Admission
from edgetide.monitor.stream.calendar import Calendar, earlier_slots
from edgetide.monitor.stream.contents import contents_of
from edgetide.monitor.stream.pace import Delay
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.repeats import Tail
from edgetide.monitor.stream.watermark import Watermark
from edgetide.monitor.stream.windows import OpenWindows, Window

DEFAULT_NETWORK = "default"
NO_REJECTIONS: Mapping[tuple[int, str], int] = MappingProxyType({})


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
        self.name, self._state = name, state or NetworkState(Watermark(delay=Delay(is_zone_in_doubt=True)))
        self._changed = set() if state else set(vars(self._state))  # the documents that the next save must write
        self._admission = Admission(settings, self._state.watermark, self._state.open)
        self.left_out, self.timing = self._admission.left_out, self._admission.timing
        self.is_heard = False  # the last batch had a row that was of use, so its lane is not idle
        self._gets_whole_windows = False
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Go on with these settings, which must give the state the same meaning as the last ones did."""
        known, self.given_settings = len(self._state.learned.vertices), settings
        if season := self._state.learned.cycles.season:
            settings = settings.with_season(season)
        self.settings, self._engine = settings, Engine(settings, self.name, self._state.learned)
        self.calendar, self.facts = self._engine.calendar, self._engine.facts
        self._changed |= {"learned"} if len(self.facts.ids) < known else set()  # --ignore has left some out
        self._admission.configure(settings)

    @property
    def event_time(self) -> float:
        """The watermark. An event is no longer expected if it is older than this by more than the grace period."""
        return self._state.watermark.time

    @property
    def grace(self) -> float:
        """The seconds for which a window now waits for late events."""
        return self._admission.grace

    @property
    def delay(self) -> float:
        """The seconds by which event time is behind the wall clock, though the stream is live."""
        return self._admission.pace.delay(time.time())

    @property
    def is_losing_rows(self) -> bool:
        """Whether the open `no_data` incident is about rows that arrive and are left out."""
        return self._state.learned.incidents.outage.loss is not None

    @property
    def open_windows(self) -> int:
        return len(self._state.open.windows)

    @property
    def closed_until(self) -> float | None:
        """The end of the last closed window, if there is one."""
        return None if (index := self._state.open.next_index) is None else self.calendar.start(index)

    @property
    def controls(self) -> Controls:
        return self._state.controls

    @property
    def learned(self) -> Learned:
        """All that the engine remembers, for code that copies or examines it. Pages should read `facts` instead."""
        return self._state.learned

    @property
    def detector(self) -> Detector:
        return self._engine.detector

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

    def keep_contents(self) -> None:
        """From now on, give each window's rows with its outcome."""
        self._admission.keeps_times = True

    def note_flows(self) -> None:
        """Take note that the events come from flow logs, which report a flow long after it began."""
        self._state.watermark.has_flows = True
        self._changed.add("watermark")

    def note_lost_events(self, lane: int) -> None:
        """Take note that some events of a lane were deleted unread. Their windows will be reported as `no_data`."""
        self._state.watermark.lane(lane).lost = True
        self._changed.add("watermark")

    def note_lost_rows(self, losses: Iterable[LostRows]) -> None:
        """Take note of the rows that were rejected from a finite input, before its events are fed."""
        self._admission.charge(losses)
        self._changed.add("open")

    def note_local_times(self) -> None:
        """Take note that the times have no UTC offset."""
        self._admission.pace.has_local_times = True

    def check_zone(self) -> None:
        """Raise UsageError if times without a zone make live events look like history. Call this when caught up."""
        lag = self._admission.pace.zone_lag(time.time(), self.settings.length.seconds)
        if lag and "timezone" not in self.settings.model_fields_set:
            raise UsageError(
                f"the times have no UTC offset, and the newest is {lag / HOUR:.1f} hours behind the clock, so nothing "
                "would page. If they are local times, pass their --timezone, with --reset-state if a state was saved. "
                "If they are in UTC, pass --timezone UTC"
            )

    def expect_repeats(self) -> None:
        """Begin a source without offsets, which may repeat events that the state has seen. Those are left out."""
        self._state.watermark.expect_repeats()

    def skip_what_was_seen(self) -> None:
        """Leave out the events of another source that come before the watermark, or that the state has seen."""
        self._state.watermark.replayed_until = self._state.watermark.time
        self.expect_repeats()
        self._state.watermark.tail = Tail()
        self._changed.add("watermark")

    def drop_open_windows(self) -> int | None:
        """Drop the open windows, for a source that will give them whole. Return the index of the first unjudged one."""
        windows, watermark = self._state.open, self._state.watermark
        first = min(windows.windows, default=None) if windows.next_index is None else windows.next_index
        windows.windows, windows.lost, watermark.tail = {}, {}, Tail()
        for lane in watermark.lanes.values():
            lane.forget_events()
        watermark.replayed_until, self._gets_whole_windows = -math.inf, True
        self._changed |= {"watermark", "open"}
        return first

    def check_windows_fit(self, calendar: Calendar) -> None:
        """Raise UsageError unless each open or upcoming window lies wholly within one window of another calendar."""
        windows, own = self._state.open, self.calendar
        following = () if windows.next_index is None else (windows.next_index, windows.next_index + 1)
        for index in (*windows.windows, *following):
            if calendar.start(calendar.index(own.start(index)) + 1) < own.start(index + 1):
                length = spell(self.settings.length.seconds)
                raise UsageError(
                    f"windows of {length} cannot be cut. Pass a --window that is a whole multiple of that, in a "
                    "--timezone with the same bounds"
                )

    def take_over_input(self, other: "Network") -> None:
        """Continue the input of another network, by taking over its open windows and its watermark.

        This network must have been fed the other's closed windows already, and `check_windows_fit` must have passed.
        """
        state, longer = self._state, self.settings.length.seconds / other.settings.length.seconds
        for window in state.open.windows.values():
            window.is_whole = True
        state.open.absorb(other._state.open, other.calendar, self.calendar)
        state.watermark = other._state.watermark
        for lane in state.watermark.lanes.values():
            lane.clock.counts = [max(1, round(count * longer)) for count in lane.clock.counts]
        self._admission = Admission(self.settings, state.watermark, state.open)
        self.left_out, self.timing = self._admission.left_out, self._admission.timing
        self._changed |= {"watermark", "open"}

    def set_controls(self, controls: Controls) -> None:
        self._state.controls = controls
        self._changed.add("controls")

    def mark_expected(self, incident: str, named: list[VertexFinding], is_expected: bool) -> None:
        """Learn an open incident as normal, and excuse its vertices if they repeat it. False removes the mark."""
        learned = self._state.learned
        learned.incidents.mark_expected(incident, is_expected)
        learned.excuses.habits.allow(incident, named if is_expected else [])
        self._changed.add("learned")

    def mark_planned(self, incidents: Collection[str]) -> None:
        """Keep these open incidents, and no others, from being learned as normal. Call it after each window."""
        self._state.learned.incidents.mark_planned(incidents)

    def mark_false_alarm(self, page: Alert, is_false: bool) -> None:
        """Count a page against the false-alarm budget in the calibration, or take that back."""
        index = self.calendar.index(seconds(page.window_start))
        self._state.learned.knowledge.calibration.call_false(index, page.p_value if is_false else None)
        self._changed.add("learned")

    def forget_details(self) -> None:
        """Learn the types and the failures anew, while all else goes on being judged."""
        self._engine.detector.forget({"types", "failures"})
        self._changed.add("learned")

    def feed(self, events: Events, lane: int = 0, rejections: Mapping[tuple[int, str], int] = NO_REJECTIONS) -> None:
        """Add events from one lane (a partition, or a whole stream), without closing any window.

        The events should be roughly in time order, but may include late ones and stray timestamps. `rejections` counts
        the rows that were rejected among them.
        """
        self._changed |= {"watermark", "open"}
        self.is_heard = self._admission.feed(events, lane, rejections)

    def feed_and_advance(
        self, events: Events, rejections: Mapping[tuple[int, str], int] = NO_REJECTIONS
    ) -> Iterator[Outcome]:
        """Add events from a stream that has a single lane, and yield the outcomes of the windows that they close.

        Windows are closed along the way, so a batch of any size stays within the limit on open windows.
        """
        watermark, step = self._state.watermark, self.settings.max_open_windows // 2
        for low in range(0, max(len(events), 1), step):
            part, high = events[low : low + step], low + step + (low + step >= len(events))
            own = {(place - low, reason): count for (place, reason), count in rejections.items() if low <= place < high}
            self._changed |= {"watermark", "open"}
            self.is_heard = self._admission.feed(part, 0, own, keeps_tail=True)
            if watermark.repeats and watermark.repeats.is_passed(0):
                watermark.repeats = None
            yield from self.advance()

    def feed_ordered(self, events: Events) -> Iterator[Outcome]:
        """Add events that are in order and free of strays, as in a sorted file, and yield the outcomes that result."""
        step = self.settings.max_open_windows // 2  # so that one part cannot reach the limit on open windows by itself
        for part in (events[low : low + step] for low in range(0, len(events), step)):
            self._changed |= {"watermark", "open"}
            self._admission.feed_ordered(part)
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

    def replay_for_live(self, batches: Iterable[Events]) -> Iterator[Outcome]:
        """Add all events of a sorted input, and leave its last window open for a live stream to go on from.

        The input is taken to have every event before its last one, so the stream's events up to there are left out.
        """
        watermark = self._state.watermark
        for batch in batches:
            yield from self.feed_ordered(batch)
            watermark.tail.add(batch)
            watermark.time = watermark.lane(0).clock.time = watermark.replayed_until = float(batch.time[-1])
        # Drop later losses, since the stream will supply those windows.
        self._state.open.take_lost_after(self.calendar.index(watermark.time))

    def advance(self, awaited: Collection[int] = (0,), idle_seconds: float = 0.0) -> Iterator[Outcome]:
        """Close the windows that all `awaited` lanes have passed, and yield their outcomes. Other lanes are idle.

        If no lane is awaited, the whole stream is idle, and event time advances by `idle_seconds`.
        """
        watermark, admission = self._state.watermark, self._admission
        if awaited:
            watermark.follow(awaited)
        else:
            is_one_instant = self._state.learned.silence.is_one_instant
            watermark.pass_idle(admission.scale, admission.grace, time.time(), idle_seconds, is_one_instant)
        idle = [number for number in watermark.lanes if number not in awaited]
        if any(len(watermark.lanes[number].waiting) for number in idle):
            self._changed |= {"watermark", "open"}
        admission.release(idle)
        if watermark.time > -math.inf:
            yield from self._close(self.calendar.index(admission.frontier), idle=idle)
        if not awaited:
            yield from self.report_losses()

    def report_losses(self) -> Iterator[Outcome]:
        """Page at once if the present window is already known to be incomplete. Call this when no events are coming.

        Rejected rows move no clock, so that window may take long to close, and before the first event there is none.
        """
        watermark, windows = self._state.watermark, self._state.open
        is_dated = (latest := watermark.latest()) > -math.inf
        index = self.calendar.index(latest if is_dated else time.time())
        window = Window(index, taken=windows.windows.get(index, Window(index)).taken)
        lost = Counter(windows.lost.get(index, {}))
        for lane in watermark.lanes.values():
            lost.update(lane.rejected.waiting)
        window.lost = dict(lost)
        if lost and not self._is_maintenance(index) and (outcome := self._engine.foresee_loss(window, is_dated)):
            self._changed.add("learned")
            yield outcome

    def finish(self) -> Iterator[Outcome]:
        """Close every window up to that of the last event, and yield the outcomes. Call this when the input ends.

        If the input ended in many rejected rows, one more window stands for them all.
        """
        windows, trickle = self._state.open, self._state.learned.trickle
        self._changed |= {"watermark", "open"}
        self._admission.finish(trickle.rows.value())
        last = max(windows.windows, default=None if windows.next_index is None else windows.next_index - 1)
        if last is not None:
            yield from self._close(last + 1, last)
            if trickle.cause_of(beyond := windows.take_lost_after(last), rows=0):
                windows.lost[last + 1] = beyond
                yield from self._close(last + 2)

    def _is_maintenance(self, index: int) -> bool:
        start, end = map(self.calendar.start, (index, index + 1))
        started = (Once(each.start, each.end) for each in self._state.controls.maintenance if not each.vertex)
        return any(each.overlaps(start, end) for each in (*self.settings.maintenance_periods, *started))

    def _close(self, before: int, last: int | None = None, idle: Collection[int] = ()) -> Iterator[Outcome]:
        """Judge each window with an index below `before`. `last` is the index of the input's final window, if known."""
        for window in self._state.open.close(before):
            self._admission.complete(window, idle, self._state.learned.trickle.rows.value())
            start, maintenance = self.calendar.start(window.index), self._is_maintenance(window.index)
            with one_blas_thread():
                outcome = self._engine.judge(
                    window, last=window.index == last, maintenance=maintenance, keeps_rows=self._admission.keeps_times
                )
            self._changed |= {"watermark", "open", "learned"}
            if self.settings.adopt_season and self._state.learned.cycles.note(start, window.events, self.settings):
                self._adopt_season()
                outcome = replace(outcome, new_season=self.settings.season)
            if self._admission.keeps_times:
                learned, ignored = self._state.learned, Patterns(self.settings.ignore)
                window.is_whole |= self._gets_whole_windows
                contents = contents_of(window, learned.vertices, ignored, learned.incidents.outage.loss)
                outcome = replace(outcome, contents=contents)
            yield outcome

    def _adopt_season(self) -> None:
        """Switch to the season that was just detected. Each of its slots starts from what was usual until now."""
        learned, before = self._state.learned, self.settings
        self.configure(self.given_settings)
        learned.knowledge.series.table.lengthen_season(earlier_slots(before, self.settings))
        learned.silence.slots = {}
