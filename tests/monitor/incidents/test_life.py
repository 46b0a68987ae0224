"""One fault is one incident, its headline is its strongest finding, and its ending is honest."""

import numpy as np
import pytest

from edgetide.monitor import Monitor, Settings
from edgetide.monitor import settings as settings_module
from tests.streams import at, calls, detect, events_of, fan_out, label, simulate
from tests.warmed import watch

TIMED = Settings(directed=True, unit="ms")


def incidents(frame, settings=TIMED):
    by_id = {}
    for alert in detect(frame, settings, weight="ms", failed="failed", type="port").alerts:
        by_id.setdefault(alert.incident, []).append(alert)
    return list(by_id.values())


def without(frame, vertex, first, last):
    kept = (np.array(frame["dst"]) != vertex) | (frame["ts"] < at(first, 0)) | (frame["ts"] >= at(last, 0))
    return {name: np.asarray(column)[kept] for name, column in frame.items()}


def test_two_unrelated_faults_in_one_window_are_two_incidents():
    found = incidents(calls(76, slow={"cache": range(70, 76)}, failing={"db": range(70, 76)}))
    assert sorted(own[0].summary.split(":")[0] for own in found) == ["cache is slow", "db is failing"]
    assert {own[0].window_start for own in found} == {label(70)}


def test_a_scan_by_the_caller_of_a_slow_service_is_an_incident_of_its_own():
    frame = calls(76, slow={"db": range(70, 76)})
    caller = frame["src"][list(frame["dst"]).index("db")]
    scan = [(t, caller, f"new{k}", 22, False) for t in range(70, 76) for k in range(40)]
    found = incidents(calls(76, slow={"db": range(70, 76)}, more=scan))
    assert sorted(own[0].vertices[0].id for own in found) == sorted(["db", caller])


def test_a_slow_service_is_found_when_its_durations_have_no_unit():
    (alerts,) = incidents(calls(76, slow={"db": range(70, 76)}), Settings(directed=True))
    assert (alerts[0].findings[0].measure, alerts[0].summary.split(":")[0]) == ("size", "db has heavier events")


def test_a_strong_culprit_leads_the_sentence_before_a_faint_change_of_the_network():
    rng = np.random.default_rng(1)
    time, (src, dst) = rng.uniform(0, 4800, 24_000), rng.integers(100, size=(2, 24_000))
    src[(time > 4200) & (time < 4230)] = 7  # it takes half of a window's events from the others
    assert detect({"time": time, "src": src, "dst": dst}, Settings(window="1m")).alerts[0].summary.startswith("#7 ")


def test_a_scan_and_all_that_it_does_to_the_totals_are_one_incident_with_only_its_edges():
    scan = [(t, "client1", f"new{k}", 22, True) for t in range(70, 80) for k in range(30)]
    (alerts,) = incidents(calls(92, more=scan))
    assert alerts[0].summary.startswith("client1 ")
    assert "on port 22, and every attempt failed" in alerts[0].summary
    assert {(edge.src, edge.dst[:3]) for alert in alerts for edge in alert.edges} == {("client1", "new")}
    assert not any(alert.totals for alert in alerts)


