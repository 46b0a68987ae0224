"""The two models and the calibration, against plain versions of their formulas."""

import math

import numpy as np
import pytest

from edgetide.core.graph.edges import loops, pack
from edgetide.monitor.detection import change, cusum, table
from edgetide.monitor.detection.bank import ADDED_UP, Bank
from edgetide.monitor.detection.calibration import HISTORY, WINDOWS_A_PAGE, Bar, Calibration, Highest
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.measure import Values, counts
from edgetide.monitor.detection.measures import Events

NEVER = Bar(height=1e9, tail=0.25, p_value_at_bar=0.001, for_sums=1e9)
MEANS = Family(Events(), "node", falls=True, steadiness=1.0)
COUNTS, PAIRS = (Family.of(Events(), scope) for scope in ("node", "pair"))


def step(bank, family, values, slot=0, slots=1):
    """Score one window and learn from it."""
    scored = bank.score({family: values}, slot, slots, NEVER, newcomers=np.zeros(0, bool))
    nobody = np.zeros(len(scored.scores), bool)
    bank.learn(scored, NEVER.height, frozen=nobody, accepted=nobody, relearn_after=10**6)
    return scored


def one_value(value):
    return Values(loops(np.array([0])), np.array([100.0]), np.array([value]), np.array([1.0]))


def plain_ratios(values):
    """Yield the ratio over each span, and the CUSUM, of one series whose noise is 1."""
    level, drift, changes, total, fixed = values[0], 0.0, [0.0] * 8, 0.0, 0.0
    variance, peak = [0.0] * 4, [0.0] * 4
    for n, value in enumerate(values, 1):
        own = value - level
        moved = min(own, own - drift, key=abs) if own * (own - drift) > 0 else 0.0
        changes = [moved, *changes[:7]]
        lasting = [max(0, min(each * np.sign(moved) for each in changes[:span])) for span in (1, 2, 4, 8)]
        spreads = [
            0.5 * peak[k] + math.sqrt(max(variance[k], variance[0] / span)) + (1 + 8 / n) * span**-0.125
            for k, span in enumerate((1, 2, 4, 8))
        ]
        fixed = fixed if total else math.sqrt(variance[0] + cusum.PERSISTENCE * variance[3] + 1)
        sums = []
        for side in (1, -1):
            gain = min(side * moved / fixed, cusum.MOST) - cusum.SLACK
            sums.append(max(0, max(side * total, 0) * (cusum.FADE if gain > 0 else cusum.LEAK) + gain))
        total = sums[0] if sums[0] >= sums[1] else -sums[1]
        yield [each / spread for each, spread in zip(lasting, spreads, strict=True)], total
        gain, limit = 1 / min(n, change.MEMORY), 3 * (math.sqrt(variance[0]) + 1) if n > 8 else math.inf
        drift += (own - drift) / change.RECENT
        level += gain * min(max(own, -limit), limit)
        for k, each in enumerate(lasting):
            variance[k] += gain * (min(each, 3 * (math.sqrt(variance[k]) + 1)) ** 2 - variance[k])
            peak[k] *= 1 - gain / 3
            peak[k] += max(each - peak[k], 0) / 3


@pytest.mark.parametrize("seed", range(3))
def test_both_models_match_their_plain_formulas(seed):
    rng, bank = np.random.default_rng(seed), Bank()
    values = (5 + rng.normal(size=260) + 3 * (np.arange(260) % 90 > 80)).tolist()
    for n, (value, (ratios, total)) in enumerate(zip(values, plain_ratios(values), strict=True)):
        scored = step(bank, MEANS, one_value(value))
        assert scored.sums.sums[0] == pytest.approx(total, abs=2e-3)
        assert n < 8 or scored.ratios[:ADDED_UP, 0] == pytest.approx(ratios, abs=2e-3)


def test_one_spike_does_not_count_as_a_lasting_change():
    bank, rng = Bank(), np.random.default_rng(0)
    for value in rng.normal(size=60) * 0.1:
        step(bank, MEANS, one_value(value))
    spike = step(bank, MEANS, one_value(50)).ratios[:ADDED_UP, 0]
    assert (spike[0] > 30, spike[1:].max() < 0.5) == (True, True)


