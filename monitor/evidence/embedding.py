"""The paper's network, vertex and community statistics, each against its own past.

They need no model of what an anomaly looks like, so they catch shapes that the other evidence was not written for. They
also move for a culprit's partners and with the echo, so they explain a window only when nothing else does, and sit out
the burn-in.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from edgetide.core import levels
from edgetide.core.arrays import Floats, Ints, Mask, kept_rows, padded
from edgetide.core.communities import UNPLACED, joint_embedding
from edgetide.core.community_tests import centres, split_statistic
from edgetide.core.running import Pooled
from edgetide.core.series import Series
from edgetide.core.tails import student_above
from edgetide.core.transition import CHANNELS, Channel
from edgetide.monitor.evidence.base import Check, Examination, Observation, Reading, shortlist
from edgetide.monitor.normal.embedder import Embedded

MOVED = "{who} moved by {observed} in the embedding"
NETWORK = {channel: Check(f"embedded_{channel}", channel, 1, MOVED, last_resort=True) for channel in CHANNELS[:2]}
VERTEX = Check("embedded_vertex", None, 1, MOVED, last_resort=True)
COMMUNITY = (
    Check("embedded_shift", None, 0.5, MOVED, "shift", last_resort=True),
    Check("embedded_split", None, 0.5, "{who} split by {observed}", "split", last_resort=True),
    Check("embedded_merge", None, 0.5, "{who} drew {observed} times closer", "merge", last_resort=True),
)
MEMBERS = 100  # of each community, enough to place its centre
LEAST_MOVE = 0.1  # of a community, whose rows have length one
FREEDOM = 12  # the subspace jumps now and then, which gives these statistics heavy tails
LEAST_VARIANCE = 0.1**2  # of a log statistic


@dataclass
class Movements:
    """The usual log size of one statistic, for each of its subjects."""

    table: Floats = field(default_factory=levels.no_levels)
    variance: Pooled = field(default_factory=Pooled)

    def examine(self, check: Check, rows: Ints, sizes: Floats, subjects: Ints, found: Examination) -> None:
        """What lies outside the leading directions hardly moves until they turn, and then leaps: it is not judged."""
        floor = LEAST_MOVE if check.kind else 0.5 * np.sqrt(np.mean(sizes**2)) + 1e-6
        logs = np.log(sizes + floor)
        whole = padded(self.table, rows[-1] + 1)
        table = whole.take(rows, axis=0)
        mean, variance = levels.expectation(table, logs, self.variance.value(1.0))
        spread = np.sqrt(np.maximum(variance, LEAST_VARIANCE))
        scores = levels.standard_scores(table, logs, mean, spread)
        usual = np.exp(mean) - floor
        top = shortlist(scores, (table[:, levels.COUNT] >= 10) & (usual > floor / 2))
        surprise, expected = student_above(scores[top], FREEDOM), usual[top]
        found.readings.append(Reading(check, len(rows), surprise, sizes[top], expected, subjects[top]))

        def learn() -> None:
            self.table = whole.copy()
            self.table[rows] = levels.updated(table, logs, mean, spread, levels.MEMORY, trusting=True)
            self.variance.add(float(np.sum((logs - mean) ** 2)), len(logs))

        found.lessons.append(learn)


@dataclass
class EmbeddingEvidence:
    network: dict[str, Series] = field(default_factory=dict)
    nodes: Movements = field(default_factory=Movements)
    communities: dict[str, Movements] = field(default_factory=dict)
    dim: int = 0
    version: int = 0  # of the partition

    def examine(self, window: Observation) -> Examination:
        found, embedded = Examination([], []), window.embedded
        if embedded is None or window.in_echo:
            return found
        self._follow(embedded.right["formation"].shape[2], window.baseline.partition.version)
        for channel in CHANNELS[:2]:
            self._examine_network(channel, embedded, window, found)
        moves = embedded.vertices["joint"].statistic[0]
        self.nodes.examine(VERTEX, embedded.nodes, moves, embedded.nodes[:, None], found)
        if len(window.baseline.partition.names) > 1:
            for check, (sizes, subjects) in zip(COMMUNITY, _community_moves(embedded, window), strict=False):
                rows = np.arange(len(sizes))
                self.communities.setdefault(check.name, Movements()).examine(check, rows, sizes, subjects, found)
        return found

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        self.nodes.table = levels.softened(self.nodes.table, nodes)
        self.dim = 0

    def keep(self, nodes: Mask) -> None:
        self.nodes.table = kept_rows(self.nodes.table, nodes)

    def _follow(self, dim: int, version: int) -> None:
        """Statistics in another dimension, or of other communities, are on another scale."""
        if dim != self.dim:
            self.network, self.nodes = {}, Movements()
        if (dim, version) != (self.dim, self.version):
            self.communities, self.dim, self.version = {}, dim, version

    def _examine_network(self, channel: Channel, embedded: Embedded, window: Observation, found: Examination) -> None:
        size = float(embedded.network[channel].statistic[0])
        if size == 0:
            return
        noise = 0.01**2 + 1 / (len(getattr(window.transition, channel)) + 1)
        prediction = self.network.setdefault(channel, Series()).predict(math.log(size), lambda _: noise, window.slot)
        found.lessons.append(prediction.learn)
        if prediction.freedom:
            surprise = student_above(np.array([math.log(size) - prediction.mean]) / prediction.spread, FREEDOM)[0]
            found.readings.append(
                Reading(NETWORK[channel], 1, *np.array([[surprise], [size], [math.exp(prediction.mean)]]))
            )


def sampled_joint(embedded: Embedded, labels: Ints) -> tuple[Floats, Ints]:
    """The joint embedding of at most MEMBERS evenly spread members of each community, and their labels."""
    labels = labels[embedded.nodes]
    members = [np.flatnonzero(labels == label) for label in range(labels.max(initial=UNPLACED) + 1)]
    rows = np.concatenate([np.empty(0, int), *(found[:: len(found) // MEMBERS + 1] for found in members)])
    return joint_embedding(right.take(rows, axis=1) for right in embedded.right.values()), labels[rows]


def _community_moves(embedded: Embedded, window: Observation) -> list[tuple[Floats, Ints]]:
    """The sizes and subjects of shifts, splits and merges, from the baseline's mean to the new transition."""
    joint, labels = sampled_joint(embedded, window.labels)
    count = len(window.baseline.partition.names)
    if len(np.unique(labels)) < count:
        return []
    middles, moves = centres(joint, labels), joint[-1] - joint[:-1].mean(axis=0)
    shifts = np.linalg.norm(middles[:-1] - middles[-1], axis=2).mean(axis=0)
    sizes, starts = np.bincount(labels), np.searchsorted(labels, np.arange(count))
    splits = split_statistic(moves[starts[:, None] + np.arange(sizes.max()) % sizes[:, None]])  # repeats fill the batch
    pairs = np.array(list(combinations(range(count), 2)))
    apart = np.linalg.norm(middles[:, pairs[:, 0]] - middles[:, pairs[:, 1]], axis=2) + 0.05
    each = np.arange(count)[:, None]
    return [(shifts, each), (splits, each), (apart[:-1].mean(axis=0) / apart[-1], pairs)]