def test_the_headline_follows_the_strongest_finding_so_far():
    scan = [(70, "db", f"new{k}", 22, False) for k in range(12)]
    frame = calls(80, slow={"db": range(72, 75)}, more=scan)
    frame["ms"] = frame["ms"] * np.where(
        (np.array(frame["dst"]) == "db") & (frame["ts"] // 3600 == at(73) // 3600), 50, 1
    )
    result = detect(frame, TIMED, weight="ms")
    (entry,) = result._monitored.incident_history.by_incident.values()
    assert ("is slow" in entry.page.summary, entry.strongest.summary.startswith("db is slow")) == (False, True)
    assert entry.explanation.courses["db"].measure == "duration"
    assert "db is slow" in entry.resolution.summary if entry.resolution else "db is slow" in entry.latest.summary


def test_failing_calls_stay_open_until_they_recover_and_do_not_become_usual():
    (alerts,) = incidents(calls(145, failing={"db": range(60, 130)}))
    assert (alerts[-1].reason, alerts[-1].window_start >= label(130)) == ("recovered", True)
    assert alerts[-2].vertices[0].expected < 0.03


def test_a_dead_vertex_stays_open_in_silence_until_it_is_back():
    (alerts,) = incidents(without(calls(145), "cache", 60, 130))
    assert (alerts[-1].reason, label(130) <= alerts[-1].window_start) == ("recovered", True)
    assert [each for each in alerts if label(61 + Settings().relearn_after) <= each.window_start < label(130)] == []


def test_a_dead_vertex_that_is_forgotten_ends_as_removed(monkeypatch):
    monkeypatch.setattr(settings_module, "LONG_MEMORY", 40)
    (alerts,) = incidents(without(calls(110), "cache", 60, 110))
    assert (alerts[-1].reason, label(100) <= alerts[-1].window_start) == ("removed", True)


def test_a_dead_vertex_that_is_marked_as_expected_becomes_the_baseline():
    frame, monitor = without(calls(130), "cache", 60, 130), Monitor(Settings(directed=True))

    def feed(first, last):
        rows = np.flatnonzero((frame["ts"] >= at(first, 0)) & (frame["ts"] < at(last, 0)))
        rows = rows[frame["ts"][rows].argsort()]
        return monitor.feed(time=frame["ts"][rows], src=frame["src"][rows], dst=frame["dst"][rows]).alerts

    page = feed(0, 95)[0]
    monitor._network.mark_expected(page.incident, page.vertices, is_expected=True)
    assert [alert.reason for alert in feed(95, 130) if alert.status != "updated"] == ["new_baseline"]


@pytest.mark.parametrize(("length", "reason"), [(20, "recovered"), (23, "recovered"), (30, "new_baseline")])
def test_a_slow_spell_is_the_new_baseline_only_while_it_lasts(length, reason):
    (alerts,) = incidents(calls(105, slow={"db": range(60, 60 + length)}))
    assert (alerts[-1].reason, alerts[-1].window_start < label(60 + length)) == (reason, reason == "new_baseline")


def test_severity_ranks_harm():
    frame = calls(125, slow={"search": range(80, 84)}, failing={"db": range(100, 120)})
    is_early = (np.array(frame["dst"]) == "cache") & (frame["ts"] >= at(60, 0)) & (frame["ts"] < at(64, 0))
    frame["ms"], frame["failed"] = frame["ms"] * (1 + 2 * is_early), np.array(frame["failed"])
    frame["failed"] |= (np.array(frame["dst"]) == "db") & (frame["ts"] >= at(100, 0))
    worst = {own[0].vertices[0].id: own[-1].severity for own in incidents(frame)}
    assert worst == {"cache": "minor", "search": "major", "db": "critical"}


def test_a_habit_is_on_record_with_its_true_strength():
    run = watch(simulate(110)[0], *(fan_out(t, "v80") for t in (60, 84, 108)))
    window = run.windows[108]
    assert (list(run.pages()), window.state, window.p_value < 0.001) == ([60, 84], "normal", True)
    assert {(each.excuse, each.vertices[0]) for each in window.excused} == {("habit", "v80")}
    assert window.excused[0].strength > 1


@pytest.mark.parametrize(
    "night",
    [lambda day: [f"new{day}-{k}" for k in range(40)], lambda day: ["v1"] * 300 * 3**day],
    ids=["other partners", "ever larger"],
)
def test_what_has_other_partners_or_grows_each_night_is_no_habit(night):
    nights = [events_of([(at(60 + 24 * day), "v80", each) for each in night(day)]) for day in range(4)]
    assert list(watch(simulate(134)[0], *nights).pages()) == [60, 84, 108, 132]


def test_the_monitor_keeps_what_it_learned_when_the_traffic_grows_a_hundredfold():
    worm = [(at(t), f"v{k}", f"far{k}-{j}") for t in range(60, 63) for k in range(8) for j in range(2000)]
    run = watch(simulate(63)[0], events_of(worm))
    assert (list(run.pages()), run.windows[-1].warmup) == ([60], 1)


def test_new_edges_are_judged_in_the_first_window_after_a_gap():
    events = simulate(76)[0]
    run = watch(events[(events.time < at(70, 0)) | (events.time >= at(73, 0))], fan_out(73, "v80", count=80))
    assert {t: page.vertices[0].id for t, page in run.pages().items()} == {73: "v80"}
