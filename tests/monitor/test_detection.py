"""What the monitor pages for, what it does not, and whom it names."""

import re
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from edgetide.core import threads
from edgetide.core.simulation.traffic import Traffic
from tests import streams
from tests.streams import HOUR, SMALL, START, at, events_of, fan_out, ids, label, rows_of, simulate
from tests.warmed import watch

FAULTS = ["scan", "outage", "turnover", "rewire", "surge", "merge", "flood", "newcomer", "silence"]


def outside(events, first, last):
    return events[(events.time < at(first, 0)) | (events.time >= at(last, 0))]


@pytest.fixture(scope="module")
def healthy():
    return simulate(120)[0]


def test_each_fault_pages_once_with_its_channels_and_culprits():
    events, truth = simulate(260, {80 + 20 * k: fault for k, fault in enumerate(FAULTS)}, Traffic(200, 4, 18))
    run = watch(events)
    pages = run.pages()
    assert set(truth) <= set(pages) and len(pages) <= len(truth) + 1  # this stream has one page by chance
    for t, planted in truth.items():
        assert set(pages[t].channels) - ({"volume"} - set(planted.channels)) == set(planted.channels), planted.kind
        assert not planted.vertices or ids(pages[t]) == set(planted.vertices), planted.kind
        assert pages[t].edges
        assert pages[t].memory.dissolution_rate == pytest.approx(0.3, abs=0.02)
    assert (pages[180].communities[0].kind, pages[180].findings[0].measure) == ("merge", "mixing")
    assert {each.vertex for each in pages[140].communities if each.kind == "reassignment"} == set(truth[140].vertices)
    assert [alert.reason for _, alert in run.alerts if alert.status == "resolved"] == ["recovered"] * len(pages)
    assert all((w.state == "anomalous") == (w.score > w.threshold) for w in run.windows[50:])
    assert all(0 < w.formation.p_value <= 1 and w.joint.statistic > 0 for w in run.windows[10:])
    assert run.network.facts.communities()[1] == ["c1", "c2", "c3", "c4"]


@pytest.mark.parametrize(
    "change",
    [{"inequality": 1.0, "burst": 0.5}, {"churn": 0.5}, {"cycle": 0.7}, {"vertices": 6, "groups": 1, "degree": 2}],
    ids=str,
)
def test_healthy_networks_stay_near_the_budget(change):
    assert len(watch(simulate(300, traffic=replace(SMALL, **change))[0], false_alarms=0.004).pages()) <= 3


@pytest.mark.parametrize(
    "rows",
    [
        lambda t: [("a", "b")],
        lambda t: [("a", "b"), ("b", "c")][: 1 + t % 2],
        lambda t: [("a", "a")],
        lambda t: [(f"a{t}", f"b{t}")],
    ],
    ids=["unchanging", "blinking", "only loops", "all new"],
)
def test_degenerate_networks_are_normal_and_finite(rows):
    run = watch(events_of([(at(t), *pair) for t in range(80) for pair in rows(t)]))
    assert not run.alerts
    assert all(window.state == "normal" and np.isfinite(window.score) for window in run.windows[60:])


def test_a_lasting_change_pages_once_and_becomes_the_baseline():
    run = watch(simulate(190, {70: "regroup", 170: "scan"}, seed=1)[0])
    assert list(run.pages()) == [70, 170]
    assert [alert.reason for _, alert in run.alerts if alert.reason] == ["new_baseline", "recovered"]
    assert sum(window.new_baseline for window in run.windows) == 1


def test_an_open_incident_does_not_hide_a_new_culprit(healthy):
    lasting = [fan_out(t, "v80", first=40 * (t % 2)) for t in range(70, 80)]
    run = watch(healthy, *lasting, fan_out(75, "v85"))
    assert [ids(run.pages()[t]) for t in (70, 75)] == [{"v80"}, {"v85"}]


def test_an_ordinary_newcomer_is_no_incident(healthy):
    twin = [(t, "new", dst) for t, src, dst in rows_of(healthy) if src == "v5" and t > at(80, 0)]
    assert not watch(healthy, events_of(twin)).pages()


def test_direction_names_senders_and_receivers(healthy):
    inward = fan_out(90, "v81")
    run = watch(healthy, fan_out(70, "v80"), replace(inward, src=inward.dst, dst=inward.src), directed=True)
    assert [(v.id, v.role) for page in run.pages().values() for v in page.vertices] == [
        ("v80", "sender"),
        ("v81", "receiver"),
    ]


def test_a_flood_on_a_vertex_names_it_and_not_its_partners(healthy):
    heavier = [
        (t, src, dst, 200.0) for t, src, dst in rows_of(healthy) if "v7" in (src, dst) and t // HOUR == at(80) // HOUR
    ]
    (page,) = watch(healthy, events_of(heavier)).pages().values()
    assert (page.channels, ids(page)) == (["volume"], {"v7"})


@pytest.mark.parametrize("inset", [0, 0.4], ids=["whole windows", "from mid-window"])
def test_a_dead_feed_is_one_no_data_incident(healthy, inset):
    run = watch(outside(outside(healthy, 0, 0.7), 80 + inset, 86 + inset))
    assert [(alert.kind, alert.status) for _, alert in run.alerts] == [("no_data", "firing"), ("no_data", "resolved")]
    assert {window.state for window in run.windows[80 + (inset > 0) : 86]} == {"no_data"}
    assert run.windows[80].state == ("normal" if inset else "no_data")
    assert run.windows[86 + (inset > 0)].formed is None


