"""A running monitor, from its events to a webhook: through failures, restarts, reloads and a start from history."""

import json
import signal
import subprocess
import time

import pytest

from edgetide.connectors.text.writer import as_json_lines
from tests.services import QUICK, WRITABLE, api, eventually, fetch
from tests.streams import Present, read_lines

INCIDENT = [("anomaly", "firing"), ("anomaly", "updated"), ("anomaly", "resolved")]


def test_an_alert_outlasts_a_failing_receiver_and_a_crash(processes, webhook, tmp_path):
    stream, webhook.status = Present(56, scans=[28, 44]), 503
    url = webhook.url.replace("//", "//user:s3cret@") + "/s3cret?key=s3cret"
    flags = "run", "-", *Present.FLAGS, "--notify", url, "--state", tmp_path / "state", "--alerts", tmp_path / "alerts"
    first = processes.monitor(*flags, stdin=subprocess.PIPE, env=WRITABLE)
    first.feed(stream[:40])
    eventually(lambda: first.metric("notify_waiting") == 3 and first.metric("notify_failures_total") >= 2)
    assert first.metric("windows_total") >= 38
    assert api(first, "mutes", {"vertex": "v9", "for": "1d", "note": "backup"})[0] == 200
    assert first.logged("notify_failed")
    assert "s3cret" not in first.log + fetch(f"{first.url}/metrics")[1]
    first.kill()
    first.wait()
    assert not any(b"s3cret" in path.read_bytes() for path in (tmp_path / "state").iterdir())

    webhook.status = 200
    for events in (stream[40:], stream[:0]):
        last = processes.monitor(*flags, stdin=subprocess.PIPE)
        last.communicate(as_json_lines(events) if len(events) else b"", timeout=60)
    alerts = read_lines(tmp_path / "alerts")
    assert [alert["muted"] for alert in alerts] == [False] * 3 + [True] * 3
    assert [each | {"url": None} for each in webhook.received] == [alert | {"url": None} for alert in alerts[:3]]
    assert webhook.received[0]["url"].endswith(f"/incidents/{alerts[0]['incident']}")
    assert webhook.requests[-1].headers["Authorization"] == "Basic dXNlcjpzM2NyZXQ="


def test_marks_outlast_a_crash_and_can_be_undone(processes, tmp_path):
    flags, marks = ("run", "-", *Present.FLAGS, "--state", tmp_path / "state"), ("expected", "false_alarm")
    first = processes.monitor(*flags, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=WRITABLE)
    first.feed(Present(32, scans=[28]).events)
    path = "incidents/" + eventually(lambda: api(first, "incidents")[1])[0]["firing"]["incident"]
    assert [api(first, f"{path}/{mark}", {"note": mark})[0] for mark in marks] == [200, 200]
    first.kill()
    first.wait()

    second = processes.monitor(*flags, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=WRITABLE)
    saved = eventually(lambda: (answer := api(second, path))[0] == 200 and answer[1])
    assert [saved[mark]["note"] for mark in marks] == list(marks)
    undone = [api(second, f"{path}/{mark}", method="DELETE")[1] for mark in marks]
    assert [(each["expected"], each["muted"]) for each in undone] == [(None, True), (None, False)]
    assert undone[-1]["false_alarm"] is None


def test_history_pages_by_neither_route_and_a_reload_changes_the_receiver(processes, webhook, tmp_path):
    config, names = tmp_path / "c.toml", tmp_path / "names"
    config.write_text(f'notify = "{webhook.url}/old"\nnames = "names"\n')
    names.write_text("v7,printer\n")
    worker = processes.monitor(
        "run", "-", *Present.FLAGS, "--config", config, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    )
    worker.feed(Present(52, scans=[28, 40], ago=86400).events)
    (summary,) = eventually(lambda: webhook.received)
    assert (summary["kind"], summary["count"]) == ("missed", 2)
    assert (worker.metric("incidents_total", kind="anomaly"), worker.metric("incident_open", kind="anomaly")) == (2, 0)

    for count, (text, why) in enumerate(
        [("=", "TOML"), ('season = "1d"', "--season"), ('notify = "x://s3cret"', "1-x")], 1
    ):
        config.write_text(text)
        worker.send_signal(signal.SIGHUP)
        assert why in eventually(lambda count=count: worker.logged("reload_failed")[count - 1 :])[0]["why"]
    assert (worker.metric("config_reload_failed"), api(worker, "vertices/v7")[1]["name"]) == (1, "printer")
    config.write_text(f'notify = "major={webhook.url}/new"\nnames = "names"\n')
    names.write_text("v7,scanner\n")
    worker.send_signal(signal.SIGHUP)
    assert eventually(lambda: worker.logged("reloaded"))[0]["changed"] == ["notify"]
    assert (worker.metric("config_reload_failed"), api(worker, "vertices?q=SCAN")[1][0]["id"]) == (0, "v7")
    assert "s3cret" not in worker.log


@pytest.mark.parametrize("ago", [0, 86400])
def test_a_record_says_whether_it_is_history_and_where_its_page_is(processes, tmp_path, ago):
    flags = "run", "-", *Present.FLAGS, "--public-url", "https://edgetide.example/", "--alerts", tmp_path / "alerts"
    worker = processes.monitor(*flags, stdin=subprocess.PIPE)
    worker.communicate(as_json_lines(Present(40, scans=[28], ago=ago).events), timeout=60)
    alerts = read_lines(tmp_path / "alerts")
    assert [(each["status"], each["historical"]) for each in alerts] == [
        (status, ago > 0) for status in ("firing", "updated", "resolved")
    ]
    assert {each["url"] for each in alerts} == {f"https://edgetide.example/incidents/{alerts[0]['incident']}"}


