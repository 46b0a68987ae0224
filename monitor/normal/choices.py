"""Judges a window's choices of partners: how much likelier each is under a random choice than under the model.

A node picks a former partner in proportion to their past meetings, or else makes a novel choice by the low-rank model.
A random choice is any established node or, as often, a newcomer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgetide.core.forecast.affinity import Affinity
from edgetide.core.forecast.positions import Axes
from edgetide.core.graph.arrays import Floats, Mask, filled, ratio
from edgetide.core.graph.edges import Edges, both_ways, ends
from edgetide.core.significance.conventions import PRIOR, PSEUDOCOUNT

COARSE = np.array([0.3, 0.6, 1.0])  # candidate weights of the communities beside the finer, but noisier, affinity
SAMPLE = 2000  # edges in a window on which candidate weights are compared


@dataclass(frozen=True)
class Choices:
    """How some edges look to the nodes that chose them. Each edge appears twice, as `both_ways` gives it."""

    strangeness: Floats  # the chance of this partner under a random choice, over its chance under the model
    novel: Floats  # the posterior chance that the choice owed nothing to the pair's history
    novelty: Floats  # the prior chance of that
    to_newcomer: Mask
    likelihoods: Floats  # the log likelihood of a sample of them under each weight in COARSE


@dataclass(frozen=True, kw_only=True)
class Popularity:
    """The chance that each active node is the one chosen. A node that is not established has none."""

    overall: Floats
    in_community: Floats  # given that the choice falls on its community
    at_random: float  # of any one established node

    @classmethod
    def of(cls, formed: Floats, age: Floats, established: Mask, axes: Axes) -> "Popularity":
        """Compare the edges that the nodes have formed per window. By their totals, every young node would be strange.

        The arrays cover all nodes, since an absent one may be chosen too.
        """
        weights = np.add(formed, PSEUDOCOUNT, dtype=float) / (age + PRIOR) * established
        by_home = np.bincount(axes.homes, weights, axes.roles * axes.count)
        by_role = by_home.reshape(-1, axes.roles).sum(axis=0)
        active, homes = weights[axes.nodes], axes.row_homes
        return cls(
            overall=ratio(active, by_role[homes % axes.roles]),
            in_community=ratio(active, by_home[homes]),
            at_random=axes.roles / max(1, int(np.count_nonzero(established))),
        )


@dataclass(frozen=True, kw_only=True)
class Chooser:
    """The model of choices, as it stands in one window. Each array has a row for each active node."""

    axes: Axes
    coordinates: Floats  # the share of a node's new edges that go to each community
    affinity: Affinity
    coarse_weight: float  # one of COARSE
    popularity: Popularity
    established: Mask
    formed: Floats  # a node's past formations
    meetings: Callable[[Edges], Floats]  # gives the past formations of sorted pairs
    novelty: Floats  # the chance that a node's choice is novel
    to_newcomer: Floats  # the chance that it chooses a newcomer

    def judge(self, pairs: Edges) -> Choices:
        """Judge sorted edges among the active nodes."""
        axes, popularity = self.axes, self.popularity
        node, partner = (axes.row_of.take(end).astype(np.int64) for end in both_ways(pairs))
        communities, novelty = axes.of_node[axes.nodes], self.novelty[node]
        coarse = self.coordinates.take(node * axes.count + communities[partner]) * popularity.in_community[partner]
        fine = self.affinity.between(*ends(pairs), len(axes.of_node)) * popularity.overall[partner]
        fine, coarse = novelty * filled(fine, coarse), novelty * coarse
        low_rank = fine + self.coarse_weight * (coarse - fine)
        chance = low_rank + (1 - novelty) * np.concatenate([self.meetings(pairs)] * 2) / (self.formed[node] + 1)
        is_newcomer, some = ~self.established[partner], slice(None, None, len(node) // SAMPLE + 1)
        candidates = (chance - low_rank + fine)[some] + COARSE[:, None] * (coarse - fine)[some]
        return Choices(
            strangeness=np.where(is_newcomer, 0.5 / self.to_newcomer[node], ratio(popularity.at_random, chance)),
            novel=ratio(low_rank, chance, default=1.0),
            novelty=novelty,
            to_newcomer=is_newcomer,
            likelihoods=np.log(np.maximum(candidates, 1e-12)).sum(axis=1),
        )
