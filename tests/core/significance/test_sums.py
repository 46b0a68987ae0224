"""Evidence that is added up over subjects or over windows, against plain formulas."""

import numpy as np
import pytest

from edgetide.core.graph.edges import ends, loops
from edgetide.core.significance.conventions import PRIOR
from edgetide.core.significance.crowds import CROWDS, crowd
from edgetide.core.significance.cusum import DECAY, Cusum
from edgetide.core.significance.spells import GOES_ON, LONGEST, Spells
from edgetide.core.significance.streaks import SPAN, Streaks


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


def test_a_streak_is_the_least_score_of_the_last_windows():
    scores, streaks = np.maximum(np.random.default_rng(0).normal(1, 1, (40, 30)), 0), Streaks()
    padded = np.vstack([np.zeros((SPAN - 1, 30)), scores])
    for t, row in enumerate(scores):
        high = np.flatnonzero(row)
        assert streaks.add(loops(high), row[high]) == pytest.approx(padded[t : t + SPAN, high].min(axis=0))


def after_spells(lengths, blamed, gap=1):
    """Return the evidence of each window of a long spell, after one subject's spells of these lengths."""
    spells, low, nobody = Spells(), loops(np.array([0])), np.zeros(1, bool)
    for length in lengths:
        for t in range(length + gap):
            spells.add(low[: int(t < length)], nobody | blamed)
    return np.concatenate([spells.add(low, nobody) for _ in range(LONGEST)])


def test_the_evidence_of_a_spell_comes_from_a_life_table():
    lengths = np.array([1, 3, 1, 2, 7, 3])
    reached, went_on = (np.array([(lengths >= k + more).sum() for k in range(1, LONGEST + 1)]) for more in (0, 1))
    plain = -np.log((went_on + PRIOR * GOES_ON) / (reached + PRIOR))
    assert after_spells(lengths, blamed=False) == pytest.approx(plain, rel=0.02)


def test_incidents_dull_the_evidence_of_a_spell_only_once_they_are_routine():
    assert after_spells([3] * 20, blamed=True) == pytest.approx(-np.log(GOES_ON))
    assert after_spells([12] * 20, blamed=False, gap=30) == pytest.approx(-np.log(GOES_ON))
    assert (after_spells([10] * 30, blamed=True) < 0.3).all()
