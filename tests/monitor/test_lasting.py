"""Incidents that last, repeat, creep or are a silence, and the life cycle of an incident."""

from dataclasses import replace

import numpy as np
import pytest

from edgetide.core.graph.events import Events
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from tests.streams import (
    at,
    calls,
    during,
    events_of,
    fan_out,
    flood,
    heartbeats,
    ids,
    involving,
    label,
    simulate,
)
from tests.warmed import watch

CLOSED = Traffic(vertices=90, groups=6, degree=6, mixing=0.005)  # a vertex's group is its number modulo 6


@pytest.fixture(scope="module")
def closed():
    return simulate(112, traffic=CLOSED)[0]


def test_a_slow_scan_pages_within_twelve_windows_and_says_since_when(closed):
    targets = iter(k for k in range(90) if k % 6)
    scan = events_of([(at(t), "v0", f"v{next(targets)}") for t in range(90, 102) for _ in range(2)])
    ((t, page),) = [each for each in watch(closed, scan).pages().items() if each[0] >= 90]
    assert (91 < t < 102, ids(page), page.since) == (True, {"v0"}, label(90))
    assert "new partners" in page.summary
    assert f"Since 2024-01-04 18:00 that makes {page.findings[0].observed_since:.0f}, where" in page.summary


def test_a_new_ring_is_one_incident(closed):
    rng, members = np.random.default_rng(0), [f"v{7 * k}" for k in range(6)]
    ring = [(at(t), *pair) for t in range(90, 102) for pair in rng.permutation(members).reshape(3, 2).tolist()]
    run = watch(closed, events_of(ring))
    assert len([t for t in run.pages() if t >= 90]) == 1
    assert set(members[:1]) < set().union(*(ids(alert) for t, alert in run.alerts if t >= 90)) <= set(members)


def of_calls(frame):
    return events_of(list(zip(frame["ts"], frame["src"], frame["dst"], strict=True)))


def test_a_modest_flood_pages_if_it_lasts_and_not_if_it_is_short():
    more = [(t, "client3", "web", 443, False) for t in (70, *range(95, 107)) for _ in range(60)]
    ((t, page),) = watch(of_calls(calls(112, more=more)), directed=True).pages().items()
    assert (95 < t < 107, page.since, page.channels, page.vertices[0].id) == (True, label(95), ["volume"], "client3")


def test_one_attack_after_another_pages_each_time():
    starts = range(70, 260, 31)
    attacks = [flood(t, t + 10, "intruder", f"host{k % 2}", 300) for k, t in enumerate(starts)]
    run = watch(heartbeats(275), *attacks)
    assert [page.since for page in run.pages().values()] == list(map(label, starts))
    assert {alert.reason for _, alert in run.alerts} == {None, "recovered"}


def test_a_nightly_job_becomes_a_habit_of_that_host_alone():
    nights = [fan_out(t, "v80") for t in range(60, 160, 24)]
    run = watch(simulate(160)[0], *nights, fan_out(156, "v85"), fan_out(143, "v80"))
    assert {t: ids(page) for t, page in run.pages().items()} == {60: {"v80"}, 84: {"v80"}, 143: {"v80"}, 156: {"v85"}}


def test_a_host_that_stays_dead_pages_once_and_is_never_called_recovered():
    run = watch(heartbeats(190, down=lambda t, pair: t >= 130 and pair[0] == "host3"), directed=True)
    (page,) = run.pages().values()
    assert (ids(page), page.since) == ({"host3"}, label(130))
    assert [alert.reason for _, alert in run.alerts if alert.reason] == []


def test_where_small_hosts_keep_leaving_only_a_large_one_is_missed():
    def down(t, pair):
        return t >= 30 + 4 * int(pair[0][4:]) or (t >= 150 and pair[1] == "dns")

    pages = watch(heartbeats(165, hosts=90, down=down), directed=True).pages()
    assert [(t, page.vertices[0].id) for t, page in pages.items() if t >= 70] == [(150, "dns")]


def test_a_link_of_a_network_that_never_changes_is_missed():
    rows = [(at(t), f"a{k}", f"a{k + step}", 9.0) for t in range(125) for k in range(20) for step in (1, 2, 3, 4)]
    (page,) = (
        watch(events_of([row for row in rows if row[0] < at(110, 0) or row[1:3] != ("a7", "a9")])).pages().values()
    )
    assert ids(page) == {"a7", "a9"}


