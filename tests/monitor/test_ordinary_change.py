"""Successions, faults that recur, changes of the feed and bad starts. Each pages once at most, and hides nothing."""

from datetime import date

import numpy as np
import pytest

from edgetide.monitor.incidents.excuses.months import DAYS_OF_A_MONTH, in_earlier_months
from tests.streams import at, events_of
from tests.warmed import watch

SERVERS = [f"10.0.0.{k}" for k in range(1, 21)]


def office(count, seed=0):
    """Rows of three sites, whose clients each call five of the servers."""
    rng = np.random.default_rng(seed)
    pairs = [
        (f"10.{site}.0.{host}", str(server))
        for site in (1, 2, 3)
        for host in range(1, 25)
        for server in rng.choice(SERVERS, 5, replace=False)
    ]
    calls = rng.poisson(rng.uniform(1, 4, len(pairs)), (count, len(pairs)))
    return [(at(t, rng.random()), *pairs[k]) for t, k in np.argwhere(calls) for _ in range(calls[t, k])]


def renamed(rows, names, since):
    return [(t, names.get(a, a), names.get(b, b)) if t >= at(since, 0) else (t, a, b) for t, a, b in rows]


def silent(rows, prefix, first, last):
    """A prefix that ends with a dot stands for a subnet."""

    def is_silent(vertex):
        return vertex.startswith(prefix) if prefix.endswith(".") else vertex == prefix

    return [row for row in rows if not (at(first, 0) <= row[0] < at(last, 0) and any(map(is_silent, row[1:])))]


def scan(window, source):
    return [(at(window), source, f"10.2.0.{host}") for host in range(1, 25)]


def monitor(rows, **settings):
    return watch(events_of(rows), directed=True, **settings)


def named_first(run):
    return {t: page.part.name if page.part else page.vertices[0].id for t, page in run.pages().items()}


def successions(run):
    return [(each.old, each.new) for window in run.windows for each in window.successions]


@pytest.fixture(scope="module")
def rows():
    return office(150)


@pytest.fixture(scope="module")
def routine(rows):
    """Two clients have been replaced, and so replacement is routine from window 64 on."""
    return renamed(renamed(rows, {"10.1.0.1": "10.1.0.91"}, 60), {"10.1.0.2": "10.1.0.92"}, 62)


def later(run):
    return {t: name for t, name in named_first(run).items() if t > 70}


def test_the_first_replacement_is_one_page(rows):
    run = monitor(renamed(rows, {"10.0.0.3": "10.0.9.9"}, 80))
    assert (successions(run), [t for t, alert in run.alerts if alert.status == "firing"]) == ([], [80])


@pytest.mark.parametrize("since", [90, 90.5])
def test_a_routine_successor_inherits_without_a_page_and_is_missed_at_once_when_it_leaves(routine, since):
    run = monitor(silent(renamed(routine, {"10.0.0.3": "10.0.9.9"}, since), "10.0.9.9", 100, 150))
    assert (successions(run), later(run).get(100)) == ([("10.0.0.3", "10.0.9.9")], "10.0.9.9")
    if since == 90:
        assert (len(later(run)), {each.excuse for each in run.windows[90].excused}) == (1, {"successor"})


def test_a_succession_is_undone_when_the_old_id_returns(routine):
    returned = [row for row in routine if row[2] == "10.0.0.3" and row[0] >= at(100, 0)]
    assert later(monitor(renamed(routine, {"10.0.0.3": "10.0.9.9"}, 90) + returned)) == {100: "10.0.9.9"}


def test_a_newcomer_is_no_successor_while_the_old_id_is_still_there(routine):
    twin = [(t, src, "10.0.9.9") for t, src, dst in routine if dst == "10.0.0.3" and t >= at(90, 0)]
    run = monitor(routine + twin)
    assert (successions(run), later(run)) == ([], {90: "10.0.9.9"})


@pytest.mark.parametrize("settings", [{"directed": True, "fixed_ids": True}, {"directed": False}])
def test_with_fixed_ids_or_among_people_nobody_succeeds_anybody(routine, settings):
    run = watch(events_of(renamed(routine, {"10.0.0.3": "10.0.9.9"}, 110)), **settings)
    assert (successions(run), 110 in run.pages()) == ([], True)


def test_two_regular_vertices_that_swap_ids_page(rows):
    run = monitor(renamed(rows, {"10.0.0.3": "10.0.0.4", "10.0.0.4": "10.0.0.3"}, 80))
    assert not successions(run)
    assert next(iter(named_first(run).values())) in ("10.0.0.3", "10.0.0.4")


def test_passers_by_do_not_take_the_place_of_a_vertex_that_died(rows):
    visits = [(at(t + k), f"guest{t}", server) for t in range(145) for k in range(5) for server in SERVERS[:2]]
    regular = [(at(t), "probe", server) for t in range(100) for server in SERVERS[:2] * 8]
    run = monitor(rows + visits + regular)
    assert "probe" not in dict(successions(run))
    assert list(named_first(run).values()) == ["probe"]


