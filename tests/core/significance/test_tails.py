"""Tails of distributions, against scipy's."""

import numpy as np
import pytest
from scipy import stats

from edgetide.core.significance import tails


def test_tails_agree_with_scipy():
    counts, same = np.arange(6.0, 31), np.ones(25)
    assert tails.count_above(counts, 4 * same, 12 * same) == pytest.approx(-stats.nbinom.logsf(counts - 1, 2, 1 / 3))
    assert tails.count_above(counts, 4 * same, same) == pytest.approx(-stats.poisson.logsf(counts - 1, 4), rel=1e-4)
    assert tails.count_below(counts, 40 * same, 80 * same) == pytest.approx(-stats.nbinom.logcdf(counts, 40, 0.5))
    plain = [-np.log(stats.betabinom.pmf(np.arange(count, 31), 30, 1.9, 17.1).sum()) for count in counts]
    assert tails.share_above(counts, 30 * same, 0.1 * same, 0.05 * same) == pytest.approx(plain)
    assert tails.combined(counts, 3) == pytest.approx(-stats.chi2.logsf(2 * counts, 6))
    assert tails.student_above(4, 9) == pytest.approx(-stats.t.logsf(4, 9))


def test_tails_stay_finite_and_ordered_far_out():
    counts, same = np.array([1e2, 1e3, 1e5, 1e7]), np.ones(4)
    for surprise in (tails.count_above(counts, same, 2 * same), tails.share_above(counts, counts, same / 3, 0 * same)):
        assert np.isfinite(surprise).all()
        assert (np.diff(surprise) > 0).all()
