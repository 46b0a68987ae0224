"""Blends each pair's own history with the low-rank model, to give the chance that the pair forms or dissolves.

Real networks are far from low rank: most of a node's new edges go to the few partners that it has had before. How much
weight the low-rank model deserves is learned from the stream, for each channel.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.affinity import Affinity
from edgetide.core.arrays import Floats, Mask, filled, kept_rows, padded, put_rows, ratio
from edgetide.core.conventions import PRIOR, PSEUDOCOUNT
from edgetide.core.edges import Edges, both_ways, degrees, ends, locate, touching_any, within
from edgetide.core.pair_table import PairTable
from edgetide.core.positions import Axes
from edgetide.core.running import MEMORY, Pooled, Sums
from edgetide.monitor.normal import delay
from edgetide.monitor.normal.observation import Observation

PRESENT, FORMED, LOST = range(3)  # the columns of a pair's history: fading counts of windows
MOST_NOVELTY = 0.9  # expectation-maximisation could never move a weight that had reached 1
COARSE = np.array([0.3, 0.6, 1.0])  # candidate weights of the communities beside the finer, but noisier, affinity
BLENDS = np.array([1.0, 4.0, 16.0, 256.0])  # candidate weights, in windows, of the low-rank chance of dissolving
SAMPLE = 2000  # edges in a window on which the candidates are compared


@dataclass(frozen=True)
class Choices:
    """How some edges look to the nodes that chose them. Each edge appears twice, as `both_ways` gives it."""

    strangeness: Floats  # the chance of this partner under a random choice, over its chance under the model
    novel: Floats  # the posterior chance that the choice owed nothing to the pair's history
    novelty: Floats  # the prior chance of that
    to_newcomer: Mask
    likelihoods: Floats  # the log likelihood of a sample of them under each weight in COARSE


@dataclass(frozen=True, kw_only=True)
class PairForecast:
    formed: Choices
    choices: Callable[[Edges], Choices]  # likewise, for any other sorted edges among the active nodes
    dissolution: Floats  # for each edge of the previous snapshot, the chance that it dissolves (beta in the paper)
    reliance: Floats  # for each of those edges, the weight of the low-rank model in that chance
    free: Floats  # for each node, the share of its usual edges that it did not have, and so could form
    established: Mask  # the nodes that have a history of partners
    update: Callable[[], None]


@dataclass
class Partners:
    pairs: PairTable = field(default_factory=lambda: PairTable.of(3))
    totals: Floats = field(default_factory=lambda: np.zeros((0, 2), np.float32))  # each node's PRESENT and FORMED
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
        reliance, choices = self.reliance(trials), self._chooser(window, axes, coordinates)
        usual_edges = padded(self.totals, window.size)[:, PRESENT]
        linked = degrees(window.before, window.size, history[:, PRESENT]) / (usual_edges + PRIOR)

        formed = choices(window.transition.formation)

        def update() -> None:
            some = slice(None, None, len(trials) // SAMPLE + 1)
            dissolved = locate(window.transition.dissolution, window.before[some])[1]
            candidates = (history[some, LOST] + BLENDS[:, None] * low_rank[some]) / (trials[some] + BLENDS[:, None])
            fit = np.log(np.where(dissolved, candidates, 1 - candidates) + 1e-9).sum(axis=1)
            self.blend_likelihoods = self.blend_likelihoods * (1 - 1 / MEMORY) + fit
            self.coarse_likelihoods = self.coarse_likelihoods * (1 - 1 / MEMORY) + formed.likelihoods

        return PairForecast(
            formed=formed,
            choices=choices,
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
        places, found = locate(self.pairs.keys, sample.dissolved[within(sample.dissolved, innocent)])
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
        put_rows(totals, present, own + counts[:, delay.DEGREE : delay.NOVEL])
        self.totals = totals

    def discount(self, nodes: Mask, factor: float) -> None:
        """Scale down the history of these nodes and of all their pairs."""
        self.pairs.fade([PRESENT, FORMED, LOST], np.where(touching_any(self.pairs.keys, nodes), factor, 1))
        self.totals = padded(self.totals, len(nodes)) * np.where(nodes, factor, 1).astype(np.float32)[:, None]
        self.affinity.means = padded(self.affinity.means, len(nodes)) * ~nodes
        self.habits.discount(nodes)

    def keep(self, nodes: Mask) -> None:
        self.totals = kept_rows(self.totals, nodes)
        for part in (self.pairs, self.affinity, self.habits):
            part.keep(nodes)

    def _chooser(self, window: Observation, axes: Axes, coordinates: Floats) -> Callable[[Edges], Choices]:
        """Return the function that judges choices of partners in this window.

        A node picks a former partner in proportion to their past meetings, or else makes a novel choice by the low-rank
        model. A random choice is any established node or, as often, a newcomer.
        """
        totals = padded(self.totals, window.size)
        is_established = totals[:, PRESENT] > 0
        weights = np.add(totals[:, FORMED], PSEUDOCOUNT, dtype=float) * is_established
        by_home = np.bincount(axes.homes, weights, window.roles * axes.count)
        by_role = by_home.reshape(-1, window.roles).sum(axis=0)
        at_random = window.roles / max(1, int(np.count_nonzero(is_established)))
        # From here on, arrays have a row for each active node.
        formed, established = totals[axes.nodes, FORMED].astype(float), is_established[axes.nodes]
        weight, homes = weights[axes.nodes], axes.row_homes
        popularity, in_community = ratio(weight, by_role[homes % window.roles]), ratio(weight, by_home[homes])
        _, edges, novel_edges, to_newcomers = self.habits.read_at(window.size, axes.nodes)
        novelty = (novel_edges + PRIOR * self.novelty.value(1.0)) / (edges + PRIOR)
        novelty = np.minimum(np.maximum(novelty, 1 / (formed + 1)), MOST_NOVELTY)
        newcomer = (to_newcomers + PRIOR * self.newcomers.value(1.0) + 0.1) / (edges + PRIOR)
        communities = axes.of_node[axes.nodes]

        def choices(pairs: Edges) -> Choices:
            node, partner = (axes.row_of.take(end).astype(np.int64) for end in both_ways(pairs))
            coarse = coordinates.take(node * axes.count + communities[partner]) * in_community[partner]
            fine = self.affinity.between(*ends(pairs), window.size) * popularity[partner]
            appetite = novelty[node]
            coarse, fine = appetite * coarse, appetite * np.where(np.isnan(fine), coarse, fine)
            low_rank = fine + COARSE[self.coarse_likelihoods.argmax()] * (coarse - fine)
            met = np.concatenate([self.pairs.look_up(pairs)[:, FORMED]] * 2)
            chance = low_rank + (1 - appetite) * met / (formed[node] + 1)
            to_newcomer, some = ~established[partner], slice(None, None, len(node) // SAMPLE + 1)
            candidates = (chance - low_rank + fine)[some] + COARSE[:, None] * (coarse - fine)[some]
            return Choices(
                strangeness=np.where(to_newcomer, 0.5 / newcomer[node], ratio(at_random, chance)),
                novel=ratio(low_rank, chance, default=1.0),
                novelty=appetite,
                to_newcomer=to_newcomer,
                likelihoods=np.log(np.maximum(candidates, 1e-12)).sum(axis=1),
            )

        return choices


def survivals_and_losses(history: Floats) -> Floats:
    """Return the number of windows that each pair began as an edge, and so either survived or dissolved in."""
    return np.maximum(history[:, PRESENT] - history[:, FORMED], 0) + history[:, LOST]
