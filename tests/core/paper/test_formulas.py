import numpy as np
import pytest
from scipy.stats import false_discovery_control

from edgetide.core.graph.transition import Transition, layers_by_channel
from edgetide.core.paper import displacement, embedding
from edgetide.core.paper.communities import joint_embedding
from edgetide.core.paper.community_tests import community_statistics, split_statistic
from edgetide.core.paper.embedding import embed, unfold
from edgetide.core.paper.memory import Rates
from edgetide.core.paper.p_values import network_tests, rank_among, rank_targets, vertex_tests
from edgetide.core.paper.stationarity import benjamini_hochberg, network_family, vertex_family
from tests import plain

DIM, BASE = 3, 8


def transitions_of(matrices):
    keys = [plain.keys(matrix) for matrix in matrices]
    return [Transition.between(keys[t - 1], keys[t]) for t in range(1, len(keys))]


def embedded(matrices, dim=DIM):
    layers = layers_by_channel(transitions_of(matrices))
    return {name: embed(unfold(found, len(matrices[0])), dim).right for name, found in layers.items()}


@pytest.fixture(params=[1, 2, 3])
def case(request):
    matrices = plain.snapshots(request.param)
    dense = {name: [plain.uase(layers, DIM)] for name, layers in plain.channels(matrices).items()}
    return embedded(matrices), dense | {"joint": dense["formation"] + dense["dissolution"]}


def test_embedding_is_the_svd_up_to_rotation(case):
    ours, dense = case
    for name, right in ours.items():
        a, b = right.reshape(-1, DIM), np.vstack(dense[name][0])
        assert a @ a.T == pytest.approx(b @ b.T, abs=1e-9)


def test_the_sparse_solver_agrees_with_the_dense_one(monkeypatch):
    matrices = plain.snapshots(4, size=40)
    dense = embedded(matrices)["formation"]
    monkeypatch.setattr(embedding, "DENSE_UP_TO", 0)
    assert np.abs(embedded(matrices)["formation"]) == pytest.approx(np.abs(dense), abs=1e-7)


@pytest.mark.parametrize(("tests", "statistic"), [(network_tests, plain.network), (vertex_tests, plain.vertex)])
def test_statistics_and_p_values(case, tests, statistic):
    ours, dense = case
    found = tests(ours, BASE)
    for name in ("formation", "dissolution", "joint"):
        for row, target in enumerate(range(BASE, 11)):
            mean, p_value = plain.outcome(statistic(dense[name]), range(BASE), target)
            assert found[name].statistic[row] == pytest.approx(mean)
            assert found[name].p_value[row] == pytest.approx(p_value)


@pytest.mark.parametrize(("family", "statistic"), [(network_family, plain.network), (vertex_family, plain.vertex)])
def test_leave_one_out(case, family, statistic):
    ours, dense = case
    found = family({name: right[:BASE] for name, right in ours.items()})
    for out in range(BASE):
        rest = [b for b in range(BASE) if b != out]
        assert found[out] == pytest.approx(plain.outcome(statistic(dense["joint"]), rest, out)[1])


def test_benjamini_hochberg():
    p_values = np.random.default_rng(0).random((6, 7)) ** 3
    assert benjamini_hochberg(p_values) == pytest.approx(false_discovery_control(p_values, axis=None).reshape(6, 7))


def test_shift_and_merge(case):
    ours, dense = case
    labels, rows = np.arange(24) % 3, plain.joint(dense["joint"])
    found = list(community_statistics(joint_embedding(ours.values()), labels, [(0, 2), (0, 1, 2)]))
    assert [s.kind for s in found] == ["shift", "split"] * 3 + ["merge"] * 2
    for ours_one in (s for s in found if s.kind != "split"):
        members = [labels == label for label in ours_one.communities]
        statistic = plain.shift(rows, members[0]) if ours_one.kind == "shift" else plain.merge(rows, members)
        outcome = rank_targets(ours_one.pairs, range(BASE), [9])
        mean, p_value = plain.outcome(statistic, range(BASE), 9)
        assert (outcome.statistic[0], outcome.p_value[0]) == pytest.approx((mean, float(p_value)))


def test_split_finds_the_best_division_of_a_real_split_and_never_beats_it():
    noise = np.random.default_rng(0).normal(size=(12, 9, 4))
    parted = noise + 6 * (np.arange(9) < 3)[:, None]
    assert split_statistic(parted) == pytest.approx([plain.best_split(moves) for moves in parted])
    shares = split_statistic(noise) / [plain.best_split(moves) for moves in noise]
    assert shares.mean() > 0.9  # 2-means can stop at a local optimum
    assert shares.max() < 1 + 1e-9


def test_a_sampled_reference_keeps_its_stated_error(monkeypatch):
    right = embedded(plain.snapshots(5, size=120, count=22))
    exact = vertex_tests(right, 20)["joint"].p_value
    monkeypatch.setattr(displacement, "EXACT_UP_TO", 0)
    assert 0 < np.abs(vertex_tests(right, 20, exact=False)["joint"].p_value - exact).max() < 4 * 0.0055


@pytest.mark.parametrize(
    "matrices",
    [
        [np.zeros((5, 5), int)] * 10,
        [1 - np.eye(5, dtype=int)] * 10,
        [np.array([[0, t % 2], [t % 2, 0]]) for t in range(10)],
    ],
    ids=["empty", "unchanging", "one blinking edge"],
)
def test_degenerate_networks_are_not_anomalous(matrices):
    right = embedded(matrices, dim=8)
    for outcome in [*network_tests(right, 8).values(), *vertex_tests(right, 8).values()]:
        assert np.isfinite(outcome.statistic).all()
        assert outcome.p_value.min() > 0.5


def test_rates_and_burn_in():
    rates = Rates.of(transitions_of(plain.snapshots(0, size=80, count=30)), possible_edges=80 * 79 // 2)
    assert (rates.formation, rates.dissolution) == pytest.approx((0.15, 0.4), abs=0.01)
    windows = rates.burn_in(50)
    assert 50 * 0.45**windows <= 1 < 50 * 0.45 ** (windows - 1)
    assert (rates.burn_in(0.5), Rates(0.5, 0.5).burn_in(9)) == (0, 0)


@pytest.mark.parametrize("size", [1, 19, 20, 21, 400])
@pytest.mark.parametrize("level", [0.01, 0.05, 0.5, 1.0])
def test_the_count_of_small_p_values_allows_for_ties(size, level):
    reference, statistics = np.random.default_rng(size).integers(0, 30, size), range(-1, 32)
    expected = sum((1 + sum(reference >= each)) / (1 + size) < level for each in statistics)
    assert rank_among(reference.astype(float), np.array([statistics], float)).count_below(level) == expected
