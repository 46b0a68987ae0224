"""What a series can be about: the network, a vertex in one role, a pair, a community, or two communities."""

from dataclasses import dataclass
from typing import Literal

from edgetide.core.graph.arrays import Ints, indices
from edgetide.core.graph.edges import Edges, ends, ends_of, touching

Scope = Literal["network", "node", "pair", "group", "groups"]


@dataclass(frozen=True)
class Subject:
    """A node is a vertex in one role, as core/graph/edges.py explains. A directed pair has its sender first."""

    scope: Scope
    nodes: tuple[int, ...] = ()
    groups: tuple[int, ...] = ()  # the labels of communities

    @classmethod
    def of(cls, scope: Scope, key: int, roles: int) -> "Subject":
        """Unpack a key, which is that of an edge. A single node or community is paired with itself.

        >>> Subject.of("pair", 3 << 32 | 8, roles=2).nodes, Subject.of("group", 2 << 32 | 2, roles=2).groups
        ((8, 3), (2,))
        """
        parts = tuple(dict.fromkeys(ends_of(key)))
        if scope in ("node", "pair"):
            return cls(scope, nodes=tuple(sorted(parts, key=lambda node: node % roles)))
        return cls(scope, groups=() if scope == "network" else parts)

    def among(self, edges: Edges, labels: Ints) -> Ints:
        """Return the positions of the subject's edges. `labels` gives each node's community."""
        if self.scope == "pair":
            return indices(edges == (min(self.nodes) << 32 | max(self.nodes)))
        if self.scope == "node":
            return indices(touching(edges, self.nodes[0]))
        if self.scope == "network":
            return indices(edges >= 0)
        one, other = (labels[end] for end in ends(edges))
        first, last = self.groups[0], self.groups[-1]
        if self.scope == "group":
            return indices((one == first) | (other == first))
        return indices((one == first) & (other == last) | (one == last) & (other == first))
