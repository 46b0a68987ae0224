"""How much likelier two nodes are to meet than their activity alone suggests, by a random dot product graph.

The positions are the degree-normalised spectral embedding of all remembered meetings. They say who is near whom even
in a network that has no clear communities.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, kept_rows, padded, ratio
from edgetide.core.graph.edges import degrees
from edgetide.core.paper.communities import Graph, spectral_embedding

DIMENSION = 12  # more than the communities of most networks, and few enough that noise does not swamp them
REFERENCE = 128  # partners, drawn by popularity, over which each node's affinities are made to average 1


@dataclass
class Affinity:
    points: Floats = field(default_factory=lambda: np.zeros((0, 1), np.float32))
    signs: Floats = field(default_factory=lambda: np.ones(1, np.float32))  # negative where unlike nodes attract
    means: Floats = field(default_factory=lambda: np.zeros(0, np.float32))  # of each node's dot products

    @classmethod
    def fit(cls, graph: Graph) -> "Affinity":
        values, vectors = spectral_embedding(graph, DIMENSION)
        strength = degrees(graph.edges, graph.size, graph.weights)
        scale = np.sqrt(ratio(strength.sum(), strength))
        points, signs = (vectors * scale[:, None] * np.sqrt(np.abs(values))).astype(np.float32), np.sign(values)
        means, roles = np.zeros(graph.size, np.float32), 1 + graph.bipartite
        for role in range(roles):
            partners = slice(roles - 1 - role, None, roles)
            popularity = np.cumsum(strength[partners])
            drawn = np.searchsorted(popularity, (np.arange(REFERENCE) + 0.5) / REFERENCE * popularity[-1])
            for some in np.split(points[partners][drawn] * signs, 8):  # in parts, to bound the memory
                means[role::roles] += np.maximum(points[role::roles] @ some.T, 0).sum(axis=1) / REFERENCE
        return cls(points=points, signs=signs.astype(np.float32), means=means)

    def between(self, one: Ints, other: Ints, size: int) -> Floats:
        """Return the affinity of each pair as its first node sees it, and then as its second does.

        It is NaN where either node has no position.
        """
        points, means = padded(self.points, size), padded(self.means, size)
        products = np.maximum((points.take(one, axis=0) * points.take(other, axis=0)) @ self.signs, 0)
        placed = (means[one] > 0) & (means[other] > 0)
        return np.concatenate([ratio(products, means[end] * placed, np.nan) for end in (one, other)])

    def keep(self, nodes: Mask) -> None:
        self.points, self.means = kept_rows(self.points, nodes), kept_rows(self.means, nodes)
