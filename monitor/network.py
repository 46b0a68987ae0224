"""One monitored network: events go in by lane, and outcomes come out as event time closes windows."""

import math
import time
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import ThreadpoolController

from edgetide.connectors.durations import DAY
from edgetide.core.arrays import Floats
from edgetide.core.events import Events
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.engine import Engine, EngineState
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.watermark import QUORUM, TRUSTED_STEP, Admitted, Watermark, followed, horizon
from edgetide.monitor.stream.windows import OpenWindows

DEFAULT_NETWORK = "default"
LATEST_START = 3650 * DAY  # after the wall clock, for a simulated stream
CLOCK_SKEW = 300  # seconds
THREADS = ThreadpoolController()


@dataclass
class NetworkState:
    watermark: Watermark = field(default_factory=Watermark)
    open: OpenWindows = field(default_factory=OpenWindows)
    knowledge: EngineState = field(default_factory=EngineState)


class Network:
    """The iterators must be run to their end before the next call, or else the state saved and the network dropped."""

    def __init__(self, settings: Settings, name: str = DEFAULT_NETWORK, state: NetworkState | None = None) -> None:
        self.settings, self.name, self.state = settings, name, state or NetworkState()
        self.engine = Engine(settings, name, self.state.knowledge)
        self.left_out: Counter[str] = Counter()  # events: `late`, `stray_time`, or past the limit of that name
        self._horizon, self._step = horizon(settings.length.seconds), TRUSTED_STEP * settings.length.seconds

    def feed(self, events: Events, lane: int = 0) -> None:
        """Take events as a stream delivers them: roughly in order, but with stragglers and strays."""
        believable = events.time <= self._believable(events.time, lane)
        self.left_out["stray_time"] += len(events) - int(believable.sum())
        mark, events = self.state.watermark, events[believable]
        if mark.lane(lane).lost and len(events):
            mark.lane(lane).lost = False
            mark.incomplete_until = max(mark.incomplete_until, float(np.median(events.time[:QUORUM])))
        self._place(mark.lane(lane).admit(events, self._horizon))

    def feed_and_advance(self, events: Events) -> Iterator[Outcome]:
        """Likewise for a stream of one lane, closing windows along the way however large the batch."""
        for part in self._parts(events):
            self.feed(part)
            yield from self.advance()

    def feed_ordered(self, events: Events) -> Iterator[Outcome]:
        """Take events that are known to be in order and free of strays, as those of a sorted file are."""
        for part in self._parts(events):
            self._place(Admitted(part, part.time))
            yield from self._close(self.engine.calendar.index(part.time[-1]))

    def advance(self, awaited: Collection[int] = (0,), quiet_seconds: float = 0.0) -> Iterator[Outcome]:
        """Close what the `awaited` lanes have all passed. The others are idle.

        With no lane awaited the stream is quiet, and event time runs on by `quiet_seconds`.
        """
        mark = self.state.watermark
        if awaited:
            mark.follow(awaited)
        else:
            mark.time = mark.trusted(self._step, time.time()) + quiet_seconds
        self._release([number for number in mark.lanes if number not in awaited])
        if mark.time > -math.inf:
            yield from self._close(self.engine.calendar.index(mark.time - self.settings.grace_seconds))

    def finish(self) -> Iterator[Outcome]:
        """The input has ended: close every window up to the last event's."""
        mark = self.state.watermark
        self._release(list(mark.lanes))
        for lane in mark.lanes.values():
            self.left_out["stray_time"] += len(lane.release(math.inf, -math.inf).events)
        if self.state.open.windows:
            last = max(self.state.open.windows)
            yield from self._close(last + 1, last)

    def _believable(self, times: Floats, lane: int) -> float:
        """However many events say so, time cannot leap into the future. A simulation may still run on into it."""
        mark, now, step = self.state.watermark, time.time(), max(self._step, CLOCK_SKEW)
        if times.max(initial=now) <= now + step:
            return math.inf
        reached = max(mark.latest(), float(mark.lane(lane).recent.max()))
        if reached == -math.inf:
            reached = min(float(np.median(times[:QUORUM])), now + LATEST_START)
        return followed(max(now, reached), times, step)

    def _parts(self, events: Events) -> Iterator[Events]:
        """Slices too short to reach the limit on open windows by their length alone."""
        step = self.settings.max_open_windows // 2
        return (events[low : low + step] for low in range(0, len(events), step))

    def _release(self, lanes: list[int]) -> None:
        mark = self.state.watermark
        for lane in (mark.lanes[number] for number in lanes if len(mark.lanes[number].waiting)):
            latest = mark.latest()
            released = lane.release(latest + self._horizon, mark.trusted(self._step, time.time()))
            self._place(Admitted(released.events, np.maximum(released.clocks, latest - self._horizon)))

    def _place(self, admitted: Admitted) -> None:
        settings, calendar = self.settings, self.engine.calendar
        limits = settings.max_open_windows, settings.max_edges
        self.left_out.update(
            self.state.open.add(admitted.events, admitted.clocks, calendar, settings.grace_seconds, *limits)
        )
        self.left_out["stray_time"] += admitted.strays

    def _close(self, before: int, last: int | None = None) -> Iterator[Outcome]:
        for window in self.state.open.close(before):
            incomplete = self.engine.calendar.start(window.index) < self.state.watermark.incomplete_until
            with THREADS.limit(limits=1):
                outcome = self.engine.judge(window, window.index == last, incomplete)
            yield outcome
