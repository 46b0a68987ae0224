"""`run --relearn`: other settings, and the same events, incidents and decisions."""

import signal
import subprocess
import time
from dataclasses import replace

import pandas as pd
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events
from edgetide.monitor import Monitor, Settings
from edgetide.monitor.archive import relearning, writing
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.network import Network
from edgetide.monitor.service import actions
from edgetide.monitor.service.actions import Noted
from edgetide.monitor.state.monitored import MonitoredNetwork
from tests.monitor.archive.test_archive import counts, true_counts
from tests.services import WRITABLE, api, eventually
from tests.streams import HOUR, at, during, events_of, fan_out, ids, office, read_lines, watch

LOOPS = events_of([(at(window), "h1", "h1") for window in range(130)])
CALM = Events.join([office(130), LOOPS]).in_time_order()
SWITCH = 103.5  # within the window of four hours that starts at 100


def with_scans(*windows, source="h3"):
    return Events.join([CALM, *(fan_out(each, source, first=40 * each) for each in windows)]).in_time_order()


class Live:
    """A network that archives its windows, and can be given other settings."""

    def __init__(self, path, events):
        self.path, self.events, self.outcomes, self._reached = path, events, [], 0
        self.monitored, self.writer = MonitoredNetwork(Network(Settings(warmup=20))), writing.Writer(path, "default")

    def until(self, window, archives=True):
        network, events = self.monitored.network, self.events[during(self.events, self._reached, window)]
        network.keep_contents()
        outcomes, self._reached = self.monitored.record(network.feed_and_advance(events)), window
        self.outcomes += self.writer.passing_on(outcomes, network, {}) if archives else outcomes
        return self

    def relearn(self, **settings):
        settings, self.outcomes = Settings(**{"window": "4h", "warmup": 20} | settings), []
        self.monitored = relearning.relearned(self.monitored, settings, {}, self.path, lambda: None)
        return self

    @property
    def alerts(self):
        return [alert for outcome in self.outcomes for alert in outcome.alerts]


def test_it_goes_on_as_if_it_had_always_had_the_new_window(tmp_path):
    live = Live(tmp_path, CALM).until(SWITCH).relearn().until(130)
    assert [each.window for each in live.outcomes] == watch(CALM, window="4h", warmup=20).windows[25:32]
    edges = CALM[CALM.src.to_numpy(False) != CALM.dst.to_numpy(False)]
    parts = [(0, 103, HOUR), (103, 104, HOUR), (104, 128, 4 * HOUR)]
    true = [true_counts(edges[during(edges, first, last)], length) for first, last, length in parts]
    assert counts(pd.read_parquet(tmp_path)) == true[0] | true[1] | true[2]
    records = [each.window for each in Archive.among([tmp_path]).windows()]
    assert sum(each.events for each in records) == during(CALM, 0, 128).sum()
    assert sum(each.self_loops for each in records) == 128


@pytest.mark.parametrize(
    ("scans", "source", "settings"),
    [
        (range(97, 110), "h3", {}),
        (range(101, 110), "stranger", {}),
        (range(97, 110), "h3", {"window": "1h", "directed": True}),
    ],
)
def test_an_incident_that_goes_on_keeps_its_id_and_does_not_page_again(tmp_path, scans, source, settings):
    live = Live(tmp_path, with_scans(*scans, source=source)).until(SWITCH)
    (page,) = (each for each in live.alerts if each.status == "firing")
    live.relearn(**settings).until(122)
    assert {(each.incident, each.since) for each in live.alerts} == {(page.incident, page.since)}
    assert [each.status for each in live.alerts[:2]] == ["updated"] * 2
    assert "firing" not in {each.status for each in live.alerts}


def test_an_incident_that_the_new_settings_do_not_see_is_resolved(tmp_path):
    live = Live(tmp_path, with_scans(*range(101, 130))).until(SWITCH)
    page = live.alerts[0]
    live.relearn(window="1h", min_weight=2).until(115)
    assert [(each.incident, each.status) for each in live.alerts] == [(page.incident, "resolved")]


def test_a_resolved_incident_in_the_open_window_does_not_page_again_but_a_new_one_does(tmp_path):
    events = Events.join([office(330), fan_out(265, "h3"), fan_out(318, "h3", first=40)]).in_time_order()
    live = Live(tmp_path, events).until(275.5)
    assert live.alerts[-1].status == "resolved"
    live.relearn(window="12h").until(330)
    assert {each.excuse for each in live.outcomes[0].window.excused} == {"reported"}
    assert [seconds(each.window_start) for each in live.alerts if each.status == "firing"] == [at(312, 0)]


def test_a_gap_in_the_archive_is_not_learned_as_an_outage(tmp_path):
    live = Live(tmp_path, CALM).until(90.5).until(101.5, archives=False).until(SWITCH).relearn().until(130)
    assert (live.alerts, [each.window.maintenance for each in live.outcomes[:2]]) == ([], [True, False])


def test_a_dead_feed_stays_one_incident(tmp_path):
    live = Live(tmp_path, CALM[~during(CALM, 101, 113)]).until(101)
    live.outcomes += live.writer.passing_on(
        live.monitored.record(live.monitored.network.advance((), 2.5 * HOUR)), live.monitored.network, {}
    )
    (page,) = live.alerts
    live.relearn().until(130)
    assert [(each.incident, each.status) for each in live.alerts] == [(page.incident, "resolved")]