@pytest.mark.parametrize(
    ("answer", "has_state", "status"), [(200, False, 0), (503, False, 1), (503, True, 0), (400, True, 1)]
)
def test_a_page_that_is_neither_delivered_nor_stored_fails_the_run(
    edgetide, webhook, monkeypatch, tmp_path, answer, has_state, status
):
    monkeypatch.setattr("edgetide.monitor.service.paging.retry_queue.FIRST_WAIT", 0.01)
    monkeypatch.setattr("edgetide.monitor.service.worker.FLUSH_AT_END", 1 if answer == 503 else 30)
    (tmp_path / "events").write_bytes(as_json_lines(Present(32, scans=[28]).events))
    webhook.status, state = answer, ["--state", tmp_path / "state"] * has_state
    with (tmp_path / "events").open() as events:
        monkeypatch.setattr("sys.stdin", events)
        flags = *Present.FLAGS, *state, "--notify", webhook.url, "--listen", "127.0.0.1:0"
        assert ("notifications_lost" in edgetide("run", "-", *flags, status=status)) == bool(status)


def test_run_goes_on_from_a_replay_exactly(edgetide, processes, tmp_path):
    stream, state = Present(48, scans=[24, 38]), ("--state", tmp_path / "state")
    for name, events in (("all", stream.events), ("old", stream[:34]), ("new", stream[34:])):
        (tmp_path / name).write_bytes(as_json_lines(events))
    edgetide("replay", tmp_path / "all", *Present.FLAGS, "--windows", tmp_path / "whole")
    edgetide("replay", tmp_path / "old", *Present.FLAGS, *state, "--windows", tmp_path / "parts")
    assert "--reset-state" in edgetide("replay", tmp_path / "old", *state, status=2)
    with (tmp_path / "new").open() as events:
        worker = processes.monitor("run", "-", *Present.FLAGS, *state, "--windows", tmp_path / "parts", stdin=events)
        assert worker.wait(60) == 0
    assert read_lines(tmp_path / "parts") == read_lines(tmp_path / "whole")[:46]


def test_a_shared_config_file_does_not_make_replay_write_a_state(edgetide, tmp_path):
    (tmp_path / "c.toml").write_text(f"state = {json.dumps(str(tmp_path / 'state'))}")
    (tmp_path / "events").write_text("ts,src,dst\n0,a,b\n")
    edgetide("replay", tmp_path / "events", "--config", tmp_path / "c.toml", status=2)
    assert not (tmp_path / "state").exists()


def test_on_kafka_from_a_seed_with_a_mute_and_an_outbox_that_move_to_the_standby(
    cluster, edgetide, processes, webhook, tmp_path
):
    stream, topic, webhook.status = Present(68, scans=[22, 36, 52]), cluster.topic(partitions=2), 500
    (tmp_path / "old").write_bytes(as_json_lines(stream[:32]))
    edgetide("replay", tmp_path / "old", *Present.FLAGS, "--state", tmp_path / "seed")
    flags = (
        *topic.flags(),
        *Present.FLAGS,
        *QUICK,
        "--idle",
        "1m",
        "--state",
        tmp_path / "seed",
        "--notify",
        webhook.url,
    )
    topic.send_events(stream[28:48])
    first = processes.monitor(*flags, env=WRITABLE)
    eventually(lambda: first.metric("notify_waiting") == 3)
    assert (first.metric("events_skipped_total"), first.metric("events_late_total")) == (len(stream[28:32]), 0)
    assert api(first, "mutes", {"vertex": "v?", "for": "1h"})[0] == 200
    first.kill()
    first.wait()
    webhook.status, second = 200, processes.monitor(*flags, env=WRITABLE)
    topic.send_events(stream[48:])
    assert [(alert["status"], alert["muted"]) for alert in topic.settled_alerts()] == [
        (status, muted) for muted in (False, True) for _, status in INCIDENT
    ]
    assert eventually(webhook.told) == INCIDENT
    assert (len(first.logged("seeded")), second.logged("seeded")) == (1, [])


def test_sighup_from_the_start_to_the_end_is_a_reload(processes):
    worker = processes.monitor("run", "-", stdin=subprocess.PIPE, env={"PYTHONPROFILEIMPORTTIME": "1"}, fresh=True)
    eventually(lambda: "pydantic" in worker.log)  # it is still importing
    worker.send_signal(signal.SIGHUP)
    eventually(lambda: '"reloaded"' in worker.log)
    worker.stdin.close()
    while worker.poll() is None:
        worker.send_signal(signal.SIGHUP)
        time.sleep(0.01)
    assert worker.wait() == 0


@pytest.mark.parametrize(
    "words",
    [
        "--schema-registry http://me:s3cret@registry",
        "--schema-registry me:s3cret@registry:8081",
        "--schema-registry http://me:s3cret/x@registry",
        "--schema-registry http://[s3cret]",
        "--oauth-token-url ftp://login/token?client_secret=s3cret",
        "--brokers me:s3cret@broker:9092",
        "--schema-registry-login me:s3cret",
        "--token=s3cret",
        "--config https://me:s3cret@host/edgetide.toml",
    ],
)
def test_no_error_holds_a_secret(edgetide, words):
    assert "s3cret" not in edgetide("run", *words.split(), status=2)
