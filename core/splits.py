"""Two statistics that grow when a community comes apart, each computed for all communities at once.

Its members may move apart along the axes that the embedding already has, by turning to different other communities.
Or they may divide along a new direction, which no embedding of the baseline contains. Both statistics are relative to
the window's own margins, so a community that moves as a whole does not raise them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edgetide.core.arrays import Floats, Ints, Mask, ratio
from edgetide.core.conventions import OUTLIER
from edgetide.core.edges import Edges, both_ways
from edgetide.core.positions import Axes

ITERATIONS = 20  # of the power method; enough to find a direction that stands clear of the noise


@dataclass(frozen=True)
class Split:
    statistic: Floats  # for each community
    members: Floats  # how many of its nodes took part
    side: Floats  # for each node, its place along the direction in which its community comes apart


def displacements(observed: Floats, expected: Floats, axes: Axes) -> Floats:
    """Return how far each node moved along each axis, in standard deviations, as nodes x axes.

    What its whole community did in this window is taken out, and so is the node's total number of edges.
    """
    together = (axes.by_home(observed) + 1) / (axes.by_home(expected) + 1)
    expected, ones = expected * together.astype(np.float32)[axes.homes], np.ones(axes.count, np.float32)
    expected *= ratio(observed @ ones, expected @ ones)[:, None]
    moves: Floats = np.clip((observed - expected) / np.sqrt(expected + 0.5), -OUTLIER, OUTLIER)
    return moves


def divergence(moves: Floats, axes: Axes, active: Mask) -> tuple[Split, Floats]:
    """Find the direction in which each community's displacements vary most. Also returns those directions.

    The statistic is the variance along it, over the upper edge of the Marchenko-Pastur law for pure noise.
    """
    rows = [moves[active & (axes.of_node == axis)] for axis in range(axes.count)]
    members = np.array([len(own) for own in rows], float)
    values, vectors = np.linalg.eigh(np.stack([own.T @ own for own in rows]))
    directions = vectors[:, :, -1]
    statistic = values[:, -1] / (np.sqrt(members) + np.sqrt(moves.shape[1])) ** 2
    side = np.einsum("ij,ij->i", moves, directions[axes.of_node]) * active
    return Split(statistic=statistic, members=members, side=side), directions


def fission(inside: Edges, labels: Ints, count: int) -> Split:
    """Find the best cut of each community, given the edges within communities, by Newman's spectral method.

    The statistic is the top eigenvalue of the community's degree-normalised modularity matrix, over the value that a
    random graph with the same mean degree would have.
    """
    node, partner = both_ways(inside)
    size = len(labels)
    degree = np.bincount(node, minlength=size).astype(float)
    volume, members = np.bincount(labels, degree, count), np.bincount(labels, degree > 0, count).astype(float)
    scale = 1 / np.sqrt(degree + 1)
    matrix = sparse.csr_array((scale[node] * scale[partner], (node, partner)), shape=(size, size))
    trivial = ratio(degree * scale, np.sqrt(volume)[labels])

    def times(vector: Floats) -> Floats:
        product: Floats = matrix @ vector - trivial * np.bincount(labels, trivial * vector, count)[labels]
        return product

    side: Floats = np.sin(np.arange(size) ** 2.0) * (degree > 0)  # any start will do that follows no pattern
    for _ in range(ITERATIONS):
        side = times(side) + 0.5 * side  # the shift makes the largest eigenvalue win over the most negative
    side = ratio(side, np.sqrt(np.bincount(labels, side**2, count))[labels])
    mean_degree = ratio(volume, members)
    by_chance = 2 * np.sqrt(mean_degree) / (mean_degree + 1)
    return Split(ratio(np.bincount(labels, side * times(side), count), by_chance), members=members, side=side)
