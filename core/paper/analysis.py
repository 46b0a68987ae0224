"""The paper's offline workflow on chosen baseline and target layers (section 5). Its p-values are not adjusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.edges import Edges
from edgetide.core.paper.communities import UNPLACED, cluster, find_communities, joint_embedding, match_labels
from edgetide.core.paper.community_tests import CommunityStatistic, centres, community_statistics, nearest_centre
from edgetide.core.paper.dimension import MAX_DIM, choose_dimension
from edgetide.core.paper.embedding import embed, unfold
from edgetide.core.paper.p_values import Ranked, network_tests, rank_targets, vertex_tests
from edgetide.core.paper.stationarity import least_adjusted, left_out, network_family, vertex_family

Merges = Sequence[Sequence[int]] | None
MOST_COMPARED = 200  # baseline layers that are compared pair by pair; their 19,900 pairs resolve a p-value of 0.00005
# In a longer baseline, one layer hardly moves the communities, so they are not found again with each layer left out.
MOST_REFITS = 64


@dataclass(frozen=True)
class Study:
    """One embedding over the baseline and then the targets, and the tests that it allows."""

    right: dict[str, Floats]  # by channel, as layers x vertices x dimension
    baseline_count: int
    dim: int
    is_sampled: bool = False  # a large reference of the vertex test is sampled

    @classmethod
    def fit(
        cls, layers: Mapping[str, Sequence[Edges]], vertices: int, baseline_count: int, dim: int | None, ends: int = 1
    ) -> "Study":
        """Embed each channel. With direction (`ends=2`), a vertex's row joins its sender's and its receiver's rows."""
        both = {channel: embed(unfold(found, ends * vertices), dim or MAX_DIM) for channel, found in layers.items()}
        dim = dim or max(choose_dimension(each.singular_values) for each in both.values())
        right = {name: each.right[..., :dim].reshape(len(each.right), vertices, -1) for name, each in both.items()}
        return cls(right, baseline_count, dim)

    @property
    def compared(self) -> "Study":
        """The layers that the tests compare: all targets, and the baseline or a sample of it if it is long."""
        if self.baseline_count <= MOST_COMPARED:
            return self
        return self._of_layers(np.sort(self._shuffled()[:MOST_COMPARED]), with_targets=True)

    @cached_property
    def network(self) -> dict[str, Ranked]:
        return network_tests(self.compared.right, self.compared.baseline_count)

    @cached_property
    def vertices(self) -> dict[str, Ranked]:
        return vertex_tests(self.compared.right, self.compared.baseline_count, exact=not self.is_sampled)

    @cached_property
    def joint(self) -> Floats:
        return joint_embedding(self.right.values())

    def pooled_partition(self, count: int, without: int | None = None) -> Ints:
        """Cluster the vertices by their mean position over the baseline, optionally leaving out one layer."""
        layers = np.delete(self.joint[: self.baseline_count], [] if without is None else without, axis=0)
        return cluster(layers.mean(axis=0), count)

    def community_tests(self, labels: Ints, merges: Merges) -> list[tuple[CommunityStatistic, Ranked]]:
        count, joint = (compared := self.compared).baseline_count, compared.joint
        return [
            (each, rank_targets(each.pairs, range(count), range(count, len(joint))))
            for each in community_statistics(joint, labels, merges, count)
        ]

    def assignments(self, labels: Ints, target: int) -> Ints:
        """Return, for each vertex in a target, the community whose centre at the end of the baseline is nearest."""
        return nearest_centre(
            self.joint[self.baseline_count + target], centres(self.joint[self.baseline_count - 1], labels)
        )

    def stationarity(self, labels: Ints, merges: Merges, refit: bool, level: float) -> dict[str, Floats]:
        """Return, for each family of tests, the smallest adjusted p-value of each baseline layer.

        With `refit`, the communities are found again without the layer that is being tested. A long baseline is divided
        at random into parts, which are checked one by one.
        """
        least: dict[str, Floats] = {}
        for part in map(np.sort, np.array_split(self._shuffled(), -(-self.baseline_count // MOST_COMPARED))):
            checked = self._of_layers(part)._check(labels, merges, refit and len(part) <= MOST_REFITS, level)
            for family, adjusted in checked.items():
                least.setdefault(family, np.ones(self.baseline_count))[part] = adjusted
        return least

    def _shuffled(self) -> Ints:
        """Return the baseline's layers in a fixed random order. A regular stride could follow a daily cycle."""
        return np.random.default_rng(0).permutation(self.baseline_count)

    def _of_layers(self, baseline: Ints, with_targets: bool = False) -> "Study":
        layers = np.r_[baseline, self.baseline_count : len(self.joint)] if with_targets else baseline
        right = {channel: blocks[layers] for channel, blocks in self.right.items()}
        return replace(self, right=right, baseline_count=len(baseline))

    def _check(self, labels: Ints, merges: Merges, refit: bool, level: float) -> dict[str, Floats]:
        """Check the stationarity of a study that has no targets."""
        families = {"network": network_family(self.right), "vertex": vertex_family(self.right, level)}
        known: dict[bytes, list[tuple[str, Floats]]] = {}
        found: dict[str, list[tuple[int, float]]] = {}
        for out in range(self.baseline_count):
            own = self._aligned(labels, out) if refit else labels
            if own.tobytes() not in known:
                statistics = community_statistics(self.joint, own, merges)
                known[own.tobytes()] = [(each.kind, left_out(each.pairs)) for each in statistics]
            for kind, of_layers in known[own.tobytes()]:
                found.setdefault(kind, []).append((out, of_layers[out]))
        adjusted = {name: least_adjusted(family) for name, family in families.items()}
        for kind, tests in found.items():
            layers, p_values = map(np.array, zip(*tests, strict=True))
            adjusted[kind] = np.ones(self.baseline_count)
            np.minimum.at(adjusted[kind], layers, least_adjusted(p_values))
        return adjusted

    def _aligned(self, labels: Ints, without: int) -> Ints:
        count = int(labels.max()) + 1
        fresh = self.pooled_partition(count, without)
        matched = match_labels(labels, fresh)
        spare = iter(sorted(set(range(count)) - set(matched.values())))
        return np.array([*(matched[k] if k in matched else next(spare) for k in range(count)), UNPLACED])[fresh]


def count_communities(baseline: Sequence[Edges], vertices: int, ends: int = 1) -> int:
    """Estimate the number of communities in the baseline. In a directed network, those of the senders count."""
    labels = find_communities(baseline, ends * vertices)[::ends]
    return max(1, len(np.unique(labels[labels != UNPLACED])))
