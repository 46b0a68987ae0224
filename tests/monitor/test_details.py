"""Types and failures: what they catch, whom they blame, and that they neither page for noise nor grow."""

import numpy as np
import pytest

from edgetide.monitor import Monitor, Settings
from edgetide.monitor.detection import sightings
from tests.streams import at, calls, detect, label, read_lines

DIRECTED = Settings(directed=True)


def pages(frame, settings=DIRECTED, **columns):
    result = detect(frame, settings, **{"type": "port", "failed": "failed"} | columns)
    return [alert for alert in result.alerts if alert.status == "firing"]


def fed(monitor, frame, first, last, details=True):
    rows = np.flatnonzero((frame["ts"] >= at(first, 0)) & (frame["ts"] < at(last, 0)))
    rows = rows[frame["ts"][rows].argsort()]
    names = {"time": "ts", "src": "src", "dst": "dst"} | ({"type": "port", "failed": "failed"} if details else {})
    return monitor.feed(**{role: np.asarray(frame[name])[rows] for role, name in names.items()})


def test_a_scan_of_ports_is_told_as_one_and_its_failures_are_not_blamed_on_the_target():
    (page,) = pages(calls(72, more=[(70, "client3", "web", port, True) for port in range(1, 1001)]))
    assert (page.window_start, page.vertices[0].id) == (label(70), "client3")
    assert "1,000 ports" in page.summary or "999 ports" in page.summary


@pytest.mark.parametrize("directed", [True, False])
def test_remote_desktop_to_one_known_partner_pages(directed):
    frame = calls(130, more=[(t, "client3", "web", 3389, False) for t in range(120, 130)])
    (page,) = pages(frame, Settings(directed=directed))
    assert ("port 3389" in page.summary, page.types[0].name, page.types[0].share) == (True, "3389", 1)
    assert page.vertices[0].id == "client3" if directed else {each.id for each in page.vertices} == {"client3", "web"}


@pytest.mark.parametrize(
    ("failing", "culprit", "words"),
    [
        (["db"], "db", "db is failing"),
        (["db", "cart", "users", "web"], "db", "db is failing"),
        ([("web", "search")], "search", "search is failing"),
        ([("web", "search"), ("web", "cart"), ("web", "users")], "web", "web is failing: "),
    ],
    ids=["a service", "with all that wait for it", "one pair", "a caller"],
)
def test_failures_are_blamed_on_their_source(failing, culprit, words):
    (page,) = pages(calls(80, failing=dict.fromkeys(failing, range(70, 80))))
    assert (page.vertices[0].id, page.summary[: len(words)]) == (culprit, words)
    assert 0.2 < page.vertices[0].observed < 0.7
    assert page.vertices[0].expected == pytest.approx(0.01, abs=0.01)


def test_an_alert_that_something_else_raised_names_its_types():
    flood = calls(72, more=[(70, "batch", "db", 5432, False)] * 9000)
    sweep = calls(72, more=[(70, "client1", f"new{k}", 445, False) for k in range(30)])
    for frame, port in ((flood, "5432"), (sweep, "445")):
        page = pages(frame, Settings(directed=True, without=["types"]))[0]
        assert (page.types[0].name, f"on port {port}" in page.summary) == (port, True)


@pytest.mark.parametrize("value", [lambda rng: rng.integers(32768, 61000), lambda rng: f"/{rng.random()}"])
def test_ephemeral_ports_and_endless_values_neither_page_nor_grow_without_bound(value, monkeypatch):
    monkeypatch.setattr(sightings, "MOST_KEYS", 1000)
    rng, monitor, sizes, alerts = np.random.default_rng(0), Monitor(DIRECTED), [], []
    noise = [(t, "web", f"client{k}", value(rng), False) for t in range(160) for k in range(8) for _ in range(6)]
    frame = calls(160, more=noise)
    for first in (0, 80):
        alerts += fed(monitor, frame, first, first + 80).alerts
        sizes.append(len(monitor._network._state.learned.knowledge.types.keys))
    assert (alerts, max(sizes) <= 1000) == ([], True)


def test_they_can_be_switched_on_over_a_state_and_survive_a_restart(tmp_path):
    frame, monitor = calls(150, failing={"db": range(140, 150)}), Monitor(DIRECTED)
    assert not fed(monitor, frame, 0, 60, details=False).alerts
    assert not fed(monitor, frame, 60, 130).alerts
    monitor.save(tmp_path)
    went_on, restarted = (fed(each, frame, 130, 150) for each in (monitor, Monitor.load(tmp_path)))
    assert (went_on, went_on.alerts[0].vertices[0].id) == (restarted, "db")


def test_another_column_of_types_is_learned_anew_without_a_page(edgetide, monkeypatch, tmp_path):
    frame = calls(130)
    rows = sorted(zip(frame["ts"], frame["src"], frame["dst"], frame["port"], strict=True))
    for name, is_early in (("early", True), ("late", False)):
        lines = (f"{ts},{src},{dst},{port},op{port}\n" for ts, src, dst, port in rows if (ts < at(70)) == is_early)
        (tmp_path / name).write_text("ts,src,dst,port,op\n" + "".join(lines))
    flags = "--directed", "--state", tmp_path / "state"
    edgetide("replay", tmp_path / "early", *flags, "--type", "port")
    with (tmp_path / "late").open() as late:
        monkeypatch.setattr("sys.stdin", late)
        edgetide("run", "-", *flags, "--type", "op", "--listen", "127.0.0.1:0", "--windows", tmp_path / "windows")
    states = [window["state"] for window in read_lines(tmp_path / "windows")]
    assert (set(states), len(states) > 50) == ({"normal"}, True)


def test_the_chart_of_a_slow_service_shows_the_time_of_a_call_over_the_evidence():
    result = detect(calls(80, slow={"db": range(70, 80)}), Settings(directed=True, unit="ms"), weight="ms")
    (entry,) = result._monitored.incident_history.by_incident.values()
    course = entry.explanation.courses["db"]
    before, evidence = course.values[: -course.evidence], course.values[-course.evidence :]
    assert (course.measure, len(before) > 1, " ms; about " in entry.page.summary) == ("duration", True, True)
    assert max(before) < 2 * course.usual < min(evidence) / 3
    assert {(edge.dst, edge.change) for edge in entry.evidence} == {("db", "slower")}
