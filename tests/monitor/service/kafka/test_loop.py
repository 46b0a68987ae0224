"""`edgetide run` on a real Apache Kafka broker."""

import json
import random
import signal
import time
from datetime import UTC

import numpy as np
import pytest
from kafka import TopicPartition

from deploy.broker.broker import Broker
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_files
from edgetide.core.graph.events import Events
from tests.services import QUICK, Cluster, eventually, fetch, need
from tests.streams import at, parts, read_lines, simulate, watch

PLAN = {60: "scan", 75: "outage", 90: "flood", 100: "gap", 101: "gap", 115: "merge", 130: "scan"}


@pytest.fixture(scope="module")
def stream(shared):
    """Events, and the alerts of an undisturbed run."""
    events, _ = simulate(145, PLAN)
    expected = shared.value("stream", lambda: watch(events).records())
    assert sum(alert["status"] == "firing" for alert in expected) >= 5
    return events, expected


@pytest.fixture
def own_cluster(tmp_path):
    need("java", "mvn")
    with Broker(tmp_path) as broker:
        yield Cluster(broker)


def test_school_contacts_on_four_partitions_give_the_alerts_of_replay(cluster, processes, data, edgetide, tmp_path):
    source, detection = data / "primaryschool/primaryschool.csv.gz", ["--window", "5m", "--false-alarms", "0.01"]
    edgetide("replay", source, *detection, "--alerts", tmp_path / "alerts.jsonl")
    expected, topic = read_lines(tmp_path / "alerts.jsonl"), cluster.topic(4)
    assert {alert["kind"] for alert in expected} == {"anomaly", "no_data"}
    events = Events.join(list(read_files([str(source)], InputOptions(), UTC, ReadSummary())))
    topic.send_events(events, each=1)
    worker = processes.monitor(*topic.flags(), *detection, *QUICK, fresh=True)
    prometheus = processes.prometheus(worker)
    assert topic.settled_alerts() == expected
    eventually(lambda: prometheus.values("edgetide_events_total") == [125_773])
    assert prometheus.values("edgetide_events_late_total") == [0]
    assert len(prometheus.values('edgetide_score{channel=~"formation|dissolution|volume"}')) == 3
    worker.stop()


def test_kill_at_random_moments(cluster, processes, stream):
    events, expected = stream
    topic, rng = cluster.topic(), random.Random(1)
    eighths = parts(events, 8)
    for settled, interrupted in zip(eighths[::2], eighths[1::2], strict=True):
        topic.send_events(settled)
        worker = processes.monitor(*topic.flags(), *QUICK)
        topic.settled_alerts()
        topic.send_events(interrupted)
        time.sleep(rng.uniform(0, 0.6))
        worker.kill()
    worker = processes.monitor(*topic.flags(), *QUICK)
    assert topic.settled_alerts() == expected
    eventually(lambda: worker.metric("warmup_ratio") == 1)
    assert worker.metric("windows_total") < 30  # it did not start over


def test_broker_restart_is_not_silence(own_cluster, processes):
    events, _ = simulate(145, PLAN, window="5s")
    topic, (first, second) = own_cluster.topic(), parts(events, 2)
    worker = processes.monitor(*topic.flags(), "--window", "5s", "--save-every", "0.3s", "--idle", "8s")
    topic.send_events(first)
    eventually(lambda: worker.metric("windows_total") > 60)
    own_cluster.broker.stop()
    eventually(lambda: worker.metric("phase", phase="broker_lost"))
    assert (fetch(f"{worker.url}/readyz")[0], fetch(f"{worker.url}/healthz")[0]) == (503, 200)
    time.sleep(12)  # longer than --idle and a window
    own_cluster.broker.start()
    topic.send_events(second)
    expected = watch(events, window="5s").records()
    assert topic.settled_alerts()[: len(expected)] == expected


def test_a_frozen_owner_is_replaced_and_fenced(cluster, processes, stream):
    events, expected = stream
    topic, (first, second, third) = cluster.topic(), parts(events, 3)
    owner = processes.monitor(*topic.flags(), "--save-every", "20s")
    eventually(lambda: owner.logged("assigned"))
    standby = processes.monitor(*topic.flags(), *QUICK)
    eventually(lambda: standby.metric("phase", phase="standby"))
    topic.send_events(Events.join([first, second]))
    eventually(lambda: owner.metric("windows_total") > 62)
    owner.send_signal(signal.SIGSTOP)  # with work in hand that it has not committed
    topic.settled_alerts()
    assert standby.metric("windows_total") > 0
    assigned = len(owner.logged("assigned"))
    owner.send_signal(signal.SIGCONT)
    eventually(lambda: len(owner.logged("assigned")) > assigned)
    topic.send_events(third)
    assert topic.settled_alerts() == expected


