"""The second promise: state that a released Edgetide stored opens, whole, and goes on."""

import json
import subprocess
from datetime import datetime
from pathlib import Path

import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.monitor import Monitor, Settings
from edgetide.monitor.state.shard import Shard, fingerprint, stored_progress
from edgetide.monitor.state.upgrades import migrations
from tests.monitor.state.upgrades.samples import LAST_WINDOW, NETWORK, SAVED_AT, SCAN_AT, Sample, send
from tests.monitor.state.upgrades.shape import stored_shape
from tests.services import WRITABLE, Topic, api, eventually
from tests.streams import HOUR, START, fan_out, read_lines, simulate

SCANNER = simulate(LAST_WINDOW, {SCAN_AT: "scan"}, NETWORK)[1][SCAN_AT].vertices[0]
HERE = Path(__file__).parent
SAMPLES = {f"{path.parent.name}/{path.stem}": Sample(path) for path in sorted(HERE.glob("format-*/*.zip"))}


def samples(on_kafka):
    chosen = {name: sample for name, sample in SAMPLES.items() if sample.recipe.on_kafka == on_kafka}
    assert chosen
    return pytest.mark.parametrize("sample", chosen.values(), ids=chosen)


def number(record):
    return int(datetime.fromisoformat(record["window_start"]).timestamp() - START) // HOUR


def unpack(sample, folder):
    folder.mkdir()
    for name, data in sample.stored.items():
        (folder / name).write_bytes(data)
    return folder


def check_continuation(sample, windows, alerts):
    """No new warm-up, no page but for the planted scan, and the open incident ends under its own id."""
    for network in sample.recipe.networks:
        own = [window for window in windows if window["network"] == network]
        assert number(own[0]) == SAVED_AT
        assert all(window["warmup"] == 1 and window["p_value"] is not None for window in own)
        assert [number(a) for a in alerts if a["network"] == network and a["status"] == "firing"] == [SCAN_AT]
    left_open = [alert["incident"] for alert in sample.alerts if alert["status"] == "firing"]
    assert len(left_open) == sample.recipe.open_incident
    assert [a["incident"] for a in alerts if a["reason"] == "recovered" and number(a) < SCAN_AT] == left_open


def test_the_stored_shape_changes_only_with_the_format_number():
    recorded = HERE / f"format-{migrations.FORMAT}/shape.txt"
    assert stored_shape() == recorded.read_text().splitlines(), "see monitor/state/upgrades/migrations.py"
    assert sorted(migrations.STEPS) == list(range(1, migrations.FORMAT))


@samples(on_kafka=False)
def test_a_released_state_directory_goes_on(sample, processes, tmp_path):
    unpack(sample, tmp_path / "state")
    lines = sample.next_events["default"].splitlines(keepends=True)
    if "--season" in sample.recipe.flags:  # after four days a season is still noisy, and only a wider scan stands out
        lines += as_json_lines(fan_out(SCAN_AT, SCANNER, count=60, first=100)).splitlines(keepends=True)
        lines.sort(key=lambda line: json.loads(line)["ts"])
    files = [word for name in ("state", "alerts", "windows") for word in (f"--{name}", tmp_path / name)]
    for part in (lines[:10], lines[10:]):  # the first run only opens the state and saves it in the present format
        (tmp_path / "events").write_bytes(b"".join(part))
        with (tmp_path / "events").open("rb") as events:
            assert processes.monitor("run", "-", *files, *sample.recipe.flags, stdin=events).wait(120) == 0
    check_continuation(sample, read_lines(tmp_path / "windows"), read_lines(tmp_path / "alerts"))


@pytest.mark.parametrize("name", [name for name, sample in SAMPLES.items() if sample.recipe.on_call])
def test_a_released_state_keeps_its_mutes_notes_and_unsent_messages(name, processes, webhook, tmp_path):
    stored = Monitor.load(unpack(SAMPLES[name], tmp_path / "state"))._monitored  # the API would hide an expired mute
    assert [(mute.vertex, mute.note) for mute in stored.network.controls.mutes] == [("printer-*", "retired")]
    flags = "--state", tmp_path / "state", "--notify", webhook.url
    worker = processes.monitor("run", "-", *flags, stdin=subprocess.PIPE, env=WRITABLE)
    assert eventually(lambda: webhook.received)[0]["kind"] == "missed"
    assert api(worker, "incidents")[1][0]["acknowledged"]
    worker.communicate()


def test_a_waiting_message_about_an_incident_of_format_1_gets_a_severity_and_keeps_its_receipts(monkeypatch):
    record = {"id": "1", "incident": "a", "status": "firing", "window_start": "2024", "severity": None, "since": None}
    to_format_4 = migrations.STEPS[3]

    def with_old_message(documents):
        documents["progress"]["notices"] = [{"record": record, "severity": "major", "done_with": ["1-mailto/ab"]}]
        return to_format_4(documents)

    monkeypatch.setitem(migrations.STEPS, 3, with_old_message)
    (notice,) = stored_progress(SAMPLES["format-3/on-call"].stored).notices
    assert (notice.record["severity"], notice.record["since"], notice.done_with) == ("major", "2024", ["1-mailto/ab"])


@samples(on_kafka=True)
def test_a_released_state_topic_goes_on(sample, cluster, processes):
    name, networks = sample.topic, sample.recipe.networks
    topic, state = Topic(cluster, name, len(networks)), f"{name}-{name}-state"
    with cluster.admin() as admin:
        compacted = {"num_partitions": len(networks), "configs": {"cleanup.policy": "compact"}}
        admin.create_topics({state: compacted}, wait_for_metadata=True)
    cluster.send(state, [(int(key.split("/")[0]), key.encode(), value) for key, value in sample.stored.items()])
    for partition, network in enumerate(networks):
        send(topic, partition, network, b"")
        send(topic, partition, network, sample.next_events[network])
    worker = processes.monitor(*topic.flags(), *sample.recipe.flags, "--windows-topic", f"{name}-windows")
    alerts = topic.settled_alerts()
    check_continuation(sample, [json.loads(each.value) for each in cluster.read(f"{name}-windows")], alerts)
    knows_its_topic = not name.startswith("format-1")  # so it sees that this is another, and ignores the saved offsets
    assert bool(worker.logged("topic_replaced")) == bool(worker.metric("events_rejected_total")) == knows_its_topic


def test_a_migration_works_on_plain_documents_and_is_saved_whole(monkeypatch):
    def rename_network(documents):
        assert documents["learned/old"]["vertices"]["last_seen"].shape == (90,)
        documents["progress"]["networks"] = ["new"]
        return {name.replace("/old", "/new"): document for name, document in documents.items()}

    def opened(store):
        return Shard(Settings(), fingerprint(Settings()), store)

    shard = opened({})
    list(shard.watch("old").network.feed_and_advance(simulate(12)[0]))
    store = shard.changes().put
    monkeypatch.setitem(migrations.STEPS, migrations.FORMAT, rename_network)
    monkeypatch.setattr(migrations, "FORMAT", migrations.FORMAT + 1)
    changes = opened(store).changes()
    store = {name: data for name, data in (store | changes.put).items() if name not in changes.delete}
    assert len(opened(store).watched["new"].network.facts.ids) == 90
