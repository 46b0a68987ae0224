"""Calibration on a stream's own past."""

import numpy as np
import pytest

from edgetide.core.significance.calibration import ScoreHistory


@pytest.mark.parametrize(
    "draw",
    [lambda rng: rng.gumbel(), lambda rng: 5 + 4 * rng.gumbel(), lambda rng: rng.lognormal(1, 0.8)],
    ids=["model right", "model too narrow", "heavy tail"],
)
def test_calibration_holds_its_rate(draw):
    rng, history, pages = np.random.default_rng(0), ScoreHistory(), 0
    for t in range(6000):
        score = draw(rng)
        paged = history.surprise(np.array([score]))[0] > -np.log(0.005)
        history.add(score, t, paged)
        pages += paged and t >= 100
    assert 8 <= pages <= 60  # about 30 are budgeted


def test_incidents_in_a_third_of_all_windows_hardly_move_the_bar_for_lasting_evidence():
    rng, clean, attacked = np.random.default_rng(0), ScoreHistory(), ScoreHistory()
    for t in range(600):
        score = rng.gumbel(2)
        clean.add(score, t, paged=False)
        attacked.add(score + 3 * (t % 30) * (t % 30 < 10), t, paged=False)
    scores = np.arange(0, 40, 0.1)
    bars = [scores[history.robust_surprise(scores, before=600) > 10][0] for history in (clean, attacked)]
    assert bars[0] < bars[1] < bars[0] + 1.5


def test_a_few_missed_incidents_do_not_widen_the_tail():
    rng, history = np.random.default_rng(0), ScoreHistory()
    for t in range(500):
        history.add(rng.gumbel() + 200 * (t % 100 == 0), t, paged=False)
    assert history.surprise(np.array([25.0]))[0] > 10
