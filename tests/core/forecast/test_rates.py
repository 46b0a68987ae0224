"""Forecasts of counts and of totals."""

import numpy as np
import pytest

from edgetide.core.forecast.rates import RateModel
from edgetide.core.forecast.series import Series
from edgetide.core.running import Slot


def test_count_and_survival_forecasts_are_unbiased_with_the_right_spread():
    rng, counts, survival, scores = np.random.default_rng(0), RateModel(), RateModel(), []
    rates, chances = rng.uniform(2, 9, 200), rng.uniform(0.1, 0.6, 200)
    everyone = np.ones(200, bool)
    counts.forecast(np.zeros(200), np.zeros(200), None, prior=0.5).update(everyone)
    for _ in range(120):
        formed, held = rng.poisson(rates * rng.lognormal(0, 0.3)).astype(float), rng.poisson(20, 200).astype(float)
        lost = rng.binomial(held.astype(int), chances).astype(float)
        forecasts = (
            counts.forecast(formed, np.ones(200), None, prior=0.5),
            survival.forecast(lost, held, None, prior=5, trials=held),
        )
        scores.append(
            [(seen - f.mean) / np.sqrt(f.variance) for seen, f in zip((formed, lost), forecasts, strict=True)]
        )
        for forecast in forecasts:
            forecast.update(everyone)
    assert np.mean(scores[40:], axis=(0, 2)) == pytest.approx([0, 0], abs=0.05)
    assert np.std(scores[40:], axis=(0, 2)) == pytest.approx([1, 1], abs=0.05)


def test_a_series_follows_season_and_drift():
    rng, series, scores = np.random.default_rng(0), Series(), []
    for t in range(700):
        value = t % 7 + t / 1000 + rng.normal(0, 0.1) + 5 * (t == 9)
        prediction = series.predict(value, lambda _: 1e-4, Slot(t % 7, 12))
        scores.append((value - prediction.mean) / prediction.spread)
        prediction.update()
    assert prediction.spread == pytest.approx(0.11, abs=0.025)
    assert np.std(scores[300:]) == pytest.approx(1, abs=0.15)
