"""Where new edges go: to strangers, out of a node's usual communities, into one other, or between two communities.

No count of a node's edges sees a rewiring or a merge, since as many edges form as ever.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.arrays import Floats, Ints, Mask, kept_rows, padded, ratio
from edgetide.core.communities import UNPLACED
from edgetide.core.counts import CountModel
from edgetide.core.edges import Edges, degrees, ends
from edgetide.core.running import MEMORY, Slot
from edgetide.core.tails import share_above
from edgetide.monitor.evidence.base import Check, Examination, Observation, Reading, high_counts, shortlist
from edgetide.monitor.normal.baseline import PARTITION_AT

STRANGERS = Check("strangers", "formation", 4, "{who} formed {observed} edges to strangers", by_partner=True)
AWAY = Check("away", "formation", 12, "{who} formed {observed} edges outside its usual communities", by_partner=True)
REWIRED = Check("rewired", "formation", 14, "{who} sent {observed} new edges into one community", by_partner=True)
MIXING = Check("mixing", "formation", 10, "{who} formed {observed} edges between them", "merge")


@dataclass(frozen=True)
class _Placed:
    """The edges within the partition; then each from both of its ends, as that node and its partner's community."""

    edges: Edges
    node: Ints
    target: Ints

    @classmethod
    def of(cls, edges: Edges, labels: Ints) -> "_Placed":
        one, other = ends(edges)
        placed = (labels[one] != UNPLACED) & (labels[other] != UNPLACED)
        one, other = one[placed], other[placed]
        return cls(edges[placed], np.concatenate([one, other]), labels[np.concatenate([other, one])])

    def visits(self, size: int, count: int) -> Floats:
        return np.bincount(self.node * count + self.target, minlength=size * count).reshape(-1, count).astype("f4")


