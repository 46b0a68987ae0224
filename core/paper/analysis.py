"""The paper's offline workflow on chosen baseline and target layers (section 5). Its p-values are not adjusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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

    @cached_property
    def network(self) -> dict[str, Ranked]:
        return network_tests(self.right, self.baseline_count)

    @cached_property
    def vertices(self) -> dict[str, Ranked]:
        return vertex_tests(self.right, self.baseline_count, exact=not self.is_sampled)

    @cached_property
    def joint(self) -> Floats:
        return joint_embedding(self.right.values())

    def pooled_partition(self, count: int, without: int | None = None) -> Ints:
        """Cluster the vertices by their mean position over the baseline, optionally leaving out one layer."""
        layers = np.delete(self.joint[: self.baseline_count], [] if without is None else without, axis=0)
        return cluster(layers.mean(axis=0), count)

    def community_tests(self, labels: Ints, merges: Merges) -> list[tuple[CommunityStatistic, Ranked]]:
        baseline, targets = range(self.baseline_count), range(self.baseline_count, len(self.joint))
        return [
            (each, rank_targets(each.pairs, baseline, targets))
            for each in community_statistics(self.joint, labels, merges)
        ]

    def assignments(self, labels: Ints, target: int) -> Ints:
        """Return, for each vertex in a target, the community whose centre at the end of the baseline is nearest."""
        return nearest_centre(
            self.joint[self.baseline_count + target], centres(self.joint[self.baseline_count - 1], labels)
        )

    def stationarity(self, labels: Ints, merges: Merges, refit: bool, level: float) -> dict[str, Floats]:
        """Return, for each family of tests, the smallest adjusted p-value of each baseline layer.

        With `refit`, the communities are found anew without the layer that is being tested.
        """
        right = {channel: blocks[: self.baseline_count] for channel, blocks in self.right.items()}
        families = {"network": network_family(right), "vertex": vertex_family(right, level)}
        known: dict[bytes, list[CommunityStatistic]] = {}
        found: dict[str, list[tuple[int, float]]] = {}
        for out in range(self.baseline_count):
            own = self._aligned(labels, out) if refit else labels
            if own.tobytes() not in known:
                known[own.tobytes()] = list(community_statistics(self.joint[: self.baseline_count], own, merges))
            for each in known[own.tobytes()]:
                found.setdefault(each.kind, []).append((out, left_out(each.pairs, out)))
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