def test_what_a_whole_family_does_together_is_no_change_of_its_members():
    bank, nodes = Bank(), loops(np.arange(20))
    for _ in range(40):
        step(bank, COUNTS, counts(nodes, np.full(20, 5000.0)))
    doubled = np.r_[np.full(19, 10_000.0), 100_000]
    changes = step(bank, COUNTS, counts(nodes, doubled)).changes.change
    assert (np.abs(changes[:19]).max() < 0.5, changes[19] > 20) == (True, True)


def test_an_absent_count_is_judged_as_zero_and_a_new_one_has_been_zero():
    bank = Bank()
    for _ in range(40):
        step(bank, COUNTS, counts(loops(np.array([1])), np.array([30.0])))
    scored = step(bank, COUNTS, counts(loops(np.array([2])), np.array([30.0])))
    assert (scored.batch.figure.tolist(), scored.changes.change[0] == -scored.changes.change[1] < -9) == ([0, 30], True)


def test_the_usual_figure_is_the_mean_at_that_time_of_the_season():
    bank, rng = Bank(), np.random.default_rng(0)
    figures = rng.poisson([3, 50, 0.4], (30, 3)).astype(float)
    for season in figures:
        for slot, figure in enumerate(season):
            step(bank, COUNTS, counts(loops(np.arange(2)), np.array([figure, 9])), slot, slots=3)
    usual = [bank.table.usual("events", "node", slot)[1][0] for slot in range(3)]
    assert usual == pytest.approx(figures.mean(axis=0), rel=1e-4)


def test_a_family_of_pairs_stays_within_its_room_and_keeps_its_regulars(monkeypatch):
    monkeypatch.setattr(table, "MOST_PAIRS", 256)
    bank, regular = Bank(), pack(np.zeros(50, int), np.arange(1, 51))
    for t in range(300):
        passing = pack(np.ones(100, int), 100 * (t + 1) + np.arange(100))
        step(bank, PAIRS, counts(np.r_[regular, passing], np.full(150, 4.0)))
        assert len(bank.table.keys) <= 256 + 2
    assert np.isin(regular, bank.table.usual("events", "pair")[0]).all()


def test_renumbering_keeps_each_series_with_its_subject():
    bank = Bank()
    for slot in (0, 1, 0, 1):
        step(bank, COUNTS, counts(loops(np.arange(3)), np.array([10.0, 20, 30]) + slot), slot, slots=2)
    bank.table.renumber(np.array([1, -1, 0]))
    subjects, usual = bank.table.usual("events", "node", 1)
    assert (subjects.tolist(), usual.tolist()) == (loops(np.arange(2)).tolist(), [31, 11])


def test_the_usual_highest_is_the_ninth_decile():
    highest, ratios = Highest(), np.random.default_rng(0).uniform(0.5, 6, 300)
    for each in ratios:
        highest.add(np.array([2]), np.array([[each]]))
    assert highest.usual(np.array([2]), 1, np.zeros((1, 1))).item() == pytest.approx(np.quantile(ratios, 0.9), rel=0.05)


@pytest.mark.parametrize("budget", [0.01, 0.001])
@pytest.mark.parametrize(
    ("draw", "most"),
    [(lambda rng, n: rng.normal(size=(n, 300)).max(axis=1) / 3.2, 1), (lambda rng, n: 0.7 * (rng.pareto(6, n) + 1), 3)],
    ids=["highest of Gaussians", "Pareto"],
)
def test_the_bar_holds_the_budget_on_a_light_tail_and_comes_near_it_on_a_heavy_one(draw, most, budget):
    rng, calibration = np.random.default_rng(0), Calibration()
    for top in draw(rng, HISTORY):
        calibration.add(top)
    over = (draw(rng, 40_000) > calibration.bar(budget, 0).height).mean()
    assert 0.02 < over / (WINDOWS_A_PAGE * budget) < most


def test_a_false_page_raises_the_bar_past_it_until_it_is_taken_back_or_old():
    calibration = Calibration(tops=np.linspace(0.6, 1.3, HISTORY, dtype=np.float32))
    before = calibration.bar(0.001, 10)
    calibration.call_false(5, before.p_value(strength=1.2))
    assert 1.2 < calibration.bar(0.001, 10).height / before.height < 1.25
    assert calibration.bar(0.001, 6 + HISTORY) == before
    calibration.call_false(5, None)
    assert calibration.bar(0.001, 10) == before
