"""The fast ways to the paper's results, against the exact ones."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from edgetide.core.graph.edges import pack
from edgetide.core.graph.products import Layers
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.communities import find_communities
from edgetide.core.paper.embedding import embed, refine, unfold
from edgetide.core.paper.p_values import network_tests, vertex_tests
from edgetide.core.paper.stationarity import least_adjusted, vertex_family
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
