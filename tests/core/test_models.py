"""Tails, calibration, forecasts, the fast embedding, communities and simulators."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from edgetide.core import tails
from edgetide.core.calibration import ScoreHistory
from edgetide.core.communities import find_communities
from edgetide.core.edges import pack
from edgetide.core.embedding import embed, refine, unfold
from edgetide.core.pointwise import network_tests, vertex_tests
from edgetide.core.products import Layers
from edgetide.core.rates import RateModel
from edgetide.core.running import Slot
from edgetide.core.series import Series
from edgetide.core.simulation import latent
from edgetide.core.simulation.traffic import Traffic
from edgetide.core.stationarity import least_adjusted, vertex_family
from edgetide.core.transition import Transition


def formations(traffic, count, plan=None, seed=0):
    frames = [frame.edges for frame in traffic.frames(count + 1, plan or {}, np.random.default_rng(seed))]
    return [Transition.between(frames[t], frames[t + 1]).formation for t in range(count)]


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


def test_the_dot_product_simulator_has_the_rates_of_its_definition():
    rng = np.random.default_rng(0)
    edges = [frame.edges for frame in latent.frames(latent.DotProduct(200, rng), 20, {}, rng)]
    alpha, beta, pairs = 0.4 * 3 * 0.275**2, 0.4 * 3 * 0.25**2, 200 * 199 / 2
    assert np.mean(list(map(len, edges))) / pairs == pytest.approx(alpha / (alpha + beta), rel=0.02)
    formed = [len(Transition.between(edges[t], edges[t + 1]).formation) for t in range(19)]
    assert np.mean(formed) / pairs == pytest.approx(alpha * beta / (alpha + beta), rel=0.03)
