"""Positions in the embedding and what is built on them, against plain formulas."""

import numpy as np
import pytest

from edgetide.core.forecast.affinity import Affinity
from edgetide.core.forecast.positions import Axes, Positions
from edgetide.core.forecast.splits import displacements, divergence, fission
from edgetide.core.graph.edges import pack
from edgetide.core.paper.communities import Graph


def random_graph(chances, rng):
    """A symmetric adjacency matrix, and its edges."""
    upper = np.triu(rng.random(chances.shape) < chances, 1)
    return (upper | upper.T).astype(float), pack(*np.nonzero(upper))


def block_chances(labels, within, between):
    return np.where(labels[:, None] == labels, within, between)


def test_a_projection_is_the_adjacency_matrix_times_the_axes():
    rng = np.random.default_rng(0)
    labels = rng.integers(-1, 3, 40)
    axes, (matrix, edges) = Axes.of(labels, communities=3, roles=2), random_graph(np.full((40, 40), 0.2), rng)
    indicator = np.eye(4)[labels]  # the label -1 picks the last axis
    assert axes.project(edges) == pytest.approx(matrix @ indicator)
    homes = np.eye(8)[2 * (labels % 4) + np.arange(40) % 2]
    assert axes.by_home(axes.project(edges)) == pytest.approx(homes.T @ matrix @ indicator)


def test_positions_recover_the_shares_of_a_block_model():
    rng, labels = np.random.default_rng(0), np.arange(120) % 3
    axes, chances, positions = Axes.of(labels, 3, roles=1), block_chances(labels, 0.1, 0.02), Positions()
    formed = sum(axes.project(random_graph(chances, rng)[1]) for _ in range(30))
    positions.fit(axes, formed=formed, lost=0.3 * formed, held=formed)
    truth = (chances - 0.1 * np.eye(120)) @ np.eye(4)[labels]
    assert positions.coordinates(axes) == pytest.approx(truth / truth.sum(axis=1, keepdims=True), abs=0.03)
    assert positions.dissolution_chances()[:3, :3] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("bipartite", [False, True])
def test_affinity_recovers_the_ratios_of_a_block_model(bipartite):
    labels, (one, other) = np.arange(200) // 50, np.triu_indices(200, 1)
    one, other = (end[(one + other) % 2 >= bipartite] for end in (one, other))
    weights = np.random.default_rng(0).poisson(np.where(labels[one] == labels[other], 50, 10)).astype(float)
    affinity = Affinity.fit(Graph(pack(one, other), weights, votes=weights, size=200, bipartite=bipartite))
    found, inside = affinity.between(one, other, 201)[: len(one)], labels[one] == labels[other]
    assert [found[inside].mean(), found[~inside].mean()] == pytest.approx([2.5, 0.5], rel=0.05)
    assert np.isnan(affinity.between(np.array([0]), np.array([200]), 201)).all()
    assert np.isnan(Affinity().between(one, other, 200)).all()


def test_fission_is_the_top_eigenvalue_of_each_modularity_matrix():
    rng, labels = np.random.default_rng(0), np.arange(120) // 60
    halves = np.where(labels == 0, np.arange(120) % 2, 2)
    matrix, edges = random_graph(block_chances(halves, 0.3, 0.02) * block_chances(labels, 1, 0), rng)
    split, plain = fission(edges, labels, 2), []
    for label in (0, 1):
        own = matrix[np.ix_(labels == label, labels == label)]
        degree = own.sum(axis=1)
        modularity = (own - np.outer(degree, degree) / degree.sum()) / np.sqrt(np.outer(degree + 1, degree + 1))
        plain.append(np.linalg.eigvalsh(modularity)[-1] * (degree.mean() + 1) / (2 * np.sqrt(degree.mean())))
    assert split.statistic[0] == pytest.approx(plain[0], rel=1e-3)
    assert 0.85 * plain[1] < split.statistic[1] <= plain[1] < 1
    assert abs(np.corrcoef(split.side[:60] > 0, halves[:60])[0, 1]) == pytest.approx(1)


def test_divergence_sees_members_part_but_not_a_community_that_moves_as_one():
    rng, labels = np.random.default_rng(0), np.arange(300) // 100
    axes, expected = Axes.of(labels, 3, roles=1), np.tile(np.float32([4, 4, 4, 0]), (300, 1))
    actual = expected.copy()
    actual[:50, :3], actual[50:100, :3], actual[100:200, :3] = [4, 8, 0], [4, 0, 8], [1, 1, 30]
    moves = displacements(rng.poisson(actual).astype(np.float32), expected, axes)
    split, _ = divergence(moves, axes, np.ones(300, bool))
    plain = [np.linalg.svd(moves[labels == label])[1][0] ** 2 / 12**2 for label in range(3)]
    assert split.statistic[:3] == pytest.approx(plain, rel=1e-4)
    assert split.statistic[0] > 3 > 1 > split.statistic[1:3].max()
