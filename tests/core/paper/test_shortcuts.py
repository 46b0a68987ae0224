"""The fast ways to the paper's results, against the exact ones."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from edgetide.core.graph.edges import pack
from edgetide.core.graph.products import Layers
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.communities import find_communities
from edgetide.core.paper.embedding import embed, refine, unfold
from edgetide.core.paper.p_values import adjusted_by_maximum, network_tests, vertex_tests
from edgetide.core.paper.stationarity import least_adjusted, vertex_family
from edgetide.core.simulation import latent
from edgetide.core.simulation.traffic import Traffic


def formations(traffic, count, plan=None, seed=0):
    frames = [frame.edges for frame in traffic.frames(count + 1, plan or {}, np.random.default_rng(seed))]
    return [Transition.between(frames[t], frames[t + 1]).formation for t in range(count)]


@pytest.mark.parametrize("inequality", [0.3, 1.0], ids=["even", "hubs"])
def test_the_fast_embedding_stays_within_its_stated_tolerance(inequality):
    layers = formations(Traffic(vertices=1000, groups=8, inequality=inequality), 45, {40: "scan", 43: "merge"})
    basis = np.zeros((1000, 0), np.float32)
    for last in range(31, 46):
        unfolding = unfold(layers[last - 31 : last], 1000)
        fast = refine(Layers(layers[last - 31 : last], 1000), 8, basis)
        basis = fast.basis
        if last in (31, 37, 40, 43):
            exact = embed(unfolding, 8)
            assert np.sum(fast.singular_values**2) > 0.99 * np.sum(exact.singular_values**2)
            ours, theirs = (network_tests({"y": each.right}, 30)["y"] for each in (fast, exact))
            assert ours.statistic == pytest.approx(theirs.statistic, rel=0.05)
            ours, theirs = (vertex_tests({"y": each.right}, 30, False)["y"].statistic[0] for each in (fast, exact))
            assert np.median(np.abs(ours - theirs)) < 0.1 * np.median(theirs)


def test_the_fast_embedding_finds_a_burst_that_its_start_does_not_touch():
    layers = formations(Traffic(vertices=200), 30)
    start = refine(Layers(layers, 2200), 5, np.zeros((2200, 0), np.float32)).basis
    layers.append(pack(np.full(1999, 200), np.arange(201, 2200)))
    fast = refine(Layers(layers, 2200), 5, start)
    assert fast.singular_values[0] == pytest.approx(1999**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("vertices", "kind"), [(100, "formation"), (100, "dissolution"), (3000, "merge"), (3000, "surge")]
)
def test_the_fast_embedding_agrees_with_the_exact_one_in_an_anomalous_window(vertices, kind):
    rng, plan, dim = np.random.default_rng(0), {36: kind}, 7
    if vertices == 100:
        frames = latent.frames(latent.DotProduct(100, rng, sparsity=0.6), 37, plan, rng)
    else:
        frames = Traffic(vertices=vertices, groups=4, strength=3).frames(37, plan, rng)
    transitions = [Transition.between(*pair) for pair in pairwise(frame.edges for frame in frames)]
    layers = [getattr(each, "dissolution" if kind == "dissolution" else "formation") for each in transitions]
    basis = np.zeros((vertices, 0), np.float32)
    for last in range(31, 37):
        basis = (fast := refine(Layers(layers[last - 31 : last], vertices), dim, basis)).basis
    both = fast, embed(unfold(layers[-31:], vertices), dim)
    ours, theirs = (network_tests({"y": each.right}, 30)["y"] for each in both)
    assert ours.strength == pytest.approx(theirs.strength, rel=0.1)
    assert ours.p_value == theirs.p_value < 0.05
    ours, theirs = (vertex_tests({"y": each.right}, 30, False)["y"].statistic[0] for each in both)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9


def test_the_adjustment_by_the_maximum_follows_its_definition():
    family = np.random.default_rng(0).normal(size=(4, 12, 12))
    family[2, :, 11] += 4
    pairs = list(combinations(range(10), 2))
    scales = [(np.mean(own := [test[a, b] for a, b in pairs]), np.std(own)) for test in family]
    highest = [max((test[a, b] - m) / s for test, (m, s) in zip(family, scales, strict=True)) for a, b in pairs]
    plain = [
        [(1 + sum(each >= (test[:10, t].mean() - m) / s for each in highest)) / 46 for t in (10, 11)]
        for test, (m, s) in zip(family, scales, strict=True)
    ]
    assert adjusted_by_maximum(list(family), 10) == pytest.approx(np.array(plain))
    assert np.argwhere(np.array(plain) < 0.05).tolist() == [[2, 1]]


def test_skipping_harmless_p_values_rejects_the_same_transitions():
    right = {"y": embed(unfold(formations(Traffic(strength=3), 30, {9: "turnover", 20: "merge"}), 300), 8).right}
    exact, quick = (least_adjusted(vertex_family(right, level)) for level in (1, 0.1))
    assert 8 in np.flatnonzero(exact < 0.1)
    assert np.minimum(quick, 0.1) == pytest.approx(np.minimum(exact, 0.1))


@pytest.mark.parametrize(("groups", "inequality"), [(1, 0.5), (1, 1.0), (2, 0.5), (5, 1.0), (12, 0.5)])
def test_the_number_of_communities_is_estimated(groups, inequality):
    labels = find_communities(formations(Traffic(vertices=480, groups=groups, inequality=inequality), 30), 480)
    assert labels.max() + 1 == groups
    assert adjusted_rand_score((np.arange(480) % groups)[labels >= 0], labels[labels >= 0]) > 0.95
