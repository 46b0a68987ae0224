"""Topics that someone else set up, and topics that change, on a real Apache Kafka broker."""

import time

import numpy as np
import pytest
from kafka import KafkaProducer

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.simulation.traffic import Traffic
from tests.services import QUICK, eventually
from tests.streams import HOUR, parts, simulate, watch, with_fast_exporter


def test_every_codec_is_read_and_the_state_survives_in_small_compressed_messages(cluster, processes, short_stream):
    (events, expected), topic = short_stream, cluster.topic(1)
    small = {"cleanup.policy": "compact", "compression.type": "zstd", "max.message.bytes": "20000"}
    cluster.create(topic.state, config=small)
    quarters = zip(parts(events, 4), ["snappy", "lz4", "zstd", "gzip"], strict=True)
    for _ in range(2):
        for part, codec in (next(quarters), next(quarters)):
            with KafkaProducer(**cluster.config, compression_type=codec) as producer:
                for some in parts(part, 20):
                    producer.send(topic.name, as_json_lines(some))
        worker = processes.monitor(*topic.flags(), *QUICK)
        alerts = topic.settled_alerts()
        assert not worker.logged("broker_trouble")
        worker.stop()
    assert alerts == expected


def test_a_state_topic_that_takes_next_to_nothing_is_refused_by_name(cluster, processes):
    topic = cluster.topic(1)
    cluster.create(topic.state, config={"cleanup.policy": "compact", "max.message.bytes": "1000"})
    worker = processes.monitor(*topic.flags())
    assert worker.wait(60) == 2
    assert f"{topic.state} has max.message.bytes=1000" in worker.log


def test_an_exporter_with_a_fast_clock_is_named_and_blinds_nothing(cluster, processes):
    true, topic = simulate(85, {55: "scan", 70: "flood"}, window="10m")[0], cluster.topic(2)
    events = with_fast_exporter(true, bunch=40, share=0.1, lead=HOUR)
    topic.send_events(events, each=20)
    worker = processes.monitor(*topic.flags(), "--window", "10m", "--ignore", "fast", *QUICK)
    expected = watch(events, window="10m", ignore=["fast"]).records()
    true_ids = [alert["id"] for alert in watch(true, window="10m").records()]
    assert true_ids == [each["id"] for each in expected[: len(true_ids)]]
    assert topic.settled_alerts() == expected[: len(true_ids)]
    assert worker.metric("events_late_total") == 0
    assert worker.metric("events_ahead_total") > 0.05 * len(true)
    first = worker.logged("events_ahead")[0]
    assert (first["sources"], first["ahead_seconds"]) == (["fast"], pytest.approx(HOUR, rel=0.2))


def test_a_producers_open_transaction_is_not_idleness(cluster, processes):
    events, topic = simulate(40, window="1s")[0], cluster.topic(2)
    first, second = parts(events, 2)
    with KafkaProducer(**cluster.config, transactional_id=topic.name) as producer:
        producer.init_transactions()
        for part in (first, second):
            producer.begin_transaction()
            for k, some in enumerate(parts(part, 100)):
                producer.send(topic.name, as_json_lines(some), partition=k % 2)
            producer.flush()
            if part is second:
                worker = processes.monitor(*topic.flags(), "--window", "1s", *QUICK)
                eventually(lambda worker=worker: worker.metric("uncommitted_messages") == 100)
                time.sleep(7)  # longer than --idle and the windows that would raise no_data
                assert topic.alerts() == []
            producer.commit_transaction()
    eventually(lambda: worker.metric("events_total") == len(events))
    assert worker.metric("events_late_total") == 0


@pytest.mark.parametrize("running", [False, True], ids=["stopped", "running"])
def test_a_topic_that_is_made_anew_is_read_from_its_start(cluster, processes, short_stream, running):
    (events, expected), topic = short_stream, cluster.topic(3)
    first, second = parts(events, 2)
    topic.send_events(first)
    worker = processes.monitor(*topic.flags(), *QUICK)
    topic.settled_alerts()
    if not running:
        worker.stop()
    topic.make_anew(2)
    topic.send_events(second, each=20)  # more messages than before, so the old offsets exist again
    worker = worker if running else processes.monitor(*topic.flags(), *QUICK)
    assert topic.settled_alerts() == expected
    assert worker.logged("topic_replaced")


def test_added_partitions_are_read_before_any_window_closes_without_them(cluster, processes, short_stream):
    (events, expected), topic = short_stream, cluster.topic(1)
    first, second = parts(events, 2)
    topic.send_events(first)
    worker = processes.monitor(*topic.flags(), *QUICK)
    topic.settled_alerts()
    topic.grow(3)
    topic.send_events(second)
    assert topic.settled_alerts() == expected
    assert (worker.metric("events_late_total"), len(worker.logged("partitions_added"))) == (0, 1)


def test_a_networks_state_follows_its_key_to_another_partition(cluster, processes):
    topic, places = cluster.topic(2), {"paris": [0, 2, 2], "lyon": [1, 0, 0], "nice": [0, 1, 1]}
    traffic = Traffic(vertices=60, groups=2, degree=8)
    streams = {name: simulate(72, {60: "scan"}, traffic, seed=k)[0] for k, name in enumerate(places)}

    def send(third):
        for name, events in streams.items():
            topic.send_events(parts(events, 3)[third], partitions=[places[name][third]], key=name.encode())

    flags = [*topic.flags(), "--keyed", *QUICK]
    send(0)
    worker = processes.monitor(*flags)
    topic.settled_alerts()
    topic.grow(3)
    send(1)
    eventually(lambda: len(worker.logged("network_moved")) == 3)
    worker.stop()
    workers = [processes.monitor(*flags) for _ in range(2)]  # each finds its networks on their new partitions
    eventually(lambda: all(each.logged("assigned") for each in workers))
    send(2)
    alerts = topic.settled_alerts()
    for name, events in streams.items():
        assert [alert for alert in alerts if alert["network"] == name] == watch(events, network=name).records() != []
    assert not any(each.logged("network_warms_up") for each in workers)
    topic.send_events(streams["paris"][np.arange(10)], partitions=[0, 1, 2], each=3, key=b"lille")
    eventually(lambda: any(each.logged("network_warms_up") for each in workers))
