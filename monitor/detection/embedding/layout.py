"""Where each node lies in one window's embedding, and how far this window's partners have moved it.

A node's row in one layer of the embedding is the sum of its partners' positions. Here each partner counts by its
direction alone, so that a hub weighs no more than a leaf. A node that forms as many edges as ever, but with other
partners, then has a row that points elsewhere. No count of its edges shows that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, put_rows, ratio
from edgetide.core.graph.edges import Edges, without
from edgetide.core.graph.products import Layers
from edgetide.core.graph.transition import Channel, Transition
from edgetide.core.paper.communities import UNPLACED, clearest_count, cluster, unit_rows
from edgetide.core.paper.embedding import enough_layers
from edgetide.core.threads import per_channel
from edgetide.monitor.detection.embedding.embedder import Embedded

EMBEDDED: tuple[Channel, ...] = ("formation", "dissolution")
LEAST_EDGES = 8  # in the baseline; with fewer, a node has no usual direction
# A floor on the variance of the partners' directions; where all point the same way, any step would be rounding error.
LEAST_SCATTER = 0.25


class Steps(NamedTuple):
    """How far each node's row in one channel lies from the row that its usual partners would give."""

    rows: Floats  # nodes x dimension
    steps: Floats  # nodes x dimension: each row minus the row that the usual partners would give
    edges: Floats  # the number of edges behind each step
    by_chance: Floats  # the expected squared length of a step; zero for a node that has none

    @property
    def squared(self) -> Floats:
        """The squared length of each step, which is 1 on average by chance."""
        return ratio(np.einsum("ij,ij->i", self.steps, self.steps), self.by_chance)


@dataclass(frozen=True)
class Layout:
    embedded: Embedded
    transitions: list[Transition]  # those of the baseline, and then this window's
    just_formed: Edges  # in the window before, whether or not that is in the baseline
    size: int  # the number of nodes

    @cached_property
    def directions(self) -> dict[Channel, Floats]:
        """Each node's mean row in the baseline, at unit length. It is zero for a node that had no event there."""
        found = {}
        for channel in EMBEDDED:
            pooled = unit_rows(self.embedded.right[channel][:-1].mean(axis=0))
            found[channel] = np.zeros((self.size, pooled.shape[1]), np.float32)
            put_rows(found[channel], self.embedded.nodes, pooled)
        return found

    @cached_property
    def steps(self) -> dict[Channel, Steps]:
        _ = self.directions  # compute them here, so that the two threads do not both do it
        found = per_channel(self._steps, {channel: channel for channel in EMBEDDED}, len(self.embedded.nodes))
        return {channel: found[channel] for channel in EMBEDDED}

    def communities(self, count: int | None, roles: int, regulars: Mask) -> Ints:
        """Cluster the `regulars` by their directions in both channels and both roles, and return each node's label.

        Without a `count`, it is the one whose clusters are best separated, or 1 if none are well separated.
        """
        rows = unit_rows(np.hstack([each.reshape(self.size // roles, -1) for each in self.directions.values()]))
        labels, is_placed = np.full(len(rows), UNPLACED), rows.any(axis=1) & regulars
        count = count or clearest_count(rows[is_placed], most=self.embedded.study.dim + 1)
        labels[is_placed] = cluster(rows[is_placed], count, restarts=5)
        return labels.repeat(roles)

    def _steps(self, channel: Channel) -> Steps:
        *baseline, now = (getattr(each, channel) for each in self.transitions)
        # An edge that formed in the last window was evidence then, and must not count again as it dissolves.
        if channel == "dissolution":
            now = without(now, self.just_formed)
        directions = self.directions[channel]
        # The last column counts edges. Sums of rows are much faster if their width is a multiple of four.
        dim = directions.shape[1]
        partners = np.zeros((self.size, dim // 4 * 4 + 4), np.float32)
        partners[:, :dim], partners[:, -1] = directions, np.einsum("ij,ij->i", directions, directions) > 0
        past = Layers(baseline[-enough_layers(baseline, self.size) :], self.size).summed_times(partners)
        rows = Layers([now], self.size).summed_times(partners)
        usual, edges = past[:, :dim] * ratio(1, past[:, -1:]), rows[:, -1] * (past[:, -1] >= LEAST_EDGES)
        scatter = 1 - np.einsum("ij,ij->i", usual, usual)
        average = max(float(scatter @ edges) / max(float(edges.sum()), 1), LEAST_SCATTER)
        return Steps(
            rows=rows[:, :dim],
            steps=(rows[:, :dim] - usual * edges[:, None]) * (edges > 0)[:, None],
            edges=edges,
            by_chance=edges * np.maximum(scatter, average) * (1 + ratio(edges, past[:, -1])),
        )
