"""The interface of evidence: it examines an observation and returns readings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from edgetide.core import levels
from edgetide.core.arrays import Floats, Ints, Mask, largest
from edgetide.core.community_tests import Kind
from edgetide.core.counts import Forecast
from edgetide.core.edges import Edges, degrees, locate, no_edges
from edgetide.core.running import Slot
from edgetide.core.tails import count_above
from edgetide.core.transition import Channel, Transition
from edgetide.monitor.normal.baseline import Baseline
from edgetide.monitor.normal.embedder import Embedded

SHORTLIST = 64  # subjects of one test whose exact tail is worked out


@dataclass(frozen=True)
class Observation:
    """One window, with what several kinds of evidence need worked out once."""

    size: int  # nodes
    edges: Edges
    volume: Floats
    before: Edges
    transition: Transition
    baseline: Baseline
    embedded: Embedded | None
    slot: Slot | None  # in the season
    part: Slot | None  # likewise, but coarse enough to keep figures for each node
    long_memory: int  # windows; spans several seasons
    trusting: bool  # in warm-up, or learning a change: even what looks odd is to be taken as normal
    in_echo: bool  # within the burn-in of an anomaly

    @cached_property
    def degree(self) -> Floats:
        return self.degree_before + self.formed - self.lost

    @cached_property
    def degree_before(self) -> Floats:
        return degrees(self.before, self.size)

    @cached_property
    def formed(self) -> Floats:
        return degrees(self.transition.formation, self.size)

    @cached_property
    def lost(self) -> Floats:
        return degrees(self.transition.dissolution, self.size)

    @cached_property
    def node_volume(self) -> Floats:
        return degrees(self.edges, self.size, self.volume)

    @cached_property
    def known(self) -> Mask:
        """Nodes that were present in some normal window."""
        return self.baseline.presence.read(self.size)[0] > 0

    @cached_property
    def residents(self) -> Mask:
        """Known nodes with an edge in this window or the last. A node's normal says nothing of its absences."""
        return self.known & (self.degree_before + self.formed > 0)

    @cached_property
    def return_boost(self) -> Floats:
        """A node that comes back forms all of its usual edges at once, not just its usual new ones."""
        _, degree, formed = self.baseline.presence.read(self.size)
        return np.where(self.degree_before > 0, 1, (degree + 1) / (formed + 1))

    @cached_property
    def labels(self) -> Ints:
        return self.baseline.partition.of(self.size)

    @cached_property
    def pair_levels(self) -> Floats:
        return self.baseline.pairs.look_up(self.edges)

    @cached_property
    def first_meetings(self) -> Edges:
        formation = self.transition.formation
        return formation.compress(self.pair_levels[locate(self.edges, formation)[0], levels.COUNT] == 0)


@dataclass(frozen=True)
class Check:
    """One test. Its subjects are nodes, pairs of nodes, communities or the whole network."""

    name: str
    channel: Channel | None  # None when it joins formation and dissolution
    share: float  # of the false-alarm budget, relative to other checks
    sentence: str  # with {who} and {observed}
    kind: Kind | None = None  # when its subjects are communities
    by_partner: bool = False  # it judges whom a node's edges go to, not how many there are
    last_resort: bool = False  # it explains a window only when no other check does


@dataclass(frozen=True)
class Reading:
    """A check's most surprising subjects in one window, and how many it had to choose from."""

    check: Check
    trials: int
    surprise: Floats  # -log p under the check's model
    observed: Floats
    expected: Floats
    subjects: Ints = field(default_factory=lambda: np.empty((1, 0), np.int64))  # a row of nodes or labels for each
    edges: Edges = field(default_factory=no_edges)  # those that `observed` counts
    weights: Floats | None = None  # what each of them adds, if not 1
    together: Callable[[list[int]], float] | None = None  # the surprise of some nodes' summed counts

    @cached_property
    def scores(self) -> Floats:
        scores: Floats = self.surprise - np.log(max(1, self.trials))
        return scores


@dataclass(frozen=True)
class Examination:
    readings: list[Reading]  # a check that cannot judge this window gives none
    lessons: list[Callable[[], None]]  # calling them all takes the window in as normal


class Evidence(Protocol):
    """A dataclass, whose fields are saved with the monitor's state."""

    def examine(self, window: Observation) -> Examination:
        """Judge a window, without yet learning from it."""

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        """The normal of these nodes is out of date: let the next windows outweigh it."""

    def keep(self, nodes: Mask) -> None:
        """Forget the other nodes, and number these from 0."""


def shortlist(rough: Floats, eligible: Mask) -> Ints:
    """The eligible subjects that a rough score ranks first."""
    subjects = np.flatnonzero(eligible)
    return subjects[largest(rough[subjects], SHORTLIST)]


def rough_excess(counts: Floats, forecast: Forecast) -> Floats:
    """Ranks counts nearly as their tails do, at a fraction of the cost: a difference of roots, over its spread."""
    mean = forecast.mean + 1e-9
    rough: Floats = (np.sqrt(counts) - np.sqrt(mean)) * np.sqrt(mean / (forecast.variance + 1e-9))
    return rough


def high_counts(check: Check, edges: Edges, counts: Floats, forecast: Forecast, eligible: Mask) -> Reading:
    nodes = shortlist(rough_excess(counts, forecast), eligible)
    surprise = count_above(counts[nodes], forecast.mean[nodes], forecast.variance[nodes])
    return Reading(check, int(eligible.sum()), surprise, counts[nodes], forecast.mean[nodes], nodes[:, None], edges)
