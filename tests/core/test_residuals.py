"""The sparse sums and running estimates of the live model, each against a plain, dense version of its formula."""

import numpy as np
import pytest

from edgetide.core import pair_table
from edgetide.core.affinity import Affinity
from edgetide.core.communities import Graph
from edgetide.core.crowds import CROWDS, crowd
from edgetide.core.cusum import DECAY, Cusum
from edgetide.core.edges import ends, loops, pack
from edgetide.core.levels import MEAN, PEAK, VARIANCE, Level, no_levels
from edgetide.core.loads import LoadModel
from edgetide.core.pair_table import PairTable
from edgetide.core.positions import Axes, Positions
from edgetide.core.running import Slot
from edgetide.core.splits import displacements, divergence, fission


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


def test_the_evidence_for_a_crowd_is_the_likelihood_ratio_of_a_mixture():
    log_ratios = np.r_[np.random.default_rng(0).normal(-1, 1, 394), [7, 4, 9, 6, 5, 8]]
    likely, evidence = crowd(log_ratios, 400)
    mixtures = [np.log(np.prod(1 - k / 400 + k / 400 * np.exp(log_ratios))) for k in CROWDS]
    assert evidence[0] == pytest.approx(max(mixtures))
    assert log_ratios[likely].tolist() == [9, 8, 7, 6, 5, 4]


def test_the_sparse_cusum_agrees_with_a_dense_one():
    rng, cusum, sums, since = np.random.default_rng(0), Cusum(), np.zeros(30), np.zeros(30)
    for t in range(200):
        tested = rng.random(30) < 0.8
        evidence = rng.normal(-0.2, 2, 30) * tested
        rising = cusum.add(t, loops(np.flatnonzero(tested)), *[evidence[tested]] * 3, untested=0.9)
        since = np.where(sums == 0, t, since)
        faded = sums * np.where(tested, DECAY, 0.9) + evidence
        sums = np.where(evidence > 0, sums + evidence, faded * (faded > 0.5))
        assert ends(rising.keys)[0].tolist() == np.flatnonzero(evidence > 0).tolist()
        assert rising.sums == pytest.approx(sums[evidence > 0])
        assert rising.since == pytest.approx(since[evidence > 0])


def test_levels_are_the_sample_mean_and_variance_until_an_outlier_comes():
    values, table = np.random.default_rng(0).uniform(3, 5, (60, 4)), no_levels(4)
    for row in values:
        table = Level.of(table, mean=0.0, within=1.0, between=1.0, least=1.0).updated(row)
    assert table[:, MEAN] == pytest.approx(values.mean(axis=0), rel=1e-5)
    assert table[:, VARIANCE] == pytest.approx(values.var(axis=0), rel=1e-4)
    after = Level.of(table, mean=0.0, within=1.0, between=1.0, least=1.0).updated(np.full(4, 1000.0))
    assert after[:, MEAN] == pytest.approx(table[:, MEAN] + 3 / 61, rel=1e-4)
    assert after[:, PEAK] == pytest.approx(502.5, abs=0.2)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_loads_follow_each_nodes_season_in_any_unit(unit):
    rng, model, everyone = np.random.default_rng(0), LoadModel(), np.ones(20, bool)

    def usual(t):
        return np.where((np.arange(20) + t) % 4 == 0, 0, 100.0)

    for t in range(200):
        edges = rng.poisson(usual(t)).astype(float)
        model.update(edges * unit, edges, Slot(t % 4, 12), everyone)
    volume = usual(200)
    volume[1:3] = 0, 20
    forecast = model.forecast(volume * unit, Slot(0, 12))
    assert forecast.usual / unit == pytest.approx(usual(200), abs=25)
    assert np.flatnonzero(forecast.surprise > 10).tolist() == [1, 2]


def test_a_pair_table_agrees_with_a_dictionary_and_keeps_the_frequent_pairs_when_full(monkeypatch):
    monkeypatch.setattr(pair_table, "MAX_PAIRS", 400)
    rng, table, plain, frequent = np.random.default_rng(0), PairTable.of(1), {}, pack(np.zeros(5, int), np.arange(1, 6))
    for t in range(40):
        edges = np.union1d(frequent, pack(*rng.integers(20 if t < 20 else 1000, size=(2, 60))))
        with table.editing(edges, priority=np.ones(len(edges))) as rows:
            rows += 1
        plain |= {key: plain.get(key, 0) + 1 for key in edges.tolist()}
        if t < 20:
            assert dict(zip(table.keys.tolist(), table.rows[:, 0].tolist(), strict=True)) == plain
    assert len(table.keys) <= 400
    assert table.look_up(frequent)[:, 0].tolist() == [40] * 5