@dataclass
class Destinations:
    strangers: CountModel = field(default_factory=CountModel)
    away: CountModel = field(default_factory=CountModel)
    blocks: CountModel = field(default_factory=CountModel)  # each pair of communities stands as one node
    visits: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))  # new edges, nodes x communities
    flows: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # each community's shares, to each community
    likeness: float = 1.0  # how many edges' worth of trust a node's community has in saying where its edges go
    version: int = 0  # of the partition that these were learned on

    def examine(self, window: Observation) -> Examination:
        counts = degrees(window.first_meetings, window.size)
        forecast = self.strangers.forecast(counts, window.residents, window.part, window.return_boost)
        readings = [high_counts(STRANGERS, window.first_meetings, counts, forecast, window.residents)]
        if len(window.baseline.partition.names) < 2 or window.baseline.learned < PARTITION_AT[0]:
            return Examination(readings, [forecast.learn])
        if self.version != window.baseline.partition.version:
            self._relearn(window)
        new = _Placed.of(window.transition.formation, window.labels)
        active = window.residents & (window.labels != UNPLACED)
        counted = self._examine_counts(new, window.labels, active, window.part, window.return_boost)
        readings += [*counted.readings, self._rewired(new, window, active)]
        return Examination(readings, [forecast.learn, *counted.lessons, lambda: self._visit(new, window)])

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        self.strangers.rates.soften(nodes)
        self.away.rates.soften(nodes)
        self.visits = self.visits * np.where(nodes[: len(self.visits), None], np.float32(0.02), np.float32(1))
        self.version = -1 if whole_network else self.version

    def keep(self, nodes: Mask) -> None:
        self.strangers.keep(nodes)
        self.away.keep(nodes)
        self.visits = kept_rows(self.visits, nodes)

    def _examine_counts(
        self, new: _Placed, labels: Ints, active: Mask, part: Slot | None, boost: Floats | float
    ) -> Examination:
        """A community is `away` for those that send it less than its share of all new edges."""
        edges, home, target, count = new.edges, labels[new.node], new.target, len(self.flows)
        sizes = self.flows.T @ np.bincount(labels[labels != UNPLACED], minlength=count)
        is_away = (self.flows < ratio(sizes, sizes.sum()))[home, target]
        away_counts = np.bincount(new.node, is_away, len(labels)).astype(float)
        away = self.away.forecast(away_counts, active, part, boost)
        block = np.minimum(home, target) * count + np.maximum(home, target)
        block_counts = np.bincount(block[: len(edges)], minlength=count * count).astype(float)
        first, second = np.divmod(np.arange(count * count), count)
        blocks = self.blocks.forecast(block_counts, first <= second, part, ends=1)
        mixing = high_counts(MIXING, edges[(home != target)[: len(edges)]], block_counts, blocks, first < second)
        readings = [
            high_counts(AWAY, edges[is_away.reshape(2, -1).any(axis=0)], away_counts, away, active),
            replace(mixing, subjects=np.c_[first, second][mixing.subjects[:, 0]]),
        ]
        return Examination(readings, [away.learn, blocks.learn])

    def _rewired(self, new: _Placed, window: Observation, active: Mask) -> Reading:
        count, total = len(self.flows), np.bincount(new.node, minlength=window.size).astype(float)
        cells, observed = np.unique(new.node * count + new.target, return_counts=True)
        nodes, targets = np.divmod(cells, count)
        visits = padded(self.visits, window.size)
        trust = np.einsum("ij->i", visits)[nodes] + self.likeness
        chance = (visits[nodes, targets] + self.likeness * self.flows[window.labels[nodes], targets]) / trust
        expected = total[nodes] * chance
        top = shortlist(observed * np.log(observed / expected) - observed + expected, active[nodes] & (observed > 1))
        surprise = share_above(observed[top].astype(float), total[nodes[top]], chance[top], 1 / (1 + trust[top]))
        trials = int(active.sum()) * (count - 1)
        return Reading(
            REWIRED, trials, surprise, observed[top].astype(float), expected[top], nodes[top, None], new.edges
        )

    def _visit(self, new: _Placed, window: Observation) -> None:
        faded = padded(self.visits, window.size) * np.float32(1 - 1 / (2 * MEMORY))
        self.visits = faded + new.visits(window.size, len(self.flows))
        if window.baseline.learned % 10 == 0:
            self._fit_flows(window.labels)

    def _relearn(self, window: Observation) -> None:
        """The communities have changed: learn them afresh from the transitions of the baseline."""
        count, recent = len(window.baseline.partition.names), window.baseline.recent()
        formed = _Placed.of(np.concatenate([each.formation for each in recent]), window.labels)
        self.away, self.blocks, self.visits = CountModel(), CountModel(), formed.visits(window.size, count)
        self._fit_flows(window.labels)
        for each in recent:
            active = (degrees(np.r_[each.formation, each.dissolution], window.size) > 0) & (window.labels != UNPLACED)
            new = _Placed.of(each.formation, window.labels)
            for lesson in self._examine_counts(new, window.labels, active, None, 1.0).lessons:
                lesson()
        self.version = window.baseline.partition.version

    def _fit_flows(self, labels: Ints) -> None:
        """A Dirichlet-multinomial by moments: the more members differ beyond chance, the less the likeness."""
        placed = labels != UNPLACED
        visits, homes = self.visits[placed].astype(float), labels[placed]
        count = visits.shape[1]
        flows = np.array([np.bincount(homes, visits[:, target], count) for target in range(count)]).T + 0.5
        self.flows = flows / flows.sum(axis=1, keepdims=True)
        total, shares = visits.sum(axis=1), self.flows[homes]
        errors = ratio(((visits - total[:, None] * shares) ** 2).sum(axis=1), total * (1 - (shares**2).sum(axis=1)))
        correlation = ratio(np.sum(errors - 1, where=total > 1), np.sum(total - 1, where=total > 1))
        self.likeness = float(1 / np.clip(correlation, 1e-3, 0.5) - 1)
