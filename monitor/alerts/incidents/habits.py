"""What a subject does again and again at the same time of the hour, day or week is its habit, and stops paging.

Habit belongs to one subject and one time. One attack after another, at other times or on other hosts, is no habit.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.transition import Channel
from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.records import VertexFinding
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import Directory

NETWORK = -1  # stands for a node, where a change is of communities or the whole network
LOOK_BACK = 4  # cycles, so that a job on working days is still known after a weekend
SLACK = 24  # a start may differ by the cycle over this, and by an hour at most
MARGIN = 2.0  # a habit may be this many times as long, and as surprising, as it has been before
MAX_EPISODES = 5000  # bounds the state; the oldest give way


class Cycle(NamedTuple):
    windows: int
    needed: int  # repeats among the last LOOK_BACK that make a habit
    slack: int


@dataclass
class Episode:
    """A run of windows in which a subject was anomalous. Windows are counted by the local clock."""

    node: int
    first: int
    last: int
    surprise: float
    check: str  # that led a change of the network; empty for a node, whose checks take turns


@dataclass(frozen=True)
class Allowance:
    """A departure of one vertex that someone has marked as expected. It is a habit at any time."""

    vertex: str
    channel: Channel
    excess: float  # what was seen less what was expected

    def covers(self, vertex: str, cause: Cause) -> bool:
        excess = cause.observed - cause.expected
        is_like = excess * self.excess > 0 and abs(excess) <= MARGIN * abs(self.excess)
        return is_like and vertex == self.vertex and self.channel in cause.channels


@dataclass
class Habits:
    episodes: list[Episode] = field(default_factory=list)
    allowances: list[Allowance] = field(default_factory=list)

    def allow(self, findings: list[VertexFinding]) -> None:
        allowed = (Allowance(each.id, each.channel, each.observed - each.expected) for each in findings)
        self.allowances = list(dict.fromkeys([*self.allowances, *allowed]))[-MAX_EPISODES:]

    def without_habits(self, found: Attribution, clock: int, settings: Settings, directory: Directory) -> Attribution:
        """Record a window's causes, and return those that are no habit."""
        cycles = _cycles(settings)
        oldest = clock - (LOOK_BACK + 1) * max((cycle.windows for cycle in cycles), default=0)
        self.episodes = [episode for episode in self.episodes[-MAX_EPISODES:] if episode.last >= oldest]
        surprises = {node: cause.surprise for node, cause in found.culprits.items()}
        if found.is_broad:
            surprises[NETWORK] = max(cause.surprise for cause in found.broad)
        checks = {NETWORK: found.broad[0].symptom.check.name} if found.is_broad else {}
        habitual = {
            node
            for node, surprise in surprises.items()
            if self._is_habit(Episode(node, clock, clock, surprise, check=checks.get(node, "")), cycles)
        }
        for node, cause in found.culprits.items() if self.allowances else ():
            vertex = directory.id(node)
            habitual |= {node} if any(each.covers(vertex, cause) for each in self.allowances) else set()
        if not habitual:
            return found
        culprits = {node: cause for node, cause in found.culprits.items() if node not in habitual}
        if NETWORK in habitual:  # in a changed network many nodes look odd, and different ones each time
            culprits = {node: cause for node, cause in culprits.items() if cause.surprise > surprises[NETWORK]}
        return replace(found, culprits=culprits, broad=[] if NETWORK in habitual else found.broad).on_its_own()

    def keep(self, nodes: Mask) -> None:
        number = np.cumsum(nodes) - 1
        self.episodes = [
            each if each.node == NETWORK else replace(each, node=int(number[each.node]))
            for each in self.episodes
            if each.node == NETWORK or nodes[each.node]
        ]

    def _is_habit(self, seen: Episode, cycles: list[Cycle]) -> bool:
        past = [episode for episode in self.episodes if (episode.node, episode.check) == (seen.node, seen.check)]
        if past and seen.last - past[-1].last <= 2:
            now = past.pop()
            now.last, now.surprise = seen.last, max(now.surprise, seen.surprise)
        else:
            self.episodes.append(now := seen)
        for cycle, needed, slack in cycles:
            starts = [now.first - back * cycle for back in range(1, LOOK_BACK + 1)]
            alike = [
                episode.first
                for episode in past
                if now.last - now.first <= MARGIN * (episode.last - episode.first + 1) + slack
                and seen.surprise <= MARGIN * episode.surprise + 10
            ]
            if sum(any(abs(first - start) <= slack for first in alike) for start in starts) >= needed:
                return True
        return False


def _cycles(settings: Settings) -> list[Cycle]:
    """Return the cycles that habits follow.

    Twice is enough for a day. Holidays may fall on the same weekday twice, and attacks on the same minute of the hour.
    """
    seconds = settings.length.seconds
    cycles = {settings.season_windows: 3, round(HOUR / seconds): 3, round(WEEK / seconds): 3, round(DAY / seconds): 2}
    return [
        Cycle(windows, needed, slack=min(windows // SLACK, int(HOUR // seconds)))
        for windows, needed in cycles.items()
        if windows >= 4
    ]
