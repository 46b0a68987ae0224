"""Events a second through the whole monitor on a real broker, against bare poll loops on the same topic."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.peers import peer
from benchmarks.tables import table
from benchmarks.traffic import windows
from deploy.broker.broker import Broker
from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events
from tests.services import Cluster, Processes, eventually

WARM, TIMED, NETWORKS = 49, 6, 8
BARE = {
    "kafka-python": """
import sys, time, kafka
options = {"auto_offset_reset": "earliest", "max_poll_records": 20000, "metrics_enabled": False}
consumer = kafka.KafkaConsumer(sys.argv[2], bootstrap_servers=sys.argv[1], **options)
take = lambda: sum(map(len, consumer.poll(1000).values()))
""",
    "confluent-kafka": """
import sys, time, confluent_kafka
options = {"bootstrap.servers": sys.argv[1], "group.id": "bare", "auto.offset.reset": "earliest"}
# At its defaults, librdkafka stops fetching for a second whenever its queue is full.
options |= {"fetch.queue.backoff.ms": 1, "queued.min.messages": 500_000}
consumer = confluent_kafka.Consumer(options)
consumer.subscribe([sys.argv[2]])
take = lambda: len(consumer.consume(20000, 1))
""",
}
LOOP = """
while not take():
    pass
started, count = time.perf_counter(), 0
while count < 3_000_000:
    count += take()
print(count / (time.perf_counter() - started))
"""
PRODUCE = """
import sys, confluent_kafka
options = {"bootstrap.servers": sys.argv[1], "linger.ms": 50, "queue.buffering.max.messages": 10**7}
producer = confluent_kafka.Producer(options | {"queue.buffering.max.kbytes": 2**22})
for number, line in enumerate(sys.stdin.buffer):
    producer.produce(sys.argv[2], line[:-1], partition=number % 4)
producer.flush()
"""


def produce(cluster, topic, lines):
    """Send each line as a message, to the four partitions in turn."""
    subprocess.run([peer("confluent-kafka"), "-c", PRODUCE, cluster.broker.address, topic], input=lines, check=True)


def rate_over(workers, events):
    """From the first of the events being read until the last."""

    def read():
        time.sleep(0.15)
        return sum(worker.metric("events_total") for worker in workers)

    eventually(lambda: read() > events[0], 600)
    first, started = read(), time.perf_counter()
    eventually(lambda: read() >= events[1], 600)
    return (events[1] - first) / (time.perf_counter() - started)


def repeated(events, count):
    """The same edges over the same span of time, as `count` events in a random order."""
    drawn = events[np.random.default_rng(0).permutation(count) % len(events)]
    return replace(drawn, time=np.linspace(events.time[0], events.time[-1], count).round(3))


def one_network(cluster, processes, each):
    """The monitor is warmed up on thin windows and stopped. The timed windows, of a million events, are a backlog.

    Their volume is a lasting change, so each also pays for attribution, an alert and its transaction.
    """
    topic, thin = cluster.topic(4), windows(10_000, WARM + TIMED, repeats=0)
    topic.send_events(Events.join([next(thin) for _ in range(WARM)]), each=1000)
    worker = processes.monitor(*topic.flags(), "--no-auto")
    topic.settled_alerts()
    worker.stop()
    thick = Events.join([repeated(events, 10**6) for events in thin])
    if each == 1:
        produce(cluster, topic.name, as_json_lines(thick))
    else:
        topic.send_events(thick, each)
    worker = processes.monitor(*topic.flags(), "--no-auto")
    rate = rate_over([worker], (0, len(thick)))
    worker.stop()
    return topic, rate


def many_networks(cluster, processes, count):
    topic, total = cluster.topic(4), 0
    workers = [processes.monitor(*topic.flags(), "--no-auto", "--keyed") for _ in range(count)]
    eventually(
        lambda: all(len((w.logged("assigned") or [{}])[-1].get("partitions", ())) == 4 // count for w in workers)
    )
    streams = [Events.join(list(windows(500, 100, seed=network))) for network in range(NETWORKS)]
    started = time.perf_counter()
    for network, events in enumerate(streams):
        topic.send_events(events, 1000, [network % 4], f"site-{network}".encode())
        total += len(events)
    eventually(lambda: time.sleep(0.3) or sum(w.metric("windows_total") for w in workers) >= NETWORKS * 99, 600)
    rate = total / (time.perf_counter() - started)
    for worker in workers:
        worker.stop()
    return rate


def main():
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker, Processes(Path(folder)) as processes:
        cluster = Cluster(broker)
        (_, batched), (topic, single) = (one_network(cluster, processes, each) for each in (1000, 1))
        rates = {}
        for name, script in BARE.items():
            python = sys.executable if name == "kafka-python" else peer(name)
            rates[f"Bare {name} loop"] = float(
                subprocess.check_output([python, "-c", script + LOOP, broker.address, topic.name])
            )
        rates |= {"Edgetide, one event a message": single, "Edgetide, 1,000 events a message": batched}
        rows = [[name, f"{rate:,.0f}"] for name, rate in rates.items()]
        table("10,000 vertices, a million events a window", ["", "Events a second"], rows)
        one, two = (many_networks(cluster, processes, count) for count in (1, 2))
        table(
            f"{NETWORKS} networks",
            ["One worker", "Two workers", "Ratio"],
            [[f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}"]],
        )
