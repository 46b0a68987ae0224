"""Evidence that is added up over subjects or over windows, against plain formulas."""

import numpy as np
import pytest

from edgetide.core.graph.edges import ends, loops
from edgetide.core.significance.crowds import CROWDS, crowd
from edgetide.core.significance.cusum import DECAY, Cusum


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