def test_a_flapping_server_is_one_incident_that_pages_twice_and_hides_no_other_fault(rows):
    for first in range(70, 120, 14):
        rows = silent(rows, "10.0.0.3", first, first + 2)
    run = monitor(rows + scan(124, "10.0.0.3"))
    first, second, other = run.pages().values()
    assert (list(run.pages()), second.incident, other.vertices[0].test) == ([70, 84, 124], first.incident, "strangers")
    own = [alert for _, alert in run.alerts if alert.incident == first.incident]
    assert [each.status for each in own if each.status != "updated"] == ["firing", "resolved"] * 2
    assert (own[-1].flaps, own[-2].summary.endswith("It is flapping: it has happened 4 times")) == (3, True)


def test_a_flapping_feed_is_one_incident(rows):
    for first in (70, 77, 85, 91):
        rows = silent(rows, "10.", first, first + 2)
    alerts = [(t, alert.status, alert.flaps, alert.incident) for t, alert in monitor(rows).alerts]
    assert [alert[:3] for alert in alerts] == [
        (70, "firing", 0),
        (72, "resolved", 0),
        (77, "firing", 1),
        (85, "updated", 2),
        (91, "updated", 3),
        (101, "resolved", 3),
    ]
    assert len({alert[3] for alert in alerts}) == 1


def test_a_job_whose_start_varies_becomes_a_habit_and_pages_at_another_time():
    starts = [24 * day + hour for day, hour in enumerate([2, 1, 3, 1, 3, 2, 1], start=3)]
    jobs = [(at(t), "10.1.0.1", server) for t in [*starts, 230] for server in SERVERS[:6] * 100]
    assert named_first(monitor(office(235) + jobs)) == dict.fromkeys([*starts[:2], 230], "10.1.0.1")


@pytest.mark.parametrize(
    "dates",
    [
        ["2025-05-15", "2025-04-15", "2025-03-15"],
        ["2025-03-31", "2025-02-28", "2025-01-31"],
        ["2025-07-01", "2025-06-02", "2025-05-01"],  # the first working day
        ["2025-06-30", "2025-05-30", "2025-04-30"],  # the last working day
        ["2025-05-13", "2025-04-08", "2025-03-11"],  # the second Tuesday
        ["2025-05-30", "2025-04-25", "2025-03-28"],  # the last Friday
    ],
)
def test_the_same_day_of_earlier_months_is_found(dates):
    now, *earlier = (24 * (date.fromisoformat(each) - date(1970, 1, 1)).days + 5 for each in dates)
    assert earlier in [in_earlier_months(2, counting, 3600, now) for counting in DAYS_OF_A_MONTH]


def test_a_sensor_that_stops_is_named_by_its_subnet_and_faults_elsewhere_page(rows):
    run = monitor(silent(silent(rows, "10.3.", 70, 150), "10.0.0.3", 85, 150) + scan(76, "10.1.0.5"))
    assert named_first(run) == {70: "10.3.0.0/24", 76: "10.1.0.5", 85: "10.0.0.3"}
    assert run.pages()[70].summary.startswith("10.3.0.0/24 fell silent, in 24 vertices at once. ")


def test_the_return_of_a_sensor_ends_its_incident_and_opens_none(rows):
    assert named_first(monitor(silent(rows, "10.3.", 70, 120))) == {70: "10.3.0.0/24"}
    run = monitor(silent(rows, "10.3.", 70, 120) + scan(122, "10.3.0.5"))
    assert named_first(run) == {70: "10.3.0.0/24", 122: "10.3.0.5"}


def test_a_sensor_that_starts_is_named_and_a_scan_from_behind_it_pages(rows):
    run = monitor(silent(rows, "10.3.", 0, 70) + scan(110, "10.3.0.5"))
    assert named_first(run) == {70: "10.3.0.0/24", 110: "10.3.0.5"}


def test_a_scan_of_an_empty_subnet_is_the_doing_of_the_scanner(rows):
    run = monitor(rows + [(at(80), "10.1.0.5", f"10.7.0.{host}") for host in range(200)])
    assert named_first(run) == {80: "10.1.0.5"}


def test_a_flushed_backlog_is_one_page_after_that_of_the_outage(rows):
    run = monitor([(at(86, 0.1) if at(80, 0) <= t < at(86, 0) else t, a, b) for t, a, b in rows])
    assert (list(run.pages("no_data")), list(run.pages())) == ([80], [86])


def test_stragglers_are_not_the_warm_up(rows):
    stragglers = [(at(-80 + 2 * (k % 40)), a, b) for k, (_, a, b) in enumerate(rows[::1500])]
    with_them, alone = (monitor(each + silent(rows, "10.0.0.3", 90, 150)) for each in (stragglers, []))
    p_values = [[each.p_value or 0 for each in windows] for windows in (with_them.windows[80:], alone.windows)]
    assert p_values[0] == pytest.approx(p_values[1], rel=1e-3)
    assert named_first(with_them) == {170: "10.0.0.3"}


def test_a_flood_during_warm_up_does_not_hide_the_next(rows):
    _, client, server = rows[0]
    floods = [(at(t), client, server) for t in (30, 31, 32, 100) for _ in range(500)]
    assert named_first(monitor(rows + floods)) == {100: client}


def test_an_early_silence_does_not_keep_a_later_one_from_paging():
    beats = [(at(t), "probe", SERVERS[0]) for t in range(36)]
    run = monitor(silent(office(75) + beats, "10.0.0.3", 68, 150))
    assert named_first(run)[68] == "10.0.0.3"