def test_networks_move_with_their_state_as_workers_join_and_leave(cluster, processes):
    topic, names = cluster.topic(2), ["paris", "lyon", 'nice "côte"']
    streams = {name: simulate(100, {55 + 9 * k: "scan", 88: "flood"}, seed=k)[0] for k, name in enumerate(names)}

    def send(third):
        for k, (name, events) in enumerate(streams.items()):
            topic.send_events(parts(events, 3)[third], partitions=[k % 2], key=name.encode())

    flags = [*topic.flags(), "--keyed", "--save-every", "0.3s"]
    send(0)
    first = processes.monitor(*flags)
    eventually(lambda: first.metric("windows_total"))
    second = processes.monitor(*flags)
    eventually(lambda: second.logged("assigned"))
    send(1)
    eventually(lambda: second.metric("windows_total"))
    send(2)
    first.stop()
    alerts = topic.settled_alerts()
    for name, events in streams.items():
        expected = watch(events, network=name).records()
        assert len(expected) >= 4
        assert [alert for alert in alerts if alert["network"] == name] == expected


def test_bad_messages_take_no_good_lines_and_an_empty_partition_does_not_block(cluster, processes, stream):
    events, expected = stream
    topic, good = cluster.topic(3), json.dumps({"ts": at(0), "src": "v1", "dst": "v1"}).encode()
    bad = {
        b"not json": "bad_json",
        None: "tombstone",
        b'{"ts": 1, "src": "a"}': "missing_field",
        b'{"ts": "NaN", "src": "a", "dst": "b"}': "bad_time",
        b'{"ts": 1, "src": "\xff", "dst": "b"}': "bad_utf8",
        b'{"a":' * 5000: "too_deep",
    }
    future = json.dumps({"ts": 4_070_908_800, "src": "a", "dst": "b"}).encode()
    topic.send((0, b"key", value) for value in [*bad, good + b"\n{broken\n" + good, future])
    topic.send_events(events, partitions=[0, 1])
    worker = processes.monitor(*topic.flags(), *QUICK, "--dead-letter-topic", f"{topic.name}-dead")
    eventually(lambda: topic.alerts() == expected)
    topic.settled_alerts()
    dead = [(m.value, dict(m.headers)["reason"].decode()) for m in cluster.read(f"{topic.name}-dead")]
    assert sorted(dead, key=str) == sorted([*bad.items(), (b"{broken", "bad_json")], key=str)
    assert worker.metric("events_total") == len(events) + 3
    assert worker.metric("events_rejected_total", reason="stray_time") == 1
    assert len(worker.logged("rejected")) == 7  # one for each reason


def test_a_quiet_topic_raises_no_data(cluster, processes):
    topic = cluster.topic(2)
    topic.send_events(simulate(20, window="1s")[0])
    worker = processes.monitor(*topic.flags(), "--window", "1s", *QUICK)
    assert [(alert["kind"], alert["status"]) for alert in eventually(topic.alerts)] == [("no_data", "firing")]
    assert worker.metric("incident_open", kind="no_data") == 1


def test_offsets_lost_to_retention_are_no_data_not_dissolution(cluster, processes):
    events, _ = simulate(100, {90: "scan"})
    topic, cuts = cluster.topic(2), np.searchsorted(events.time, [at(60, 0), at(70, 0)])
    first, second, third = (events[rows] for rows in np.split(np.arange(len(events)), cuts))
    topic.send_events(first)
    worker = processes.monitor(*topic.flags(), *QUICK)
    topic.settled_alerts()
    worker.stop()
    topic.send_events(second)
    with cluster.admin() as admin:
        admin.delete_records({TopicPartition(topic.name, 0): -1})
    topic.send_events(third)
    worker = processes.monitor(*topic.flags(), *QUICK)
    pages = [(a["kind"], a["window_start"][8:13]) for a in topic.settled_alerts() if a["status"] == "firing"]
    assert pages == [("no_data", "03T11"), ("anomaly", "04T18")]
    assert worker.metric("messages_lost_total") == worker.logged("messages_lost")[0]["count"] > 0


def test_state_that_does_not_fit_or_is_damaged_is_refused_until_reset(cluster, processes):
    topic = cluster.topic(1)
    topic.send_events(simulate(12)[0])
    worker = processes.monitor(*topic.flags(), *QUICK)
    topic.settled_alerts()
    worker.stop()
    other = processes.monitor(*topic.flags(), "--window", "10m", fresh=True)
    assert other.wait(60) == 2
    assert "--window was 3600s and is now 600s" in other.log
    cluster.send(f"{topic.name}-{topic.name}-state", [(0, b"0/root/0", b"scribble")])
    damaged = processes.monitor(*topic.flags())
    assert damaged.wait(60) == 2
    assert "damaged" in damaged.log
    assert "--reset-state" in damaged.log
    reset = processes.monitor(*topic.flags(), "--reset-state", *QUICK)
    topic.send_events(simulate(3, start=at(12))[0])
    topic.settled_alerts()
    assert reset.logged("state_reset")