def test_what_marks_taught_is_kept(tmp_path):
    live = Live(tmp_path, with_scans(60, 80, 113)).until(SWITCH)
    first, second = (each for each in live.alerts if each.status == "firing")
    actions.mark(live.monitored, first.incident, "false_alarm", Noted())
    actions.mark(live.monitored, second.incident, "expected", Noted())
    live.relearn().until(130)
    assert (live.alerts, ids(second)) == ([], {"h3"})
    assert {each.excuse for outcome in live.outcomes for each in outcome.window.excused} == {"habit"}
    assert live.monitored.network.learned.knowledge.calibration.false_pages == {at(60) // (4 * HOUR): first.p_value}


def test_only_what_the_models_remember_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(relearning, "HISTORY", 10)
    monkeypatch.setattr("edgetide.monitor.settings.LONG_MEMORY", 10)
    assert (
        Live(tmp_path, CALM).until(SWITCH).relearn(window="1h", directed=True).monitored.network.facts.windows_seen
        == 31
    )


@pytest.fixture
def run(processes, tmp_path):
    def run(*flags, events=CALM[:0], status=0, archive=tmp_path / "archive"):
        files = "--state", tmp_path / "state", "--archive", archive, "--alerts", tmp_path / "alerts"
        words = "run", "-", *files, "--warmup", 20, "--idle", "1h", *flags
        worker = processes.monitor(*words, stdin=subprocess.PIPE, env=WRITABLE)
        if status is not None:
            worker.communicate(as_json_lines(events) if len(events) else b"", timeout=60)
            assert worker.poll() == status, worker.log
        return worker

    return run


def test_on_standard_input_decisions_stay_and_the_pager_hears_the_end(run, webhook, tmp_path):
    events = Events.join([with_scans(101, 102), office(20, start=at(130, 0))])
    ahead = (time.time() - at(100, 0)) // (4 * HOUR) * 4 * HOUR
    events, before = replace(events, time=events.time + ahead), during(events, 0, SWITCH)
    worker = run("--notify", webhook.url, status=None)
    worker.feed(events[before])
    incident = eventually(lambda: webhook.received)[0]["incident"]
    assert api(worker, "mutes", {"vertex": "x", "for": "1d", "note": "backup"})[0] == 200
    assert api(worker, f"incidents/{incident}/acknowledged", {"note": "mine"})[0] == 200
    worker.stop()
    worker = run("--window", "4h", "--relearn", "--notify", webhook.url, status=None)
    worker.feed(events[~before])
    assert [each["note"] for each in api(worker, "mutes")[1]] == ["backup"]
    assert [each["acknowledged"]["note"] for each in api(worker, "incidents")[1]] == ["mine"]
    eventually(lambda: webhook.received[-1]["status"] == "resolved", 20)
    worker.stop()
    for told in (webhook.received, read_lines(tmp_path / "alerts")):
        assert {each["incident"] for each in told} == {incident}
        assert [each["status"] for each in told if each["status"] != "updated"] == ["firing", "resolved"]
    assert not run("--window", "4h", "--relearn").logged("relearning")


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_an_interrupted_relearn_leaves_the_old_state(run, tmp_path, ending):
    run(events=CALM)
    stored = {each.name: each.read_bytes() for each in (tmp_path / "state").iterdir()}
    worker = run("--directed", "--relearn", status=None)
    eventually(lambda: worker.logged("relearning"))
    worker.send_signal(ending)
    assert worker.wait(60) == (0 if ending == signal.SIGTERM else -ending)
    assert {each.name: each.read_bytes() for each in (tmp_path / "state").iterdir()} == stored


def test_what_cannot_be_relearned_is_refused_and_the_state_stays(run, tmp_path):
    run(events=CALM[during(CALM, 0, 6)])
    stored = {each.name: each.read_bytes() for each in (tmp_path / "state").iterdir()}
    assert "pass --relearn" in run("--window", "2h", status=2).log
    assert "pass the --archive" in run("--window", "2h", "--relearn", archive="", status=2).log
    assert "no past window" in run("--window", "2h", "--relearn", archive=tmp_path / "new", status=2).log
    for window in ("90m", "30m"):
        assert "whole multiple" in run("--window", window, "--relearn", status=2).log
    assert "cannot change --weight" in run("--weight", "bytes", "--relearn", status=2).log
    assert {each.name: each.read_bytes() for each in (tmp_path / "state").iterdir()} == stored


@pytest.mark.advised
def test_an_archive_with_other_settings_is_refused_before_any_event(run, tmp_path):
    run("--no-auto", events=CALM[during(CALM, 0, 3)])
    for flag in ("--auto", "--no-auto"):
        said = run("--weight", "bytes", "--state", tmp_path / "other", flag, status=2).log
        assert "--weight was unset and is now bytes" in said


@pytest.mark.advised
def test_a_replay_that_took_advice_is_relearned_and_keeps_the_new_settings(edgetide, run, tmp_path):
    (tmp_path / "events.jsonl").write_bytes(as_json_lines(CALM[during(CALM, 0, 60.5)]))
    files = "--state", tmp_path / "state", "--archive", tmp_path / "archive"
    edgetide("replay", tmp_path / "events.jsonl", *files, "--window", "1h", "--season", "1d")
    assert Monitor.load(tmp_path / "state").settings.directed
    assert run("--window", "1d", "--no-directed", "--relearn").logged("relearned")
    run(events=CALM)
    settings = Monitor.load(tmp_path / "state").settings
    assert (settings.window, settings.directed, settings.season) == ("1d", False, None)
    assert pd.read_parquet(tmp_path / "archive").events.sum() == during(CALM, 0, 120).sum() - 120
