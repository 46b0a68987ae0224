"""The rule of forgetting on its own, over more windows and ids than a test could afford with the models."""

from collections import Counter

import numpy as np
import pyarrow as pa

from edgetide.monitor import Settings
from edgetide.monitor.stream import fingerprints, forgetting
from edgetide.monitor.stream.fingerprints import CLOCK, Fingerprints
from edgetide.monitor.stream.forgetting import Forgetting, Returns
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.vertices import Vertices

STEADY = [f"v{k}" for k in range(30)]


class Table:
    """Numbers and forgets vertices as the learner does."""

    def __init__(self, **settings):
        self.settings, self.vertices, self.returns, self.now = Settings(**settings), Vertices(), Returns(), 0
        self.rule, self.counted, self.lost = Forgetting(self.settings), Counter(), []

    def see(self, names):
        """Pass a window with these ids, and return those that were refused."""
        self.now += 1
        most = self.settings.max_vertices
        numbers = self.vertices.number([pa.array(names)], np.ones(len(names)), Patterns([]), most, self._make_room)
        size = len(self.vertices)
        self.rule.note(self.vertices, self.returns, np.isin(np.arange(size), numbers), self.now)
        facts = {"held": np.zeros(size, bool), "pairs": lambda: np.ones(size)}
        assert self.vertices.ids.take(numbers[numbers >= 0]).to_pylist() == np.array(names)[numbers >= 0].tolist()
        self._forget(self.rule.due(self.vertices, self.returns, self.now, **facts))
        return np.array(names)[numbers < 0].tolist()

    def _make_room(self, new, weights, present):
        facts = {"new": new, "weights": weights, "present": present, "held": np.zeros(len(present), bool)}
        leaving, admitted = self.rule.make_room(self.vertices, self.returns, self.now, **facts)
        return self._forget(leaving), admitted

    def _forget(self, leaving):
        self.counted += {reason: int(mask.sum()) for reason, mask in leaving.items()}
        gone = sum(leaving.values(), np.zeros(len(self.vertices), bool))
        self.lost += self.vertices.ids.filter(gone).to_pylist()
        self.rule.leave_fingerprints(self.vertices, self.returns, gone, self.now)
        self.vertices.keep(~gone)
        return ~gone


def test_nightly_jobs_in_one_minute_windows_stay_from_their_second_night(monkeypatch):
    monkeypatch.setattr(forgetting, "ROOM", 200)
    table, jobs = Table(window="1m"), [f"job{k}" for k in range(10)]
    for t in range(3 * 1440):
        table.see([*STEADY, f"once{t}", f"twin{t}", *jobs * (t % 1440 == 5)])
    assert [table.lost.count(job) for job in jobs] == [1] * 10
    assert set(table.counted) == {"one_off"}


def test_one_offs_do_not_hasten_the_end_of_an_absent_regular(monkeypatch):
    monkeypatch.setattr(forgetting, "ROOM", 200)
    table = Table()
    for t in range(700):
        table.see([*STEADY, f"once{t}", *["away"] * (t < 20)])
    assert table.counted["one_off"] > 400
    assert "away" not in table.lost


def test_regulars_that_are_long_gone_are_forgotten():
    table = Table()
    for t in range(525):
        table.see(STEADY if t < 20 else STEADY[:20])
        assert table.counted == ({"absent": 10} if t >= 520 else {})


def test_a_sparse_network_keeps_the_regulars_that_it_has_seen_once(monkeypatch):
    monkeypatch.setattr(forgetting, "ROOM", 500)
    table, rng = Table(), np.random.default_rng(0)
    for _ in range(300):
        table.see([f"v{k}" for k in rng.choice(8000, 80, replace=False)])
    assert len(table.vertices) > 7000
    assert len(table.lost) < 400  # in the first windows, before any has come back


def test_only_a_regular_displaces_a_regular_from_a_full_table():
    table = Table(max_vertices=30)
    for t in range(60):
        assert table.see([*(STEADY if t < 20 else STEADY[:25]), *[f"once{t}"] * (t > 0)]) == [f"once{t}"] * (t > 0)
    assert not table.counted
    refusals = [table.see([*STEADY[:25], "heir"]) for _ in range(20)]
    assert refusals == [["heir"]] * forgetting.VISIT + [[]] * (20 - forgetting.VISIT)
    assert set(table.counted) == {"crowded"}
    assert set(table.lost) <= set(STEADY[25:])


def test_fingerprints_give_the_first_and_last_sighting_across_a_turn_of_their_clock(monkeypatch):
    monkeypatch.setattr(fingerprints, "CHUNK", 4)
    prints, start = Fingerprints(), CLOCK - 3
    for step, names in enumerate([["a", "b"], ["a", "c"], ["d"], ["é", "b"], ["d"]]):
        prints.add(pa.array(names), np.full(len(names), start + step))
    first, last = prints.sightings(pa.array(["a", "b", "d", "é", "never"]), start + 9)
    assert ((first - start).tolist(), (last - start).tolist()) == ([0, 0, 2, 3, 9], [1, 3, 4, 3, 9])


def test_the_oldest_fingerprints_give_way_to_number_and_to_age(monkeypatch):
    monkeypatch.setattr(fingerprints, "CHUNK", 4)
    prints, names = Fingerprints(), pa.array([f"id{k}" for k in range(102)])
    for k in range(102):
        prints.add(names[k : k + 1], np.array([k]))
    assert np.flatnonzero(prints.sightings(names, 200)[0] < 200).tolist() == list(range(40, 102))
    prints.expire(200, horizon=99)
    assert np.flatnonzero(prints.sightings(names, 200)[0] < 200).tolist() == [101]
