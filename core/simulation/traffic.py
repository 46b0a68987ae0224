"""A sparse degree-corrected block network whose edges come and go, with the faults that operators meet.

The cost of a window is in proportion to its edges, so it scales to millions of vertices.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.edges import Edges, distinct, ends, no_edges, pack, without
from edgetide.core.simulation import Frame, Truth

FAULTS = ("scan", "outage", "silence", "turnover", "rewire", "surge", "merge", "flood", "newcomer", "regroup", "gap")


@dataclass(frozen=True)
class Traffic:
    vertices: int = 300
    groups: int = 5
    degree: float = 12.0
    replaced: float = 0.3  # share of edges that dissolve each window
    inequality: float = 0.5  # standard deviation of log activity; 1 gives hubs
    mixing: float = 0.15  # share of new edges that leave their group
    wobble: float = 0.03  # standard deviation of the log of a network-wide factor, drawn each window
    burst: float = 0.0  # likewise, for each vertex
    cycle: float = 0.0  # share of formation that is lost at the bottom of a 24-window cycle
    drift: float = 0.0  # log change of the formation rate in 1,000 windows
    churn: float = 0.0  # vertices replaced by new ones, per window
    repeats: float = 0.5  # mean events on an edge beyond its first
    strength: float = 1.0  # of faults; about 0.3 is near the limit of detection

    def frames(self, count: int, plan: Mapping[int, str], rng: np.random.Generator) -> Iterator[Frame]:
        run = _Run(self, rng)
        for t in range(count):
            yield run.step(t, plan.get(t))


class _Run:
    """A simulated network. Its edges join fixed places, called seats, and churn puts a new vertex in a seat."""

    def __init__(self, traffic: Traffic, rng: np.random.Generator) -> None:
        self.traffic, self.rng = traffic, rng
        self.activity = np.exp(traffic.inequality * np.clip(rng.normal(size=traffic.vertices), -3.5, 3.5))
        self.group = np.arange(traffic.vertices) % traffic.groups
        self.occupant, self.next_vertex = np.arange(traffic.vertices), traffic.vertices
        self.weights, self.edges = self.activity, no_edges()
        self.edges = self._new_edges(*self._pairs(round(traffic.degree * traffic.vertices / 2)))
        for t in range(-min(10, math.ceil(3 / traffic.replaced)), 0):
            self.step(t, None)

    def step(self, t: int, fault: str | None) -> Frame:
        traffic, rng = self.traffic, self.rng
        if fault == "regroup":
            self.group = rng.permutation(self.group)
        self._replace(rng.integers(traffic.vertices, size=rng.poisson(traffic.churn)))
        self.weights = self.activity * (rng.lognormal(0, traffic.burst, traffic.vertices) if traffic.burst else 1)
        level = rng.lognormal(traffic.drift * t / 1000, traffic.wobble) * (
            1 - traffic.cycle * math.cos(t * math.pi / 24) ** 2
        )
        level *= 1 + (fault == "surge") * 0.8 * traffic.strength
        one, other = self._pairs(rng.poisson(level * traffic.replaced * traffic.degree * traffic.vertices / 2))
        culprits = self._culprits(fault)
        one, other = self._distort(fault, culprits, one, other)
        lost = {"outage": 1.0, "silence": 1.0, "turnover": 0.9}.get(fault or "", traffic.replaced)
        chance = np.where(np.isin(ends(self.edges), culprits).any(axis=0), lost, traffic.replaced)
        self.edges = distinct(np.r_[self.edges[rng.random(len(self.edges)) >= chance], self._new_edges(one, other)])
        repeats = rng.geometric(1 / (1 + traffic.repeats), len(self.edges))
        if fault == "flood" and len(repeats):
            flooded = rng.integers(len(repeats))
            repeats[flooded], culprits = round(500 * traffic.strength**2) + 2, np.array(ends(self.edges[flooded]))
        keys = pack(*self.occupant[np.array(ends(self.edges))])
        named = self.occupant[culprits]
        if fault == "newcomer":  # it has no seat, and is gone again in the next window
            named, self.next_vertex = np.array([self.next_vertex]), self.next_vertex + 1
            keys = np.r_[keys, pack(named, self.occupant[self._targets()])]
            repeats = np.r_[repeats, np.ones(len(keys) - len(repeats), np.int64)]
        order = np.argsort(keys, kind="stable")[: 0 if fault == "gap" else None]
        truth = Truth(fault, _CHANNELS.get(fault, ("formation",)), tuple(named.tolist())) if fault else None
        return Frame(keys[order], repeats[order], truth)

    def _culprits(self, fault: str | None) -> Ints:
        if fault == "scan":
            return self.rng.integers(self.traffic.vertices, size=1)
        if fault in ("outage", "silence", "turnover", "rewire"):  # only a busy vertex has enough edges to show these
            busy = np.argsort(-self.activity)[: max(3, self.traffic.vertices // 10)]
            return self.rng.choice(busy, min(len(busy), max(1, round(3 * self.traffic.strength))), replace=False)
        return np.empty(0, np.int64)

    def _distort(self, fault: str | None, culprits: Ints, one: Ints, other: Ints) -> tuple[Ints, Ints]:
        traffic, rng = self.traffic, self.rng
        flip = np.isin(other, culprits)
        one, other = np.where(flip, other, one), np.where(flip, one, other)
        theirs = np.isin(one, culprits)
        if fault == "scan":
            targets = self._targets()
            return np.r_[one, np.repeat(culprits, len(targets))], np.r_[other, targets]
        if fault == "silence":
            return one[~theirs], other[~theirs]
        if fault == "turnover":
            more = np.repeat(one[theirs], 2)
            return np.r_[one, more], np.r_[other, self._members(self.group[more])]
        if fault == "rewire":
            other[theirs] = self._members((self.group[one[theirs]] + 1) % traffic.groups)
        if fault == "merge":
            crossing = (self.group[one] < 2) & (rng.random(len(one)) < 0.5 * traffic.strength)
            other[crossing] = self._members((1 - self.group[one[crossing]]) % traffic.groups)
        return one, other

    def _targets(self) -> Ints:
        return self.rng.permutation(self.traffic.vertices)[: round(45 * self.traffic.strength)]

    def _pairs(self, count: int) -> tuple[Ints, Ints]:
        groups, rng = self.traffic.groups, self.rng
        home = rng.integers(groups, size=count)
        hop = (rng.random(count) < self.traffic.mixing) * rng.integers(1, max(2, groups), size=count)
        return self._members(home), self._members((home + hop) % groups)

    def _members(self, groups: Ints) -> Ints:
        """A seat of each group, drawn in proportion to its weight."""
        seats = np.empty(len(groups), np.int64)
        for group in range(self.traffic.groups):
            members, wanted = np.flatnonzero(self.group == group), np.flatnonzero(groups == group)
            shares: Floats = self.weights[members] / self.weights[members].sum()
            seats[wanted] = self.rng.permutation(np.repeat(members, self.rng.multinomial(len(wanted), shares)))
        return seats

    def _new_edges(self, one: Ints, other: Ints) -> Edges:
        return without(distinct(pack(one, other)[one != other]), self.edges)

    def _replace(self, seats: Ints) -> None:
        self.occupant[seats] = self.next_vertex + np.arange(len(seats))
        self.next_vertex += len(seats)


_CHANNELS = {
    "outage": ("dissolution",),
    "silence": ("dissolution",),
    "turnover": ("formation", "dissolution"),
    "flood": ("volume",),
    "gap": (),
}
