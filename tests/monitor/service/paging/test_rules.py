"""Which incidents reach a pager, and what people on call can do about them."""

import time

import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor.network import Network
from edgetide.monitor.service import actions
from edgetide.monitor.service.paging.rules import notices_of
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Progress
from tests.streams import at, during, events_of, label, simulate

CALM = simulate(60)[0]


def scan(window, source="v7"):
    return events_of([(at(window), source, f"v{(k + 37 * window) % 80 + 10}") for k in range(40)])


def wide_scan(window):
    return events_of([(at(window), "v7", f"far{window}-{k}") for k in range(1000)])


def flood(window):
    return events_of([(at(window), "v1", "v2")] * 3000)


class Desk:
    """A monitor whose wall clock the test sets, with all that it would send."""

    def __init__(self, monkeypatch, *faults, calm=CALM, **settings):
        self.events, self.reached, self.now = Events.join([calm, *faults]).in_time_order(), 0, at(0)
        self.monitored, self.progress, self.alerts = (
            MonitoredNetwork(Network(Settings(warmup=20, **settings))),
            Progress({}),
            [],
        )
        monkeypatch.setattr(time, "time", lambda: self.now)

    def run(self, until, is_live=True):
        """Judge the windows before `until`, each as it ends, or else all at the end."""
        for window in range(self.reached, until + 1):
            self.now = at(window if is_live else until, 0.1)
            part = self.events[during(self.events, window - 0.9, window + 0.1)]
            outcomes = (
                self.monitored.network.feed_ordered(part)
                if len(part)
                else self.monitored.network._close(self.monitored.network.calendar.index(at(window)))
            )
            for outcome in self.monitored.record(outcomes):
                self.alerts += outcome.alerts
                self.progress.notices += notices_of(
                    outcome, self.monitored, self.progress.missed, self.now, is_idle=False
                )
        self.reached = until + 1
        return self

    def sent(self, least="minor", is_program=True):
        records = (record for notice in self.progress.notices for record in notice.records_for({"": least}, is_program))
        return [(record["status"], record["window_start"]) for record in records]

    def pages(self):
        return [window for status, window in self.sent() if status == "firing"]

    def mute(self, vertex, length="1w"):
        return actions.begin("mutes", actions.MuteRequest(vertex=vertex, **{"for": length}), [self.monitored], "m1")

    @property
    def latest(self):
        return list(self.monitored.incident_history.by_incident)[-1]


@pytest.fixture
def desk(monkeypatch):
    return lambda *faults, **settings: Desk(monkeypatch, *faults, **settings)


def test_a_program_gets_every_record_and_a_person_only_news(desk):
    run = desk(*map(scan, range(30, 33))).run(45)
    assert run.sent() == [(alert.status, alert.window_start) for alert in run.alerts]
    assert [alert.severity for alert in run.alerts[:3]] == ["minor"] * 3
    assert [status for status, _ in run.sent(is_program=False)] == ["firing", "resolved"]
    assert run.sent("major") == []


def test_an_incident_that_grows_reaches_a_stricter_receiver_as_a_page(desk):
    run = desk(*map(scan, range(30, 34)), *map(wide_scan, range(34, 42))).run(55)
    grown = next(alert.window_start for alert in run.alerts if alert.severity == "critical")
    assert run.sent("critical")[:2] == [("firing", label(30)), ("updated", grown)]
    assert run.sent("critical", is_program=False) == [("firing", grown), run.sent()[-1]]
    assert run.sent(is_program=False)[-2] == ("updated", grown)


def test_history_is_summed_up_and_only_what_goes_on_pages(desk):
    run = desk(scan(25), *(scan(window, "v8") for window in range(40, 48))).run(48, is_live=False)
    assert run.pages() == [label(40)]
    summary = run.progress.missed.notice().record
    assert (summary["kind"], summary["count"], summary["incidents"][0]["window_start"]) == ("missed", 1, label(25))


@pytest.mark.parametrize(("back_at", "pages"), [(45, []), (60, [label(30)])], ids=["is back", "is still dead"])
def test_a_feed_that_died_long_ago_pages_only_if_it(desk, back_at, pages):
    run = desk(calm=CALM[~during(CALM, 30, back_at)])
    list(run.monitored.record(run.monitored.network.feed_ordered(CALM[during(CALM, 0, 29.1)])))
    run.reached, run.now = 30, at(45)
    if back_at == 45:
        run.monitored.network.feed(CALM[during(CALM, 45, 45.1)])
        run.events = run.events[:0]
    assert run.run(45, is_live=False).pages() == pages


@pytest.mark.parametrize(("pattern", "pages"), [("v[67]", [40, 50]), ("v[6-9]", [50]), ("v2", [30, 40]), ("*", [])])
def test_a_mute_covers_its_vertices_and_their_pairs_and_no_others(desk, pattern, pages):
    run = desk(scan(30, "v6"), *(scan(40, each) for each in ("v7", "v8", "v9")), flood(50)).run(25)
    run.mute(pattern)
    assert run.run(58).pages() == list(map(label, pages))
    assert {a.window_start: a.muted for a in run.alerts if a.status == "firing"} == {
        label(t): t not in pages for t in (30, 40, 50)
    }


def test_an_incident_pages_when_its_mute_runs_out_and_is_resolved_though_muted_again(desk):
    run = desk(*map(scan, range(30, 40))).run(29)
    run.mute("v7", "5h")
    assert run.run(34).sent() == []
    assert run.run(37).pages() == [label(30)]
    run.mute("v7")
    before = len(run.sent())
    assert [status for status, _ in run.run(55).sent()[before:]] == ["resolved"]


def test_after_an_acknowledgement_people_hear_only_the_end(desk):
    run = desk(*map(scan, range(30, 42))).run(32)
    actions.mark(run.monitored, run.latest, "acknowledged", actions.Noted(note="on it"))
    assert [status for status, _ in run.run(55).sent(is_program=False)] == ["firing", "resolved"]


@pytest.mark.parametrize("marked_at", [31, 38], ids=["while open", "afterwards"])
def test_what_is_expected_does_not_page_again_but_more_does(desk, marked_at):
    run = desk(scan(30), scan(44), scan(52, "v8"), flood(56)).run(marked_at)
    actions.mark(run.monitored, run.latest, "expected", actions.Noted())
    assert run.run(58).pages() == [label(30), label(52), label(56)]


def test_what_is_no_longer_expected_pages_again(desk):
    run = desk(scan(30), scan(50)).run(40)
    for request in (actions.Noted(), None):
        entry = actions.mark(run.monitored, run.latest, "expected", request)
        assert entry.muted == bool(entry.expected) == bool(request)
    assert run.run(56).pages() == [label(30), label(50)]


def test_a_false_alarm_is_muted_and_hides_no_clear_fault(desk):
    run = desk(scan(30), scan(50)).run(31)
    actions.mark(run.monitored, run.latest, "false_alarm", actions.Noted())
    statuses = [status for status, _ in run.run(60).sent()]
    assert (statuses[:2], run.pages()) == (["firing", "resolved"], [label(30), label(50)])


def test_maintenance_may_recur_or_be_started_and_ended(desk):
    run = desk(*map(scan, (27, 33, 42, 51)), maintenance=["0 3 * * * for 90m"]).run(32)
    period = actions.begin("maintenance", actions.MaintenanceRequest(**{"for": "1d"}), [run.monitored], "m2")
    assert actions.end("maintenance", period.id, [run.run(35).monitored])
    assert run.run(58).pages() == [label(42)]
