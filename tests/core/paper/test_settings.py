"""Small seeded versions of the paper's simulation studies."""

import numpy as np
import pytest

from benchmarks import comparators, paper
from tests import plain


def test_setting_1_transitions_see_what_adjacency_cannot():
    rates = paper.replicate(paper.setting_1, 200, 20, [50], ["UASE"], times=2)
    (found, false), (on_adjacency, _) = rates["UASE(Y,Z)", 50], rates["UASE(X)", 50]
    assert found > 0.7 > 0.35 > on_adjacency
    assert false < 0.1


@pytest.mark.parametrize(("changed", "other"), [("formation", "dissolution"), ("dissolution", "formation")])
def test_setting_2_names_the_channel(changed, other):
    rates = paper.replicate(paper.setting_2, 100, [3], changed, ["UASE"], times=5)
    assert (rates["UASE", 3, changed][0], rates["UASE", 3, other][0]) == (1, 0)


def test_setting_3_recovers_communities_and_their_anomalies():
    assert min(paper.replicate(paper.setting_3, 240, 3, times=2).values()) > 0.9


def test_s51_follows_moving_communities():
    assert np.mean(list(paper.replicate(paper.moving_communities, times=1).values())) > 0.85


def test_s52_finds_movers_and_stayers():
    rates = paper.replicate(paper.reassignment, 0.1, times=3)
    assert (rates["moved"], rates["stayed"], rates["TNR"]) == pytest.approx((0.995, 0.988, 0.919), abs=0.03)
    assert rates["placed"] > 2 / 3


def test_the_omnibus_shortcut_is_exact():
    layers = np.array(plain.snapshots(0, size=10, count=4), float)
    values, vectors = np.linalg.eigh(np.block([[(a + b) / 2 for a in layers] for b in layers]))
    top = np.argsort(-np.abs(values))[:3]
    ours = next(comparators.omni(layers, [3])).reshape(40, 3)
    assert np.abs(ours) == pytest.approx(np.abs(vectors[:, top]) * np.sqrt(np.abs(values[top])), abs=1e-6)
