"""A backup that runs at about 02:00 on three of five nights becomes a habit, and stops paging at that time.

A habit belongs to one vertex and one time of the hour, day, week or month. It covers the same partners at about the
same size, so a scan of new hosts is no habit, however regular it is.
"""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.graph.edges import ends, no_edges
from edgetide.core.graph.transition import Channel
from edgetide.monitor.incidents.excuses.months import DAYS_OF_A_MONTH, in_earlier_months
from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.faults import TOGETHER, Fault
from edgetide.monitor.records import Succession, VertexFinding
from edgetide.monitor.settings import Settings

LOOK_BACK = 4  # cycles, so that a job on working days is still known after a weekend
SLACK, MOST_SLACK = 12, 2 * HOUR  # a start may differ by the cycle divided by SLACK, but by no more than MOST_SLACK
MARGIN = 2.0  # a habit may be this many times as long and as large as it has been before
LONGEST_MONTH = 31 * DAY
MOST_EPISODES, MOST_PARTNERS = 2000, 64  # these bound the state; the oldest episodes are dropped first


class Cycle(NamedTuple):
    earlier: Callable[[int], list[int]]  # gives the same time in each of the last LOOK_BACK cycles
    needed: int  # how many of those times must have had a like episode, to make a habit
    slack: int


@dataclass
class Episode:
    """A run of windows in which a vertex had a fault. Windows are counted by the local clock."""

    vertex: str | None  # None for a fault of several vertices or of the network
    first: int
    last: int
    sizes: dict[str, float]  # by measure and direction, the greatest departure; empty if an older version noted it
    partners: list[int]  # the lowest checksums of their ids; the same partners always give the same sample
    is_excused: bool = False

    def is_like(self, now: "Episode", measure: str, slack: int) -> bool:
        """Return whether the present episode repeats this past one. `measure` is that of its leading finding."""
        if now.last - now.first > MARGIN * (self.last - self.first + 1) + slack:
            return False
        is_no_larger = not self.sizes or now.sizes[measure] <= MARGIN * self.sizes.get(measure, 0)
        return is_no_larger and 2 * len(set(now.partners).intersection(self.partners)) >= len(now.partners)


@dataclass(frozen=True)
class Allowance:
    """A departure of one vertex that someone has marked as expected. It is excused whenever it happens again."""

    vertex: str
    channel: Channel
    excess: float  # what was seen less what was usual
    incident: str  # the id of the incident that was marked


@dataclass
class Habits:
    episodes: list[Episode] = field(default_factory=list)
    allowances: list[Allowance] = field(default_factory=list)

    def covers(self, fault: Fault, scene: Scene) -> bool:
        """Record a fault, and return whether it is a habit, or is the dissolution of a habit's edges."""
        now, past = self._record(fault, scene)
        is_echo = now.is_excused and fault.lead.is_rise and "dissolution" in fault.lead.channels
        now.is_excused = is_echo or self._is_habit(fault, now, past, scene)
        return now.is_excused

    def _is_habit(self, fault: Fault, now: Episode, past: list[Episode], scene: Scene) -> bool:
        if fault.culprits and all(self._is_allowed(fault, vertex, scene) for vertex in fault.culprits):
            return True
        measure = _name(fault.lead.measure.name, fault.lead.is_rise)
        for earlier, needed, most_slack in _cycles(scene.settings) if past else ():
            # A fault without one culprit is known only by its time, so that must match better.
            slack = most_slack if now.vertex else most_slack // 2
            alike = [each.first for each in past if each.is_like(now, measure, slack)]
            if sum(any(abs(first - start) <= slack for first in alike) for start in earlier(now.first)) >= needed:
                return True
        return False

    def allow(self, incident: str, named: Iterable[VertexFinding]) -> None:
        """Allow the departures that an incident named, in place of any that were allowed for it before."""
        others = (each for each in self.allowances if each.incident != incident)
        allowed = (Allowance(each.id, each.channel, each.observed - each.expected, incident) for each in named)
        self.allowances = list(dict.fromkeys([*others, *allowed]))[-MOST_EPISODES:]

    def pass_to_successors(self, successions: list[Succession]) -> None:
        """Give successors the habits of the ids that they replace."""
        heirs: dict[str | None, str] = {each.old: each.new for each in successions}
        self.allowances = [replace(each, vertex=heirs.get(each.vertex, each.vertex)) for each in self.allowances]
        self.episodes = [replace(each, vertex=heirs.get(each.vertex, each.vertex)) for each in self.episodes]

    def _record(self, fault: Fault, scene: Scene) -> tuple[Episode, list[Episode]]:
        """Return the episode that a fault begins or continues, and the earlier ones of the same vertex."""
        settings = scene.settings
        culprit = None if fault.broad or len(fault.culprits) > 1 else next(iter(fault.culprits))
        oldest = scene.clock - (LOOK_BACK + 1) * max(settings.season_windows, LONGEST_MONTH / settings.length.seconds)
        self.episodes = [each for each in self.episodes[-MOST_EPISODES:] if each.last >= oldest]
        vertex = None if culprit is None else scene.id(culprit)
        past = [each for each in self.episodes if each.vertex == vertex]
        if past and scene.clock - past[-1].last <= TOGETHER:
            now = past.pop()
        else:
            self.episodes.append(now := Episode(vertex, scene.clock, scene.clock, sizes={}, partners=[]))
        now.last = scene.clock
        for each in fault.findings:
            name = _name(each.measure.name, each.is_rise)
            now.sizes[name] = max(now.sizes.get(name, 0), abs(each.observed - each.usual))
        if culprit is not None:
            now.partners = sorted({*now.partners, *_partners(fault, culprit, scene)})[:MOST_PARTNERS]
        return now, past

    def _is_allowed(self, fault: Fault, vertex: int, scene: Scene) -> bool:
        """Return whether any finding of a culprit is like one that was marked, and up to MARGIN times as large."""
        return any(
            0 < (finding.observed - finding.usual) / (each.excess or np.inf) <= MARGIN
            for each in self.allowances
            if each.vertex == scene.id(vertex)
            for finding in [fault.culprits[vertex]]
            if each.channel in finding.channels
        )


def _name(measure: str, is_rise: bool) -> str:
    return f"{'+' if is_rise else '-'}{measure}"


def _partners(fault: Fault, culprit: int, scene: Scene) -> list[int]:
    """Return the checksums of the ids at the other ends of a culprit's changed edges."""
    edges = np.concatenate([no_edges(), *(each.changed for each in fault.own_findings(culprit, scene.window.roles))])
    vertices = np.setdiff1d(np.concatenate(ends(edges)) // scene.window.roles, [culprit])
    return [zlib.crc32(name.encode()) for name in scene.vertices.ids.take(vertices).to_pylist()]


def _cycles(settings: Settings) -> list[Cycle]:
    """Return the cycles that habits follow.

    Two earlier runs make a daily or monthly habit. Other cycles need three, since two holidays may fall on the same
    weekday by chance, and two attacks on the same minute of the hour.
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
