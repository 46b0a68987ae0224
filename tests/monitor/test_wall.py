"""The figures that the metrics show while nothing pages."""

from collections import Counter
from dataclasses import replace

import pytest
from msgspec import structs

from edgetide.monitor import Settings
from edgetide.monitor.history.wall import NO_GROUP, Wall
from edgetide.monitor.network import Network
from edgetide.monitor.service.settings import WebSettings
from edgetide.monitor.service.telemetry.networks import NetworkMetrics
from edgetide.monitor.state.monitored import MonitoredNetwork
from tests.streams import during, simulate

EVENTS, _ = simulate(36, {33: "scan"})


def walls_of(events=EVENTS, is_live=True, **settings):
    """The network, and each window's outcome with its wall."""
    monitored = MonitoredNetwork(Network(Settings(warmup=20, **settings)))
    outcomes = monitored.record(monitored.network.replay([events]), is_live=is_live)
    return monitored, [(each, monitored.timeline.wall) for each in outcomes]


@pytest.mark.parametrize("directed", [False, True])
def test_ten_vertices_are_ranked_in_every_judged_window_on_the_scale_of_what_pages(directed):
    _, windows = walls_of(directed=directed)
    for outcome, wall in windows:
        strengths = [each.strength for each in wall.vertices]
        assert len({each.vertex for each in wall.vertices}) == (0 if outcome.window.state == "warming_up" else 10)
        assert strengths == sorted(strengths, reverse=True)
    assert all(0 < wall.vertices[0].strength < 1 for _, wall in windows[25:33])
    (alert,), top = windows[33][0].alerts, windows[33][1].vertices[0]
    assert (top.vertex, top.channel) == (alert.vertices[0].id, alert.vertices[0].channel)
    assert top.strength == pytest.approx(max(each.strength for each in alert.findings if each.vertices), rel=1e-3)


def test_the_papers_method_ranks_by_its_own_vertex_test():
    outcome, wall = walls_of(method="paper")[1][33]
    assert len({each.vertex for each in wall.vertices}) == 10
    assert (wall.vertices[0].vertex, wall.vertices[0].strength > 1) == (outcome.window.formation.top_vertex, True)


def test_a_replay_has_no_wall_and_the_same_records():
    live, replayed = walls_of()[1], walls_of(is_live=False)[1]
    assert [(each.window, each.alerts) for each, _ in live] == [(each.window, each.alerts) for each, _ in replayed]
    assert all(wall == Wall() and outcome.ranking is None for outcome, wall in replayed)


def test_a_window_without_data_keeps_the_vertices_and_scores_them_zero():
    _, windows = walls_of(EVENTS[~during(EVENTS, 30, 31)])
    assert windows[30][1].vertices == [replace(each, strength=0) for each in windows[29][1].vertices] != []


def test_the_busiest_groups_have_the_volume_of_their_members(tmp_path):
    last, volumes = EVENTS[during(EVENTS, 32, 33)], Counter()
    ids = sorted({*EVENTS.src.to_pylist(), *EVENTS.dst.to_pylist()})
    group_of = {vertex: f"g{k % 55}" for k, vertex in enumerate(ids[9:])}
    (tmp_path / "groups.csv").write_text("id,group\n" + "".join(f"{a},{b}\n" for a, b in group_of.items()))
    for src, dst, weight in zip(last.src.to_pylist(), last.dst.to_pylist(), last.weight, strict=True):
        for vertex in (src, dst):
            volumes[group_of.get(vertex, NO_GROUP)] += weight
    groups = walls_of(groups=tmp_path / "groups.csv")[1][32][1].groups
    assert (len(groups), groups[0].name) == (50, NO_GROUP)
    assert [each.observed for each in groups] == pytest.approx([volumes[each.name] for each in groups])
    assert sum(each.expected for each in groups) == pytest.approx(sum(each.observed for each in groups), rel=0.2)


def test_hidden_ids_leave_out_only_the_vertices():
    monitored, _ = walls_of()
    shown, hidden = (
        {name for name, *_ in NetworkMetrics().samples("default", monitored, WebSettings(hide_ids=hide), "")}
        for hide in (False, True)
    )
    assert shown - hidden == {"vertex_score"}


def test_every_incident_that_must_page_is_exported_however_many_others_there_are():
    (monitored, _), metrics = walls_of(), NetworkMetrics()
    entry = next(iter(monitored.incident_history.by_incident.values()))
    for number in range(60):
        page = structs.replace(entry.page, incident=str(number))
        monitored.update(own := replace(entry, page=page, resolution=None, muted=number >= 30))
        metrics.note(own, WebSettings())
    samples = metrics.samples("default", monitored, WebSettings(), "")
    assert [each[1][1] for each in samples if each[0] == "incident_open" and each[2]] == list(map(str, range(30)))
