"""Blends each pair's own history with the low-rank model, to give the chance that the pair forms or dissolves.

Real networks are far from low rank: most of a node's new edges go to the few partners that it has had before. How much
weight the low-rank model deserves is learned from the stream, for each channel.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.affinity import Affinity
from edgetide.core.forecast.positions import Axes
from edgetide.core.forecast.running import MEMORY, Pooled, Sums
from edgetide.core.graph.arrays import Floats, Mask, filled, kept_rows, padded, put_rows, ratio
from edgetide.core.graph.edges import degrees, locate
from edgetide.core.graph.pair_table import PairTable
from edgetide.core.significance.conventions import PRIOR
from edgetide.monitor.normal import delay
from edgetide.monitor.normal.choices import COARSE, SAMPLE, Choices, Chooser, Popularity
from edgetide.monitor.normal.observation import Observation

PRESENT, FORMED, LOST = range(3)  # the columns of a pair's history: fading counts of windows
AGE = 2  # a node's totals have this in place of LOST: the fading count of windows since it was first present
MOST_NOVELTY = 0.9  # expectation-maximisation could never move a weight that had reached 1
BLENDS = np.array([1.0, 4.0, 16.0, 256.0])  # candidate weights, in windows, of the low-rank chance of dissolving


@dataclass(frozen=True, kw_only=True)
class PairForecast:
    formed: Choices
    chooser: Chooser  # judges any other edges in the same way
    dissolution: Floats  # for each edge of the previous snapshot, the chance that it dissolves (beta in the paper)
    reliance: Floats  # for each of those edges, the weight of the low-rank model in that chance
    free: Floats  # for each node, the share of its usual edges that it did not have, and so could form
    established: Mask  # the nodes that have a history of partners
    update: Callable[[], None]


@dataclass
class Partners:
    pairs: PairTable = field(default_factory=lambda: PairTable.of(3))
    totals: Floats = field(default_factory=lambda: np.zeros((0, 3), np.float32))  # each node's PRESENT, FORMED and AGE
    affinity: Affinity = field(default_factory=Affinity)
    habits: Sums = field(default_factory=lambda: Sums.of(3))  # new edges: all, the novel ones, and those to newcomers
    novelty: Pooled = field(default_factory=Pooled)
    newcomers: Pooled = field(default_factory=Pooled)
    blend_likelihoods: Floats = field(default_factory=lambda: np.zeros(len(BLENDS)))  # fading log likelihoods
    coarse_likelihoods: Floats = field(default_factory=lambda: np.zeros(len(COARSE)))

    def forecast(self, window: Observation, axes: Axes, coordinates: Floats, chances: Floats) -> PairForecast:
        """Forecast a window, given the communities' `coordinates` and `chances` of dissolving."""
        history = self.pairs.look_up(window.before)
        low_rank, trials = axes.of_pairs(chances, window.before), survivals_and_losses(history)
        reliance, totals = self.reliance(trials), padded(self.totals, window.size)
        chooser, usual_edges = self._chooser(totals, axes, coordinates), totals[:, PRESENT]
        linked = degrees(window.before, window.size, history[:, PRESENT]) / (usual_edges + PRIOR)
        formed = chooser.judge(window.transition.formation)

        def update() -> None:
            some = slice(None, None, len(trials) // SAMPLE + 1)
            dissolved = locate(window.transition.dissolution, window.before[some])[1]
            candidates = (history[some, LOST] + BLENDS[:, None] * low_rank[some]) / (trials[some] + BLENDS[:, None])
            fit = np.log(np.where(dissolved, candidates, 1 - candidates) + 1e-9).sum(axis=1)
            self.blend_likelihoods = self.blend_likelihoods * (1 - 1 / MEMORY) + fit
            self.coarse_likelihoods = self.coarse_likelihoods * (1 - 1 / MEMORY) + formed.likelihoods

        return PairForecast(
            formed=formed,
            chooser=chooser,
            dissolution=reliance * low_rank + (1 - reliance) * ratio(history[:, LOST], trials),
            reliance=reliance,
            free=np.maximum(1 - linked, 0),
            established=usual_edges > 0,
            update=update,
        )

    def reliance(self, trials: Floats) -> Floats:
        """Return the weight of the low-rank chance of dissolving, for pairs with so many trials of their own."""
        blend = float(BLENDS[self.blend_likelihoods.argmax()])
        return blend / (trials + blend)

    def learn(self, sample: delay.Sample, innocent: Mask, memory: float) -> None:
        fading = np.float32(1 - 1 / memory)
        self.pairs.fade([PRESENT, FORMED, LOST], float(fading))
        places, found = locate(self.pairs.keys, sample.dissolved)
        self.pairs.rows[places[found], LOST] += 1
        with self.pairs.editing(sample.edges, priority=filled(sample.logs)) as rows:
            rows[:, FORMED] += sample.began | (rows[:, PRESENT] == 0)
            rows[:, PRESENT] += 1
        present = (innocent & (sample.nodes[:, delay.DEGREE] > 0)).nonzero()[0]
        counts, totals = sample.nodes.take(present, axis=0), padded(self.totals, len(innocent)) * fading
        own = totals.take(present, axis=0)
        chose = (counts[:, delay.FORMED] > 0) & (own[:, PRESENT] > 0)
        formed, novel, to_newcomers = counts.compress(chose, axis=0)[:, delay.FORMED : delay.VOLUME].T
        self.habits.add_at(len(innocent), present[chose], formed, novel, to_newcomers)
        self.novelty.add(novel.sum(), formed.sum())
        self.newcomers.add(to_newcomers.sum(), formed.sum())
        own[:, :AGE] += counts[:, delay.DEGREE : delay.NOVEL]
        put_rows(totals, present, own)
        totals[:, AGE] += innocent & (totals[:, PRESENT] > 0)
        blamed = ~innocent & (totals[:, PRESENT] > 0)  # their pairs go on being counted, and `free` compares the two
        totals[blamed, PRESENT] += sample.nodes[blamed, delay.DEGREE]
        self.totals = totals

    def discount(self, nodes: Mask, factor: float) -> None:
        """Scale down the history of these nodes and of all their pairs."""
        if nodes.all():
            self.pairs.fade([PRESENT, FORMED, LOST], factor)
        self.totals = padded(self.totals, len(nodes)) * np.where(nodes, factor, 1).astype(np.float32)[:, None]
        self.affinity.means = padded(self.affinity.means, len(nodes)) * ~nodes
        self.habits.discount(nodes)

    def keep(self, nodes: Mask) -> None:
        self.totals = kept_rows(self.totals, nodes)
        for part in (self.pairs, self.affinity, self.habits):
            part.keep(nodes)

    def _chooser(self, totals: Floats, axes: Axes, coordinates: Floats) -> Chooser:
        """A node's own habits are shrunk toward those of the whole network."""
        established, formed = totals[:, PRESENT] > 0, totals[axes.nodes, FORMED].astype(float)
        _, edges, novel, to_newcomers = self.habits.read_at(len(totals), axes.nodes)
        novelty = (novel + PRIOR * self.novelty.value(1.0)) / (edges + PRIOR)
        return Chooser(
            axes=axes,
            coordinates=coordinates,
            affinity=self.affinity,
            coarse_weight=COARSE[self.coarse_likelihoods.argmax()],
            popularity=Popularity.of(totals[:, FORMED], totals[:, AGE], established, axes),
            established=established[axes.nodes],
            formed=formed,
            meetings=lambda pairs: self.pairs.look_up(pairs)[:, FORMED],
            novelty=np.minimum(np.maximum(novelty, 1 / (formed + 1)), MOST_NOVELTY),
            to_newcomer=(to_newcomers + PRIOR * self.newcomers.value(1.0) + 0.1) / (edges + PRIOR),
        )


def survivals_and_losses(history: Floats) -> Floats:
    """Return the number of windows that each pair began as an edge, and so either survived or dissolved in."""
    return np.maximum(history[:, PRESENT] - history[:, FORMED], 0) + history[:, LOST]
