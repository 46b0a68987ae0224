"""What a subject does again and again at the same time of the hour, day, week or month is its habit, and stops paging.

Habit belongs to one subject and one time. One attack after another, at other times or on other hosts, is no habit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.transition import Channel
from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.alerts.incidents.months import DAYS_OF_A_MONTH, in_earlier_months
from edgetide.monitor.records import Succession, VertexFinding
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import Directory

NETWORK = -1  # stands for a node, where a change is of communities or the whole network
LOOK_BACK = 4  # cycles, so that a job on working days is still known after a weekend
SLACK, MOST_SLACK = 12, 2 * HOUR  # a start may differ by the cycle over the first, and by the second at most
MARGIN = 2.0  # a habit may be this many times as long, and as many deviations off, as it has been before
LONGEST_MONTH = 31 * DAY
MAX_EPISODES = 5000  # bounds the state; the oldest give way


class Cycle(NamedTuple):
    earlier: Callable[[int], list[int]]  # gives the same time in each of the last LOOK_BACK cycles
    needed: int  # repeats among those that make a habit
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
    incident: str = ""  # that was marked; empty in a state of format 2

    def covers(self, vertex: str, cause: Cause) -> bool:
        excess = cause.observed - cause.expected
        is_like = excess * self.excess > 0 and abs(excess) <= MARGIN * abs(self.excess)
        return is_like and vertex == self.vertex and self.channel in cause.channels


@dataclass
class Habits:
    episodes: list[Episode] = field(default_factory=list)
    allowances: list[Allowance] = field(default_factory=list)

    def allow(self, incident: str, findings: list[VertexFinding]) -> None:
        allowed = (Allowance(each.id, each.channel, each.observed - each.expected, incident) for each in findings)
        self.allowances = list(dict.fromkeys([*self.allowances, *allowed]))[-MAX_EPISODES:]

    def disallow(self, incident: str, findings: list[VertexFinding]) -> None:
        named = {each.id for each in findings}
        self.allowances = [
            each
            for each in self.allowances
            if (each.incident != incident if each.incident else each.vertex not in named)
        ]

    def hand_over(self, successions: list[Succession]) -> None:
        heirs = {each.old: each.new for each in successions}
        self.allowances = [replace(each, vertex=heirs.get(each.vertex, each.vertex)) for each in self.allowances]

    def without_habits(self, found: Attribution, clock: int, settings: Settings, directory: Directory) -> Attribution:
        """Record a window's causes, and return those that are no habit."""
        cycles = _cycles(settings)
        oldest = clock - (LOOK_BACK + 1) * max(settings.season_windows, LONGEST_MONTH / settings.length.seconds)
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
        # In a changed network many nodes look odd, and different ones each time.
        bar = surprises[NETWORK] if NETWORK in habitual else -math.inf
        return found.without(lambda node, cause: cause.surprise <= bar or bool(habitual & {node, *cause.subjects[:1]}))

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
        for earlier, needed, most_slack in cycles if past else ():
            slack = most_slack // 2 if seen.node == NETWORK else most_slack  # it has no culprit to be known by
            alike = [
                episode.first
                for episode in past
                if now.last - now.first <= MARGIN * (episode.last - episode.first + 1) + slack
                and seen.surprise <= MARGIN**2 * episode.surprise + 10
            ]
            if sum(any(abs(first - start) <= slack for first in alike) for start in earlier(now.first)) >= needed:
                return True
        return False


def _cycles(settings: Settings) -> list[Cycle]:
    """Return the cycles that habits follow.

    Twice is enough for a day or a month. Holidays may fall on the same weekday twice, and attacks on the same minute of
    the hour.
    """
    seconds = int(settings.length.seconds)
    most = int(MOST_SLACK // seconds)
    lengths = {settings.season_windows: 3, round(HOUR / seconds): 3, round(WEEK / seconds): 3, round(DAY / seconds): 2}
    cycles = [
        Cycle(partial(_in_earlier_cycles, windows), needed, slack=min(windows // SLACK, most))
        for windows, needed in lengths.items()
        if windows >= 4
    ]
    monthly = [Cycle(partial(in_earlier_months, LOOK_BACK, day, seconds), 2, most) for day in DAYS_OF_A_MONTH]
    return cycles + monthly if DAY % seconds == 0 else cycles


def _in_earlier_cycles(windows: int, position: int) -> list[int]:
    return [position - back * windows for back in range(1, LOOK_BACK + 1)]
