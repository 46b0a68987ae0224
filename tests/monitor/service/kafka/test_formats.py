"""Binary messages and late flows, on a real Apache Kafka broker."""

import json
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from kafka import errors

from edgetide.connectors.kafka.clients import TransactionalProducer, open_client
from edgetide.monitor.history.timeline import iso
from tests.encoders import AVRO_SCHEMA, avro, confluent, flow, with_length
from tests.services import QUICK, eventually, json_service
from tests.streams import events_of, rows_of, simulate, watch


@pytest.fixture(scope="module")
def flows(shared, short_stream):
    """The short stream between addresses, in whole seconds, and its alerts."""
    rows = [(float(int(time)), f"10.0.0.{a[1:]}", f"10.0.0.{b[1:]}") for time, a, b in rows_of(short_stream[0])]
    return rows, shared.value("flows", lambda: watch(events_of(rows)).records())


def test_goflow2_and_unknown_binary_messages(cluster, processes, flows):
    (rows, expected), topic, rng = (
        flows,
        cluster.topic(1, config={"max.message.bytes": "1048588"}),
        np.random.default_rng(0),
    )
    unknown = [b"\x01" + rng.bytes(size) for size in [200] * 3000 + [950_000]]
    topic.send((0, None, value) for value in [*unknown, *(with_length(flow(*row)) for row in rows)])
    worker = processes.monitor(*topic.flags(), *QUICK, "--format", "goflow2", "--dead-letter-topic", f"{topic.name}-x")
    junk, *pages = (each for each in topic.settled_alerts() if each["status"] == "firing")
    assert (junk["kind"], "binary" in junk["summary"]) == ("no_data", True)
    wanted = [(each["window_start"], each["vertices"][0]["id"]) for each in expected if each["status"] == "firing"]
    assert [(each["window_start"], each["vertices"][0]["id"]) for each in pages] == wanted != []
    assert [message.value for message in cluster.read(f"{topic.name}-x")] == unknown
    assert worker.logged("rejected")[0]["reason"] == "binary"


def test_avro_waits_for_its_registry_and_a_large_dead_letter_goes_in_parts(cluster, processes, flows):
    (rows, expected), topic, large = flows, cluster.topic(1), bytes(range(1, 256)) * 200
    cluster.create(f"{topic.name}-x", config={"max.message.bytes": "30000"})
    as_json = [json.dumps({"ts": time, "src": src, "dst": dst}).encode() for time, src, dst in rows[:1000]]
    messages = [large, *(confluent(2, text) for text in as_json), *(confluent(1, avro(*row)) for row in rows[1000:])]
    topic.send((0, None, value) for value in messages)
    answers = iter([(503, {}), (200, {"schema": json.dumps(AVRO_SCHEMA)})])
    with json_service(lambda _: next(answers)) as url:
        processes.monitor(*topic.flags(), *QUICK, "--schema-registry", url, "--dead-letter-topic", f"{topic.name}-x")
        assert topic.settled_alerts() == expected
    dead = cluster.read(f"{topic.name}-x")
    assert (b"".join(each.value for each in dead), dict(dead[-1].headers)["part"]) == (large, b"2/2")


def test_a_registry_outage_pages_keeps_the_group_and_its_clock_outlasts_a_crash(cluster, processes, flows, webhook):
    topic, answers = cluster.topic(1), [(404, "a proxy's page")]
    topic.send((0, None, confluent(1, avro(*row))) for row in flows[0][:500])
    with json_service(lambda _: answers[-1]) as url:
        flags = *topic.flags(), *QUICK, "--schema-registry", url, "--stuck-after", "6s", "--notify", webhook.url
        first = processes.monitor(*flags)
        eventually(lambda: first.logged("registry_trouble"))
        first.kill()
        crashed_at = iso(time.time() + 1)
        second = processes.monitor(*flags, fresh=True)  # so that it starts well after that time
        eventually(lambda: second.logged("registry_trouble") and second.metric("stalled") and webhook.received)
        answers.append((200, {"schema": json.dumps(AVRO_SCHEMA)}))
        eventually(lambda: webhook.told()[-1] == ("stalled", "resolved") and topic.unread() == 0)
    assert webhook.told() == [("stalled", "firing"), ("stalled", "resolved")]
    assert (webhook.received[0]["since"] <= crashed_at, len(second.logged("assigned"))) == (True, 1)
    assert (second.metric("events_total"), second.metric("events_rejected_total")) == (500, 0)


def test_late_flows_are_counted_by_default_and_else_a_grace_is_advised(cluster, processes):
    events, topic = simulate(12, window="10m")[0], cluster.topic(1)
    late = (np.arange(len(events)) % 20 == 0) & (events.time > events.time[0] + 3000)
    rows = rows_of(replace(events, time=events.time - 1790 * late))
    topic.send((0, None, with_length(flow(time, f"10.0.0.{a[1:]}", f"10.0.0.{b[1:]}"))) for time, a, b in rows)
    flags = [*topic.flags(), "--window", "10m", "--format", "goflow2", *QUICK]
    counting = processes.monitor(*flags)
    dropping = processes.monitor(*flags, "--late", "drop", "--grace", "1m", "--group", f"{topic.name}-2")
    eventually(lambda: counting.metric("events_counted_late_total") == late.sum())
    eventually(lambda: dropping.metric("events_late_total") == late.sum())
    assert counting.metric("events_late_total") == 0
    within = [counting.metric("event_lateness_seconds_bucket", le=bound) for bound in ("1200.0", "2700.0")]
    assert within[1] - within[0] == pytest.approx(late.sum(), abs=1)
    assert dropping.logged("late_events")[0]["fix"].startswith(("pass --grace 1800s", "pass --grace 2700s"))


def test_a_producer_that_is_given_up_with_a_refused_record_leaves_no_thread(cluster):
    topic, before = cluster.topic(1, config={"max.message.bytes": "2000"}), set(threading.enumerate())
    producer = open_client(TransactionalProducer, **cluster.config, transactional_id=topic.name, linger_ms=60_000)
    producer.init_transactions()
    producer.begin_transaction()
    sent = [producer.send(topic.name, bytes(5000)) for _ in range(2)]
    producer.abandon()
    with pytest.raises(errors.KafkaError):
        sent[0].get(5)
    eventually(lambda: set(threading.enumerate()) <= before, 10)
