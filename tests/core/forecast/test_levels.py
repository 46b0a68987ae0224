"""Forecasts of volumes."""

import numpy as np
import pytest

from edgetide.core.forecast.levels import MEAN, PEAK, VARIANCE, Level, no_levels
from edgetide.core.forecast.loads import LoadModel
from edgetide.core.running import Slot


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
