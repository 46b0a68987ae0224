"""Ids that come once are forgotten first, and what is known of regular vertices stays."""

from collections import Counter

import numpy as np
import pytest

from edgetide.core.graph.edges import ends
from edgetide.core.graph.events import Events
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.state.shard import Shard, fingerprint
from edgetide.monitor.state.upgrades.format_2 import add_sightings
from edgetide.monitor.stream import forgetting
from tests.streams import at, events_of, fan_out, ids, parts, simulate, watch


def one_offs(windows, count, stay=1):
    """Ids that call on the first five vertices for `stay` windows in a row, from the first transition on."""
    calls = [(t + later, t, k) for t in range(1, windows) for later in range(stay) for k in range(count)]
    return events_of([(at(t), f"once-{first}-{k}", f"v{k % 5}") for t, first, k in calls if t < windows])


def visits(name, windows):
    return events_of([(at(t), name, "v7") for t in windows])


def follow(*streams, **settings):
    """Yield each window's outcome, with the ids that are known after it and the engine's state."""
    network = Network(Settings(**settings))
    for outcome in network.replay([Events.join(streams).in_time_order()]):
        yield outcome, set(network.facts.ids.to_pylist()), network._state.learned


def regular_ids(vertices):
    return set(vertices.ids.filter(vertices.last_seen - vertices.first_seen >= forgetting.VISIT).to_pylist())


@pytest.mark.parametrize("directed", [False, True])
def test_a_nightly_backup_is_not_pushed_out_of_a_full_table(directed):
    streams = simulate(130)[0], one_offs(130, 25), visits("backup", [10, 58, 106])  # a night of 48 windows
    refused = 0
    for t, (outcome, known, state) in enumerate(follow(*streams, max_vertices=1000, directed=directed)):
        assert "backup" in known or t < 58
        refused += outcome.window.over_limit.get("max_vertices", 0)
        assert len(known) <= 1000
        if t == 105:
            number = state.vertices.ids.to_pylist().index("backup")
            assert number in np.concatenate(ends(state.knowledge.pairs.keys)) // (1 + directed)
    assert not refused


@pytest.mark.parametrize(("stay", "settings"), [(1, {}), (3, {"directed": True, "season": "12h"})])
def test_one_offs_leave_oldest_first_and_are_counted(monkeypatch, stay, settings):
    monkeypatch.setattr(forgetting, "ROOM", 300)
    counted, met = Counter(), set()
    for t, (outcome, known, _) in enumerate(follow(simulate(80)[0], one_offs(80, 20, stay), **settings)):
        counted.update(outcome.forgotten)
        met |= known
        arrivals = {name: int(name.split("-")[1]) for name in met if name.startswith("once")}
        oldest_kept = min((arrivals[name] for name in known if name in arrivals), default=0)
        assert all(arrivals[name] <= oldest_kept for name in met - known)
        assert oldest_kept <= max(1, t - forgetting.VISIT)
        assert len(known) <= 90 + 20 * (forgetting.VISIT + stay) + 300
    assert counted == {"one_off": len(met - known)}
    assert counted["one_off"] > 1000


def test_one_offs_stay_while_there_is_room():
    assert not any(outcome.forgotten for outcome, _, _ in follow(simulate(70)[0], one_offs(70, 20)))


@pytest.mark.parametrize("stay", [1, 3])
def test_regular_newcomers_get_in_when_one_window_of_one_offs_overfills_the_table(stay):
    streams = simulate(70)[0], one_offs(70, 100, stay), visits("zebra", range(20, 70)), visits("zulu", [21, 50])
    for t, (outcome, known, _) in enumerate(follow(*streams, max_vertices=150)):
        assert len(known) <= 150
        assert "zebra" in known or t < 20 + forgetting.VISIT
        assert "zulu" in known or t < 50
        assert t < 20 or {f"v{k}" for k in range(90)} <= known
        assert set(outcome.forgotten) <= {"one_off"}


def test_a_one_off_stays_while_its_incident_is_open():
    streams = simulate(75)[0], one_offs(75, 50), fan_out(60, "scanner", count=80)
    run = [(each, "scanner" in known) for each, known, _ in follow(*streams, max_vertices=170)]
    (page,) = [alert for alert in run[60][0].alerts if alert.status == "firing" and "scanner" in ids(alert)]
    (end,) = [t for t, (each, _) in enumerate(run) for a in each.alerts if a.reason and a.incident == page.incident]
    assert all(is_known for _, is_known in run[60:end])
    assert not run[-1][1]


def test_a_restart_changes_nothing_that_is_forgotten():
    settings = Settings(max_vertices=300)
    events = Events.join([simulate(60)[0], one_offs(60, 40), visits("backup", [5, 45])]).in_time_order()

    def run(restarts):
        shard, records = Shard(settings, fingerprint(settings), {}), []
        for part in parts(events, 3):
            watched = shard.watch("default")
            records += [
                (each.window, each.forgotten) for each in watched.record(watched.network.feed_and_advance(part))
            ]
            shard = Shard(settings, fingerprint(settings), shard.whole({}).put) if restarts else shard
        return records, regular_ids(watched.network._state.learned.vertices)

    records, regulars = run(restarts=True)
    assert (records, regulars) == run(restarts=False)
    assert "backup" in regulars


def test_an_upgrade_from_format_2_tells_regulars_from_one_offs():
    """The counts are of the windows since a node was first learned from, fading over 500 and over 150."""
    partners, errors = np.zeros((2, 3, 3), np.float32)
    partners[:, 2], errors[:, 0] = [60, 2, 0], [0, 0, 40]
    normal = {"partners": {"totals": partners}, "volumes": {"loads": {"errors": {"rows": errors}}}, "delay": {}}
    stored = {"vertices": {"last_seen": np.array([70, 70, 70])}, "normal": normal, "windows_seen": 70}
    add_sightings(stored, roles=1, season=0)
    assert (70 - stored["vertices"]["first_seen"] >= forgetting.VISIT).tolist() == [True, False, True]


def test_one_offs_form_no_community_and_do_not_dull_the_monitor(monkeypatch):
    monkeypatch.setattr(forgetting, "ROOM", 300)
    run = watch(simulate(130)[0], one_offs(130, 100), fan_out(125, "v80"))
    placed = run.network.facts.ids.filter(run.network.facts.communities()[0] != UNPLACED)
    assert set(placed.to_pylist()) == {f"v{k}" for k in range(90)}
    assert {t: ids(page) for t, page in run.pages().items()} == {125: {"v80"}}
