"""Decides whether a window without events is a dead feed or an ordinary lull. Neither counts as dissolution.

A feed that breaks stops abruptly, while traffic fades to a trickle before a night. So an abrupt silence pages as soon
as it is too long to be chance. A silence that began gently pages only after it has also lasted for some hours that are
usually busy.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.running import Pooled
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.windows import BINS, Window

Feed = Literal["flowing", "lull", "dead"]
RECENT = 200  # how many past silences are remembered, and for how many windows the longest hole is
BURSTINESS = 4  # the shape of the negative binomial that gives the chance of no event
BUDGET_SHARE = 0.1  # the share of --false-alarms that silences may use
FADED = 0.4  # of the usual events; traffic that had fallen below this was ending, and did not break
FIRST_JUDGED = 5  # windows with data
LEVEL_MEMORY = 2  # windows; a network that has dwindled to a trickle is soon expected to have empty ones
MAX_CUTS = 6  # after this many partly filled windows in one silence, such windows are taken to be normal
# A stream has begun at a window with FIRST_EVENTS events, or after FIRST_IN_A_ROW windows in a row with data, or after
# MOST_STRAGGLERS in all.
FIRST_EVENTS, FIRST_IN_A_ROW, MOST_STRAGGLERS = 8, 12, 200
TRICKLE = 30  # events; a window with more had not faded, whatever is usual
# The usually busy time that a gentle silence must last, since a working day may end early or begin late.
BUSY_HOURS = 4 * HOUR
# A window is a backlog if its late events exceed this share of a usual window, within this many windows of a silence.
BACKLOG, BACKLOG_WINDOWS = 0.5, 3
VISITS = 4  # the mean at each time of the season remembers about this many visits


@dataclass(frozen=True)
class Span:
    """An earlier silence."""

    first: int
    last: int
    outage: bool  # it paged, and began abruptly
    faded: bool = False  # traffic had faded before it


@dataclass
class Silence:
    past: list[Span] = field(default_factory=list)
    slots: dict[int, tuple[int, float]] = field(default_factory=dict)  # visits, and the mean of log(1 + events)
    holes: list[int] = field(default_factory=list)
    events: Pooled = field(default_factory=Pooled)  # in a window with data
    edge_share: Pooled = field(default_factory=Pooled)  # edges for each event
    # The events of the last few windows with data, as a share of what was expected.
    level: Pooled = field(default_factory=Pooled)
    last_events: int = 0
    first: int | None = None  # the first window of the stream
    stragglers: int = 0  # the windows with data that came before `first`
    in_a_row: int = 0  # the latest of those that had no empty window between them
    since: int | None = None  # the first window of the present silence
    overdue: int | None = None  # the window in which it became too long for chance
    faded: bool = False
    gentle: bool = False  # it began as a night or a day off does
    surprise: float = 0.0
    missed: float = 0.0  # seconds that it has been overdue at times that are usually busy
    cuts: int = 0
    dead: bool = False
    has_backlog: bool = False  # the events that the silence delayed have arrived

    @property
    def is_one_instant(self) -> bool:
        """Whether the recent windows each had all their rows at their start or their end, as sums by window do."""
        return len(self.holes) >= FIRST_JUDGED and min(self.holes) == BINS - 1

    def assess(self, window: Window, edges: int, calendar: Calendar, settings: Settings, last: bool = False) -> Feed:
        """Return whether a window shows a flowing feed, a lull or a dead feed. `last` marks the input's last window."""
        slot = calendar.position(window.index) % settings.season_windows if settings.season else None
        if self.first is None and not self._begins_with(window):
            return "lull"
        if self._is_backlog(window):
            self.has_backlog = True
            return "lull"
        if window.events and not self._is_cut(window, slot, last):
            self._flow(window)
            self.level.add(window.events / max(self._expected(slot), 1), 1, memory=LEVEL_MEMORY)
            self.edge_share.add(edges / window.events, 1)
        else:
            self._stay_silent(window, slot, calendar, settings)
        if slot is not None:
            visits, mean = self.slots.get(slot, (0, 0.0))
            if self.overdue is None or visits < 2 or self._spans_at(window.index - settings.season_windows, 0):
                visits = min(visits + 1, VISITS)
                self.slots[slot] = visits, mean + (math.log1p(window.events) - mean) / visits
        return "dead" if self.dead and not window.events else "flowing" if self.since is None else "lull"

    def _begins_with(self, window: Window) -> bool:
        """Return whether the stream has begun. Long flows put a few stragglers into the windows before its start."""
        self.stragglers, self.in_a_row = (
            self.stragglers + bool(window.events),
            (self.in_a_row + 1) * bool(window.events),
        )
        if window.events >= FIRST_EVENTS or self.in_a_row >= FIRST_IN_A_ROW or self.stragglers >= MOST_STRAGGLERS:
            self.first = window.index
        return self.first is not None

    def _is_backlog(self, window: Window) -> bool:
        """Return whether a window holds the events that a silence held up, and so shows little of its own time."""
        if not window.moved:
            return False
        follows_silence = self.since is not None or bool(self._spans_at(window.index, BACKLOG_WINDOWS))
        return follows_silence and not self.has_backlog and window.moved > BACKLOG * self.events.value()

    def _flow(self, window: Window) -> None:
        if self.since is not None:
            span = Span(self.since, window.index - 1, outage=self.dead and not self.gentle, faded=self.faded)
            self.past = [*self.past[1 - RECENT :], span]
        self.events.add(window.events, 1)
        self.holes = [*self.holes[1 - RECENT :], window.longest_hole]
        self.since, self.overdue, self.cuts, self.dead = None, None, 0, False
        self.surprise, self.missed, self.has_backlog = 0.0, 0.0, False
        self.last_events = window.events

    def _stay_silent(self, window: Window, slot: int | None, calendar: Calendar, settings: Settings) -> None:
        if self.since is None:
            self.faded = self.last_events <= min(FADED * self.events.value(), TRICKLE) and not window.events
        surprise = self._surprise(window.index, slot, settings)
        if self.since is None:
            self.since, self.gentle = window.index, self.faded or not surprise or settings.length.seconds >= DAY
        if self.gentle and self._may_be_time_off(window.index, calendar):
            surprise = 0.0
        self.cuts += bool(window.events)
        self.surprise += surprise
        if len(self.holes) >= FIRST_JUDGED and self.surprise > -math.log(BUDGET_SHARE * settings.false_alarms):
            self.overdue = window.index if self.overdue is None else self.overdue
            self.dead |= surprise > 0 and self.missed >= BUSY_HOURS * self.gentle
            self.missed += settings.length.seconds * (surprise > 0)

    def _may_be_time_off(self, index: int, calendar: Calendar) -> bool:
        """Return whether a window is in the stream's first day or weekend, when its usual silences are not known."""
        age = calendar.start(index) - calendar.start(self.first or 0)
        return age < DAY or (age < WEEK and calendar.is_weekend(index))

    def _is_cut(self, window: Window, slot: int | None, last: bool) -> bool:
        """Return whether the feed stopped or came back part of the way through, in a stream that fills its windows.

        In the part of the window that has events, they must have come at about the usual rate. Such a window is a lull,
        and never a dead feed. The `last` window of the input is known to stop early, so it is cut if it merely has too
        few events for a whole window, even in a stream that comes in bursts.
        """
        hole, rest = window.longest_hole, window.final_hole / BINS
        if last and rest > 0.5 and window.events < (1 - rest / 2) * self._expected(slot):
            return True
        if len(self.holes) < FIRST_JUDGED or self.cuts >= MAX_CUTS or (self.since is not None and not self.dead):
            return False
        usual = sorted(self.holes)[-2 - len(self.holes) // 50]  # not the longest, as a stream's first window is partial
        expected, share = self._expected(slot), hole / BINS
        is_only_shorter = (1 - share) / 2 * expected < window.events < (1 - share / 2) * expected
        return is_only_shorter and hole > 2 * usual + 1 and expected * share > 30

    def _expected(self, slot: int | None) -> float:
        if slot in self.slots:
            return math.expm1(self.slots[slot][1])
        return self.last_events

    def _surprise(self, index: int, slot: int | None, settings: Settings) -> float:
        """Return -log of the chance of an empty window.

        Where lulls are known to happen, events come in clumps, so it is the missing edges that are counted.
        """
        in_season = slot is not None and self.slots.get(slot, (0,))[0] >= 2
        lengths = [round(cycle / settings.length.seconds) for cycle in (DAY, WEEK)]
        cycles = [length for length in lengths if length >= 4 and length > in_season * settings.season_windows]
        silent_for = 0 if self.since is None else index - self.since
        cycles = [length * (silent_for // length + 1) for length in cycles]  # the same time, before this silence
        if self._recurs(index, cycles, lengths[0] // 12) or (not in_season and self._is_frequent(index)):
            return 0.0
        clumped = any(not span.outage for span in self.past)
        expected = self._expected(slot) * min(1.0, self.level.value(1.0)) * (self.edge_share.value() if clumped else 1)
        return BURSTINESS * math.log1p(expected / BURSTINESS)

    def _is_frequent(self, index: int) -> bool:
        """Return whether silences like the present one, and at least about as long, have been common lately."""
        alike = (span for span in self.past if span.last > index - 5 * RECENT and (self.faded or not span.faded))
        lengths = sorted(span.last - span.first + 1 for span in alike)
        return len(lengths) >= 5 and index - (index if self.since is None else self.since) < 1.5 * lengths[-3]

    def _recurs(self, index: int, cycles: list[int], slack: int) -> bool:
        """Return whether the feed was silent at this time a day or a week ago.

        If that silence was an outage, it counts only if the feed was also silent one cycle before it.
        """
        return any(
            not span.outage or any(each != span for each in self._spans_at(index - 2 * cycle, slack))
            for cycle in cycles
            for span in self._spans_at(index - cycle, slack)
        )

    def _spans_at(self, index: int, slack: int) -> list[Span]:
        return [span for span in self.past if span.first - slack <= index <= span.last + slack]
