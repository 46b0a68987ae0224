"""The shipped job on real Flink and Kafka. `make bench ONLY=flink` adds the monitor, the other format and the speed."""

import json
import time
import uuid
from collections import Counter
from datetime import UTC, datetime

import pytest

from deploy.broker.broker import QUICK_START
from deploy.flink.flink import Flink, Job
from tests.services import eventually

WINDOW = 60
START = int(time.time()) // WINDOW * WINDOW - 20 * WINDOW


@pytest.fixture
def job_with(cluster, monkeypatch):
    """Make a job and its topics. Java compiles less, since it runs for only a few seconds."""
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", QUICK_START[-1])

    def make(**options):
        name = f"edges-{uuid.uuid4().hex[:8]}"
        job = Job(cluster.broker.address, topic=name, sums=f"{name}-sums", window=WINDOW, **options)
        job.create_topics(partitions=job.parallelism)
        return job

    return make


def send(cluster, job, records):
    """Send to the partitions in turn. An empty one would hold every window open until it counts as idle."""
    cluster.send(job.topic, [(k % job.parallelism, None, json.dumps(each).encode()) for k, each in enumerate(records)])


def committed(cluster, topic):
    return [json.loads(message.value) for message in cluster.read(topic)]


def sums_once_there_are(count, cluster, flink):
    """The window, source, count and weight of each sum, as soon as there are so many."""

    def enough():
        flink.check()
        time.sleep(0.5)
        return rows if len(rows := committed(cluster, flink.job.sums)) >= count else None

    return sorted(
        ((row["ts"] - START) // WINDOW, row["src"], row["count"], row["weight"]) for row in eventually(enough)
    )


def flows(window):
    """Three flows from each of eight hosts, with the time in each of the forms that goflow2 writes."""
    second = START + WINDOW * window + 30
    text = datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return [
        {"time_received_ns": at, "src_addr": f"10.0.0.{host}", "dst_addr": "10.0.1.1", "bytes": 50, "sampling_rate": 10}
        for at in (second * 10**9, f"{text}Z", f"{text}.427771809Z")
        for host in range(8)
    ]


def test_flows_from_a_given_window_on_are_summed_once_across_a_kill_with_a_few_transactional_ids(
    cluster, job_with, tmp_path
):
    job = job_with(format="goflow2", since=START)
    undated = flows(0)[0] | {"time_received_ns": "2024-13-45T99:00:00Z"}
    send(cluster, job, [undated, *flows(-1), *flows(0), *flows(1)])
    with Flink(job, tmp_path) as flink:
        sums_once_there_are(8, cluster, flink)
        flink.stop()
        send(cluster, job, [*flows(2), *flows(3)])
        sums = sums_once_there_are(24, cluster, flink.start())
    assert sums == [(window, f"10.0.0.{host}", 3, 1500) for window in range(3) for host in range(8)]
    assert [row["reason"] for row in committed(cluster, f"{job.sums}-rejected")] == ["malformed"]
    with cluster.admin() as admin:
        ids = [each.transactional_id for listed in admin.list_transactions().values() for each in listed]
    pools = Counter(name.rpartition("-")[0] for name in ids if name.startswith(job.sums))
    assert len(pools) == 2 * job.parallelism and max(pools.values()) <= 3, ids
    assert all(f"{pool}-0" in ids for pool in pools)  # ids that follow the checkpoints would start at 1