def test_a_pair_that_falls_silent_is_named_and_recovers_only_when_it_is_back():
    events = of_calls(calls(165))
    is_lost = during(events, 130, 150) & involving(events, "cart") & involving(events, "db")
    run = watch(events[~is_lost], directed=True)
    (page,) = run.pages().values()
    assert (ids(page), page.findings[0].observed) == ({"cart", "db"}, 0)
    assert [(t > 150, alert.reason) for t, alert in run.alerts if alert.reason] == [(True, "recovered")]


def test_a_busy_vertex_that_loses_most_of_its_volume_pages_at_once():
    events = heartbeats(75, hosts=40)
    thinned = np.where(during(events, 70, 71) & involving(events, "log"), 0.05, 1) * events.weight
    page = watch(replace(events, weight=thinned), directed=True).pages()[70]
    assert (page.vertices[0].id, page.vertices[0].test, page.channels) == ("log", "shortfall", ["volume"])


@pytest.mark.parametrize(
    ("slow", "waiting"),
    [
        ("db", [("orders", "db"), ("users", "db"), ("web", "orders"), ("web", "users"), ("client", "web")]),
        ("orders", [("orders", "db"), ("orders", "mail"), ("web", "orders"), ("client", "web")]),
    ],
)
def test_calls_that_turn_slow_name_the_slow_service_and_not_those_upstream(slow, waiting):
    rng, pairs = np.random.default_rng(0), {*waiting, ("users", "db"), ("orders", "mail"), ("web", "users")}
    pairs |= {("cron", f"job{k}") for k in range(20)}
    rows = [
        (at(t, rng.random()), *call, rng.lognormal(3, 0.5) * (15 if t >= 80 and call in waiting else 1))
        for t in range(90)
        for call in sorted(pairs)
        for _ in range(rng.poisson(4))
    ]
    run = watch(events_of(rows), directed=True, unit="ms")
    assert len(run.pages()) == 1
    assert {alert.vertices[0].id for _, alert in run.alerts if alert.vertices} == {slow}


def test_adding_ignore_at_a_restart_does_not_page():
    events = Events.join([heartbeats(170), flood(0, 170, "host1", "backup", 5000)]).in_time_order()
    first = Network(Settings())
    list(first.feed_ordered(events[events.time < at(125, 0)]))
    second = Network(Settings(ignore=["log", "backup"]), state=first._state)
    outcomes = list(second.replay([events[events.time >= at(125, 0)]]))
    assert [alert for outcome in outcomes for alert in outcome.alerts] == []
    assert {outcome.window.state for outcome in outcomes} == {"normal"}


def test_usual_is_never_more_than_the_network_has_had():
    events = simulate(72, {70: "surge"}, Traffic(vertices=150, strength=5))[0]
    run = watch(events, fan_out(70, "v80", count=75))
    page, most = run.pages()[70], max(window.formed or 0 for window in run.windows[:70])
    assert page.totals[0].expected <= most


def office(days, holidays=()):
    """Contacts that swell in the morning and fade in the evening, on working days only."""
    rng, rows = np.random.default_rng(0), []
    for day in (day for day in range(days) if day % 7 < 5 and day not in holidays):
        for hour, count in enumerate([4, 40, 60, 60, 60, 60, 60, 40, 12, 3][: rng.integers(9, 11)], 8):
            rows += [(at(24 * day + hour, rng.random()), *(f"p{k}" for k in rng.choice(25, 2))) for _ in range(count)]
    return events_of(rows)


@pytest.mark.parametrize("season", [None, "1d", "1w"])
def test_evenings_and_weekends_are_no_dead_feed(season):
    assert not watch(office(26), season=season).pages("no_data")


@pytest.mark.parametrize(
    ("season", "broken", "paged"), [(None, 16 * 24 + 12, 16 * 24 + 13), ("1w", 15 * 24 + 2, 15 * 24 + 14)]
)
def test_a_feed_that_breaks_pages_at_once_by_day_and_within_the_next_busy_hours_by_night(season, broken, paged):
    events = office(19)
    (page,) = watch(events[~during(events, broken, 18 * 24)], season=season).pages("no_data").values()
    assert label(broken) <= page.window_start <= label(paged)


def polls(count):
    """One host polls six others, 20 times each, early in every window."""
    rows = [(at(t, k / 400), "master", f"unit{k % 6}") for t in range(count) for k in range(120)]
    return events_of(rows)


def test_a_file_that_ends_in_the_middle_of_a_poll_does_not_page():
    assert not watch(polls(71)[:-118], directed=True).pages()


def test_a_poll_that_is_cut_short_before_the_end_of_the_file_pages():
    events = polls(72)
    assert min(watch(events[: 70 * 120 + 2], events[71 * 120 :], directed=True).pages()) == 70
