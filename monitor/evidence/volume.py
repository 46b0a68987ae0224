"""Floods on a pair or a node: volume, which binary edges cannot see, on a log scale against its own normal."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core import levels
from edgetide.core.arrays import Floats, Mask, kept_rows, padded
from edgetide.core.edges import ends
from edgetide.core.running import Pooled
from edgetide.core.tails import normal_above
from edgetide.monitor.evidence.base import Check, Examination, Observation, Reading, shortlist

PAIR = Check("pair_volume", "volume", 4, "{who} exchanged a volume of {observed}")
NODE = Check("vertex_volume", "volume", 4, "{who} carried a volume of {observed}")
LEAST_SPREAD = 0.45  # of log volume: what never varied may still burst to a few times its usual


@dataclass
class Volume:
    nodes: Floats = field(default_factory=levels.no_levels)  # of log volume per edge
    edge_mean: Pooled = field(default_factory=Pooled)
    edge_variance: Pooled = field(default_factory=Pooled)
    node_variance: Pooled = field(default_factory=Pooled)

    def examine(self, window: Observation) -> Examination:
        carrying = window.volume > 0
        if not carrying.any():
            return Examination([], [])
        logs = np.log(np.where(carrying, window.volume, window.volume[carrying].min()))
        table = padded(self.nodes, window.size)
        mean, variance = levels.expectation(table, self.edge_mean.value(logs.mean()), self.node_variance.value(4.0))
        pairs, rise = self._examine_pairs(window, logs, mean, variance)
        nodes = self._examine_nodes(window, table, mean, variance, rise)
        return Examination(pairs.readings + nodes.readings, pairs.lessons + nodes.lessons)

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        self.nodes = levels.softened(self.nodes, nodes)

    def keep(self, nodes: Mask) -> None:
        self.nodes = kept_rows(self.nodes, nodes)

    def _examine_pairs(
        self, window: Observation, logs: Floats, node_mean: Floats, node_variance: Floats
    ) -> tuple[Examination, float]:
        """A pair with no past of its own is expected to be like its ends' others. Also gives the rise of all pairs."""
        one, other = ends(window.edges)
        like_variance = np.maximum(np.maximum(node_variance[one], node_variance[other]), self.edge_variance.value(4.0))
        mean, variance = levels.expectation(window.pair_levels, (node_mean[one] + node_mean[other]) / 2, like_variance)
        spread = _spread(variance, self.edge_variance)
        rise = max(0.0, float(np.sum(np.clip(logs - mean, -1, 1))) / (len(logs) + 10))
        scores = levels.standard_scores(window.pair_levels, logs - rise, mean, spread)
        top, usual = shortlist(scores, window.volume > 0), np.exp(mean)
        subjects = np.c_[one[top], other[top]]
        reading = Reading(
            PAIR, len(logs), _surprise(scores[top], spread[top]), window.volume[top], usual[top], subjects
        )

        def learn() -> None:
            learned = levels.updated(window.pair_levels, logs, mean, spread, window.long_memory, window.trusting)
            window.baseline.pairs.store(window.edges, learned, window.long_memory)
            self.edge_mean.add(logs.sum(), len(logs))
            self.edge_variance.add(np.minimum((logs - mean) ** 2, 16 * spread**2).sum(), len(logs))

        return Examination([reading], [learn]), rise

    def _examine_nodes(
        self, window: Observation, table: Floats, mean: Floats, variance: Floats, rise: float
    ) -> Examination:
        present = np.flatnonzero(window.node_volume > 0)
        volume, degree, mean, own = window.node_volume[present], window.degree[present], mean[present], table[present]
        logs, spread = np.log(volume / degree), _spread(variance[present], self.node_variance)
        scores = levels.standard_scores(own, logs - rise, mean, spread)
        top = shortlist(scores, degree > 1)
        figures = normal_above(scores[top]), volume[top], np.exp(mean[top]) * degree[top]

        def learn() -> None:
            self.nodes = table.copy()
            self.nodes[present] = levels.updated(own, logs, mean, spread, window.long_memory, window.trusting)
            self.node_variance.add(np.minimum((logs - mean) ** 2, 16 * spread**2).sum(), len(present))

        reading = Reading(NODE, len(present), *figures, present[top, None], window.edges, window.volume)
        return Examination([reading], [learn])


def _surprise(scores: Floats, spread: Floats) -> Floats:
    """On the scale of a cube root, on which counts are nearer to normal than they are on a log scale."""
    return normal_above(3 * np.expm1(scores * spread / 3) / spread)


def _spread(variance: Floats, pooled: Pooled) -> Floats:
    """Near that of all subjects: a steady one bursts now and then too, and a wild one is covered by its peak."""
    typical = pooled.value(4.0)
    spread: Floats = np.maximum(np.sqrt(np.clip(variance, typical / 1.5, typical * 2)), LEAST_SPREAD)
    return spread
