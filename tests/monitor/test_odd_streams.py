"""Streams that change their nature at random give finite records, and no warning from numpy."""

import numpy as np
import pytest

from tests.streams import at, events_of, watch


def odd_stream(rng, windows=130):
    """Stretches that differ in size, shape and weights, some of them empty or frozen."""
    rows, t = [(at(0), "a", "b", 1.0)], 0
    while t < windows:
        length, size = rng.integers(1, 60), rng.choice([2, 3, 8, 40])
        count, shape, scale = rng.choice([0, 1, 5, 150]), rng.integers(4), rng.choice([0, 1e-30, 1, 1, 1e29])
        pairs, first = rng.integers(size, size=(count, 2)), rng.choice([0, 1000 * t])
        for window in range(t, t := t + length):
            pairs = pairs if shape == 0 else rng.integers(size, size=(count, 2)) * [shape != 1, 1]
            names, weights = pairs + first + (shape == 3) * size * window, scale * rng.integers(4, size=count)
            times = at(window, rng.random(count))
            rows += [(time, f"v{a}", f"v{b}", float(w)) for time, (a, b), w in zip(times, names, weights, strict=True)]
    return events_of(rows)


@pytest.mark.parametrize("seed", range(8))
def test_an_odd_stream_gives_finite_records(seed):
    rng = np.random.default_rng(seed)
    run = watch(odd_stream(rng), directed=bool(seed % 2), season=[None, "6h"][seed // 2 % 2], warmup=20)
    assert all(np.isfinite(window.score or 0) and 0 < (window.p_value or 1) <= 1 for window in run.windows)
    for _, alert in run.alerts:
        assert np.isfinite([(each.observed, each.expected) for each in (*alert.vertices, *alert.totals)]).all()