@pytest.mark.parametrize("season", [None, "1d"])
def test_nights_that_are_usually_empty_are_normal(season):
    events = simulate(240)[0]
    run = watch(events[events.time % 86400 < 14 * HOUR], season=season)
    assert (list(run.pages()), list(run.pages("no_data"))) == ([], [14] if season else [14, 38])


def test_a_daily_job_follows_the_local_clock_across_daylight_saving():
    zone, start = ZoneInfo("Europe/Paris"), 1_710_979_200  # ten days before the clocks change
    events = simulate(24 * 15, start=start)[0]
    offset = (start - START) // HOUR
    hours = [t for t in range(offset, offset + 24 * 15) if datetime.fromtimestamp(at(t), zone).hour == 9]
    run = watch(
        events, *(fan_out(t, "v80") for t in hours), fan_out(hours[-2] + 6, "v80"), season="1d", timezone=zone.key
    )
    assert [t + offset for t in run.pages() if t > 24 * 6] == [hours[-2] + 6]


def test_maintenance_ignores_names_and_groups(healthy, tmp_path):
    (tmp_path / "names.csv").write_text("id,name\nv82,Mail relay\n")
    (tmp_path / "groups.csv").write_text("".join(f"v{k};team {k % 3}\n" for k in range(90)))
    scans = [fan_out(60, "v80"), fan_out(75, "10.1.2.3"), fan_out(90, "test-9"), fan_out(110, "v82")]
    files = {"names": tmp_path / "names.csv", "groups": tmp_path / "groups.csv"}
    run = watch(healthy, *scans, maintenance=[f"{label(59)}..{label(62)}"], ignore=["10.0.0.0/8", "test-*"], **files)
    assert list(run.pages()) == [110]
    assert run.pages()[110].summary.startswith("Mail relay (v82) ")
    assert [t for t, window in enumerate(run.windows) if window.maintenance] == [59, 60, 61]
    assert run.network.facts.communities()[1] == ["team 0", "team 1", "team 2"]


def test_an_anomaly_in_warm_up_is_dropped_from_the_baseline():
    run = watch(simulate(60, {20: "turnover"}, Traffic(strength=3))[0])
    assert label(20) in [dropped for window in run.windows for dropped in window.baseline_dropped]
    assert run.windows[-1].state == "normal"


def test_a_spoofed_flood_is_reported_within_the_limits(healthy):
    spoofed = events_of([(at(80, k / 30_000), f"s{k}", "v3") for k in range(30_000)])
    run = watch(healthy, spoofed, max_vertices=15_000)
    assert (ids(run.pages()[80]), run.pages()[80].communities) == ({"v3"}, [])
    assert list(run.pages()) == [80]
    assert run.windows[80].over_limit == {"max_vertices": 15_090}
    assert len(run.network.facts.ids) < 15_000


def test_an_outage_does_not_excuse_the_next_days(healthy):
    assert list(watch(outside(outside(healthy, 60, 72), 86, 96)).pages("no_data")) == [60, 86]


def test_maintenance_is_no_sign_of_recovery(healthy):
    lasting = [fan_out(t, "v80", first=40 * (t % 2)) for t in range(60, 78)]
    assert list(watch(healthy, *lasting, maintenance=[f"{label(63)}..{label(73)}"]).pages()) == [60]


@pytest.mark.parametrize("seed", range(6))
def test_wild_streams_give_finite_records_and_orderly_incidents(seed):
    rng, rows = np.random.default_rng(seed), []
    for t in range(90):
        count, size = int(rng.choice([0, 1, 40, 40, 40, 900])), int(rng.choice([2, 30, 30, 30, 500]))
        pairs, weights = rng.zipf(1.3, (count, 2)) % size, rng.choice([0, 1e-9, 1, 1, 1, 1e12], count)
        rows += [(at(t, rng.random()), f"v{a}", f"v{b}", w) for (a, b), w in zip(pairs, weights, strict=True)]
    settings = {"directed": seed % 2, "season": "4h" if seed % 3 else None, "warmup": 20, "relearn_after": 3}
    run = watch(events_of(rows), false_alarms=0.3, max_vertices=200, **settings)
    assert np.isfinite([window.score or 0 for window in run.windows]).all()
    lives = {}
    for _, alert in run.alerts:
        lives[alert.incident] = lives.get(alert.incident, "") + alert.status[0]
    assert lives
    assert all(re.fullmatch("(fu*r){0,2}|(fu*r)?fu*", life) for life in lives.values())
    assert {t for t, w in enumerate(run.windows) if w.state == "anomalous"} == {t for t, a in run.alerts if a.p_value}


def test_records_are_the_same_on_one_thread_and_on_several(monkeypatch):
    events = simulate(75, {62: "scan", 68: "merge"})[0]
    alone = streams.watch(events)
    monkeypatch.setattr(threads, "THREADS_FROM", 0)
    with threadpool_limits(2):
        together = streams.watch(events)
    assert alone.pages()
    assert (together.windows, together.records()) == (alone.windows, alone.records())


def test_a_stored_beginning_changes_no_record(healthy):
    parts = healthy[healthy.time < at(70, 0)], fan_out(65, "v80")
    whole = streams.watch(*parts)
    assert whole.pages()
    for run in (watch(*parts), watch(*parts)):
        assert (run.windows, run.records()) == (whole.windows, whole.records())
