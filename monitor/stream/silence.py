"""Whether a window without events is a dead feed or an ordinary lull. Neither is dissolution."""

import math
from dataclasses import dataclass, field
from typing import Literal

from edgetide.connectors.durations import DAY, WEEK
from edgetide.core.running import Pooled, Slot
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.windows import BINS, Window

Feed = Literal["flowing", "lull", "dead"]
RECENT = 200  # silences, and windows' holes, that are remembered
BURSTINESS = 4  # the shape of the negative binomial that gives the chance of no event
BUDGET_SHARE = 0.1  # of the false alarms
FADED = 0.4  # of the usual events
FIRST_JUDGED = 5  # windows with data
MAX_CUTS = 6  # partly filled windows in one silence; after that, it is how the feed now is


@dataclass(frozen=True)
class Span:
    """An earlier silence."""

    first: int
    last: int
    outage: bool  # it paged, and began abruptly: traffic fades before a night, but not before a fault


@dataclass
class Silence:
    past: list[Span] = field(default_factory=list)
    slots: dict[int, tuple[int, float]] = field(default_factory=dict)  # visits, and the mean of log(1 + events)
    holes: list[int] = field(default_factory=list)
    events: Pooled = field(default_factory=Pooled)  # in a window with data
    edge_share: Pooled = field(default_factory=Pooled)  # edges for each event
    last_events: int = 0
    since: int | None = None
    surprise: float = 0.0
    cuts: int = 0
    dead: bool = False

    def assess(self, window: Window, edges: int, slot: Slot | None, settings: Settings) -> Feed:
        if window.events and not self._is_cut(window, slot):
            self._flow(window)
            self.edge_share.add(edges / window.events, 1)
        else:
            self.cuts += bool(window.events)
            self.since = window.index if self.since is None else self.since
            self.surprise += self._surprise(window.index, slot, settings)
            enough = len(self.holes) >= FIRST_JUDGED
            self.dead |= enough and self.surprise > -math.log(BUDGET_SHARE * settings.false_alarms)
        if slot:
            visits, mean = self.slots.get(slot.index, (0, 0.0))
            if not self.dead or visits < 2 or self._spans_at(window.index - settings.season_windows, 0):
                visits = min(visits + 1, slot.memory // 3)
                self.slots[slot.index] = visits, mean + (math.log1p(window.events) - mean) / visits
        return "dead" if self.dead else "flowing" if self.since is None else "lull"

    def _flow(self, window: Window) -> None:
        if self.since is not None:
            outage = self.dead and self.last_events > FADED * self.events.value()
            self.past = [*self.past[1 - RECENT :], Span(self.since, window.index - 1, outage)]
        self.events.add(window.events, 1)
        self.holes = [*self.holes[1 - RECENT :], window.longest_hole]
        self.since, self.surprise, self.cuts, self.dead, self.last_events = None, 0.0, 0, False, window.events

    def _is_cut(self, window: Window, slot: Slot | None) -> bool:
        """Whether the feed stopped or came back part of the way through, in a stream that fills its windows."""
        hole = window.longest_hole
        if len(self.holes) < FIRST_JUDGED or self.cuts >= MAX_CUTS or (self.since is not None and not self.dead):
            return False
        usual = sorted(self.holes)[-2 - len(self.holes) // 50]  # not the longest: a stream's first window is partial
        thinner = window.events < self._expected(slot) * (1 - hole / BINS / 2)
        return thinner and hole > 2 * usual + 1 and self._expected(slot) * hole / BINS > 30

    def _expected(self, slot: Slot | None) -> float:
        if slot and slot.index in self.slots:
            return math.expm1(self.slots[slot.index][1])
        return self.last_events

    def _surprise(self, index: int, slot: Slot | None, settings: Settings) -> float:
        """Where lulls are known to happen, events come in clumps, and it is edges that are lacking one by one."""
        in_season = slot is not None and self.slots.get(slot.index, (0,))[0] >= 2
        lengths = [round(cycle / settings.length.seconds) for cycle in (DAY, WEEK)]
        cycles = [length for length in lengths if length >= 4 and length > in_season * settings.season_windows]
        if self._recurs(index, cycles, lengths[0] // 12) or (not in_season and self._is_frequent(index)):
            return 0.0
        clumped = any(not span.outage for span in self.past)
        return BURSTINESS * math.log1p(self._expected(slot) * (self.edge_share.value() if clumped else 1) / BURSTINESS)

    def _is_frequent(self, index: int) -> bool:
        lengths = sorted(span.last - span.first + 1 for span in self.past if span.last > index - 5 * RECENT)
        return len(lengths) >= 5 and index - (self.since or 0) < 1.5 * lengths[-3]

    def _recurs(self, index: int, cycles: list[int], slack: int) -> bool:
        """Whether it was silent a day or a week ago. An outage then is no habit, unless there was one before it too."""
        return any(
            not span.outage or any(each != span for each in self._spans_at(index - 2 * cycle, slack))
            for cycle in cycles
            for span in self._spans_at(index - cycle, slack)
        )

    def _spans_at(self, index: int, slack: int) -> list[Span]:
        return [span for span in self.past if span.first - slack <= index <= span.last + slack]
