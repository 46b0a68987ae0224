"""One window as the measures see it: its edges, what the past says of them, and its embedding."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, ones
from edgetide.core.graph.breakdown import Breakdown
from edgetide.core.graph.edges import Edges, degrees, ends, locate, loops
from edgetide.core.graph.transition import Channel, Transition
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.sightings import Sightings
from edgetide.monitor.detection.subjects import Scope, Subject


@dataclass(frozen=True, kw_only=True)
class Observation:
    index: int  # of the window
    size: int  # the number of nodes
    roles: int  # nodes for each vertex: 2 in a directed network, and otherwise 1
    edges: Edges
    events: Floats  # of each edge
    weights: Floats | None  # of each edge, summed, if events have weights
    small_weight: float  # the weight of a small event, which is the unit in which weights are judged
    unit: str | None  # of the weights
    is_duration: bool  # the weights are lengths of time
    failures: Floats | None  # of each edge, if events tell whether they failed
    types: Breakdown | None  # if events have types
    before: Edges  # of the previous window; empty after a gap or a lull
    transition: Transition | None  # None if there are no edges before
    newcomers: Mask  # the nodes of the vertices that have only been seen in one visit
    known_pairs: Sightings
    known_types: Sightings
    labels: Ints  # the community of each node
    communities: int  # how many there are
    layout: Callable[[], Layout | None]  # awaits the embedding, which another thread may still be working on
    usual: Callable[[str, Scope], tuple[Ints, Floats]]  # given a measure's name, its subjects and their usual figures
    # By the identities of the arrays that were summed. An entry holds those arrays, so no other can get their identity.
    _node_sums: dict[tuple[int, int], tuple[Floats, object]] = field(default_factory=dict, init=False)

    @cached_property
    def volume(self) -> Floats:
        """The weight of each edge, or its events if they have no weights."""
        return self.events if self.weights is None else self.weights

    @property
    def totals_by_channel(self) -> dict[Channel, str]:
        """The measure that stands for each channel in charts and records."""
        return {"formation": "formed", "dissolution": "lost", "volume": "events" if self.weights is None else "weight"}

    @property
    def degree(self) -> Floats:
        return self.sums("node", self.edges)

    @cached_property
    def type_keys(self) -> Ints:
        """For each row of `types`, a key of its sender and its type. Without direction, the smaller node is used."""
        assert self.types is not None
        one, other = ends(self.edges[self.types.places])
        return np.where(one % self.roles == 0, one, other) << 32 | self.types.families

    def subjects(self, scope: Scope) -> Ints:
        """Return the keys of the network, of all nodes, or of the pairs that have an edge in this window."""
        return self.edges if scope == "pair" else self._nodes if scope == "node" else np.zeros(1, np.int64)

    def sums(self, scope: Scope, edges: Edges, amounts: Floats | None = None) -> Floats:
        """Count some edges for each of the `subjects`, or sum their amounts. For pairs, pass the window's own edges.

        Several measures need the same sums, so the result is shared, and must not be written to.
        """
        if scope == "node":
            if (key := (id(edges), id(amounts))) not in self._node_sums:
                self._node_sums[key] = degrees(edges, self.size, amounts), (edges, amounts)
            return self._node_sums[key][0]
        amounts = ones(len(edges)) if amounts is None else amounts
        return amounts if scope == "pair" else np.array([amounts.sum()])

    def of(self, subject: Subject, edges: Edges) -> Ints:
        """Return the positions of a subject's edges among some edges."""
        return subject.among(edges, self.labels)

    def usual_of(self, measure: str, scope: Scope, keys: Ints) -> Floats:
        """Return a measure's usual figure for each of some subjects. It is zero for one that has no series."""
        known, usual = self.usual(measure, scope)
        places, found = locate(known, keys)
        return np.where(found, usual[places], 0) if len(known) else np.zeros(len(keys))

    def usual_totals(self) -> dict[Channel, float]:
        """Return the network's usual figure in each channel, as far as it has one."""
        found = {channel: self.usual(measure, "network")[1] for channel, measure in self.totals_by_channel.items()}
        return {channel: float(usual[0]) for channel, usual in found.items() if len(usual)}

    @cached_property
    def _nodes(self) -> Ints:
        return loops(np.arange(self.size))
