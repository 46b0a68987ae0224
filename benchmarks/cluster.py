"""Mixed faults on a cluster of three brokers, and what a stock cluster gives the monitor's own topics.

Events keep coming while workers and brokers are killed and stalled, leaders move, the group rebalances, partitions are
added, and the receiver of --notify and the schema registry are down. The alerts must be those of an undisturbed run,
each once. The receiver must get them all in order, and of each incident the resolution last.
"""

import json
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from itertools import zip_longest
from pathlib import Path

from kafka import KafkaProducer, TopicPartition, errors

from benchmarks.tables import table
from deploy.broker.broker import Broker, free_port
from edgetide.connectors.kafka.topics import describe
from edgetide.connectors.text.writer import as_json_lines
from tests.encoders import AVRO_SCHEMA, avro, confluent
from tests.services import Cluster, Processes, Webhook, eventually, json_service
from tests.streams import parts, rows_of, simulate, watch

MIX = {
    "kill_worker": 45,
    "stall_worker": 30,
    "rebalance": 45,
    "move_leader": 48,
    "stall_broker": 12,
    "kill_broker": 12,
    "add_partition": 8,
    "receiver_outage": 8,
    "registry_outage": 8,
}
WINDOWS_PER_FAULT, MESSAGES_PER_FAULT = 5, 60
SHORT_SESSIONS = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}


@contextmanager
def three_brokers(folder):
    controllers, brokers = [free_port() for _ in range(3)], []
    with ExitStack() as stack:
        for node in (1, 2, 3):
            (own := Path(folder, str(node))).mkdir()
            brokers.append(Broker(own, node=node, controllers=controllers, extra=SHORT_SESSIONS))
            stack.callback(brokers[-1].stop)
            brokers[-1].launch()
        cluster = Cluster(brokers[0])
        cluster.config["bootstrap_servers"] = [broker.start().address for broker in brokers]
        yield cluster, brokers


class Services:
    """The receiver of --notify and the schema registry."""

    def __init__(self, stack):
        self.receiver, self.failure, schema = Webhook(), None, {"schema": json.dumps(AVRO_SCHEMA)}
        self.receiver.url = stack.enter_context(json_service(self.receiver))
        self.registry_url = stack.enter_context(json_service(lambda _: (self.failure or 200, schema)))

    def check(self, expected):
        """Return the alerts received, how many came again, and whether they came in order and each incident ended."""
        eventually(lambda: {each["id"] for each in self.receiver.received} >= {each["id"] for each in expected})
        received = [each for each in self.receiver.received if each["kind"] == "anomaly"]
        firsts = list(dict.fromkeys(each["id"] for each in received))
        lasts = [{each["incident"]: each["id"] for each in alerts} for alerts in (received, expected)]
        return len(firsts), len(received) - len(firsts), firsts == [a["id"] for a in expected] and lasts[0] == lasts[1]


def as_one_message(events):
    return [as_json_lines(events)]


class Faults:
    """Each fault is a context, during which the next events are sent."""

    def __init__(self, topic, brokers, processes, rng, services):
        self.services, self.encode = services, as_one_message
        self.topic, self.brokers, self.processes, self.rng = topic, brokers, processes, rng
        self.flags = [*topic.flags(",".join(each.address for each in brokers)), "--save-every", "0.05s", "--idle", "1h"]
        self.flags += [
            "--no-auto",
            "--stuck-after",
            "100s",
            "--notify",
            services.receiver.url,
            "--schema-registry",
            services.registry_url,
        ]
        self.workers = [processes.monitor(*self.flags) for _ in range(2)]  # the first owns the partitions

    @contextmanager
    def kill_worker(self):
        yield
        time.sleep(self.rng.uniform(0, 0.5))
        self.workers[0].kill()
        self.workers = [*self.workers[1:], self.processes.monitor(*self.flags)]

    @contextmanager
    def stall_worker(self):
        yield
        self._stall(self.workers[0], self.rng.choice([1, 5]))  # the longer stall outlasts its session

    @contextmanager
    def rebalance(self):
        if len(self.workers) > 2:
            self.workers.pop(self.rng.randrange(3)).terminate()
        else:
            self.workers.append(self.processes.monitor(*self.flags))
        yield

    @contextmanager
    def move_leader(self):
        name = self.rng.choice([self.topic.name, self.topic.state, f"{self.topic.name}-alerts", "__transaction_state"])
        with self.topic.cluster.admin() as admin:
            first = admin.describe_topics([name])[0]["partitions"][0]
            order = sorted(first["replica_nodes"], key=lambda node: (node == first["leader_id"], self.rng.random()))
            admin.alter_partition_reassignments({TopicPartition(name, first["partition_index"]): order})
            yield
            admin.elect_leaders(0, {name: [first["partition_index"]]}, raise_errors=False)

    @contextmanager
    def stall_broker(self):
        yield
        self._stall(self.rng.choice(self.brokers).process, 6)
        self._wait_for_replicas()

    @contextmanager
    def kill_broker(self):
        yield
        (broker := self.rng.choice(self.brokers)).stop()
        broker.start()
        self._wait_for_replicas()

    @contextmanager
    def add_partition(self):
        self.topic.grow(self.topic.partitions + 1)
        yield

    @contextmanager
    def receiver_outage(self):
        """The owner is replaced while messages wait for the receiver. When it wakes, it must send none of them."""
        self.services.receiver.status = 503
        yield
        self.topic.settled_alerts()
        owner = self.workers[0]
        owner.send_signal(signal.SIGSTOP)
        time.sleep(7)
        self.services.receiver.status = 200
        time.sleep(2)
        owner.send_signal(signal.SIGCONT)

    @contextmanager
    def registry_outage(self):
        """These events come in Avro, with a schema that is new, while the registry fails in one way or another."""
        self.services.failure, number = self.rng.choice([404, 500, 503]), self.rng.randrange(1, 2**20)
        self.encode = lambda events: [confluent(number, avro(*row)) for row in rows_of(events)]
        yield
        time.sleep(self.rng.choice([2, 8]))
        self.services.failure, self.encode = None, as_one_message

    def _stall(self, process, seconds):
        time.sleep(self.rng.uniform(0, 0.3))
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)

    def _wait_for_replicas(self):
        """With two brokers out of step, Kafka itself could lose what it had acknowledged."""

        def in_step():
            with suppress(errors.KafkaError), self.topic.cluster.admin() as admin:
                return all(len(p["isr_nodes"]) == 3 for each in admin.describe_topics() for p in each["partitions"])

        eventually(in_step)


def send(topic, events, encode=as_one_message):
    with KafkaProducer(**topic.cluster.config, linger_ms=5) as producer:
        eventually(lambda: len(producer.partitions_for(topic.name)) == topic.partitions, 10)
        messages = ((k, value) for k, part in enumerate(parts(events, MESSAGES_PER_FAULT)) for value in encode(part))
        for sent in [producer.send(topic.name, value, partition=k % topic.partitions) for k, value in messages]:
            sent.get()


def has_caught_up(topic):
    """After a broker's fault, the cluster may not answer this question either for a while."""
    with suppress(errors.KafkaTimeoutError):
        return topic.unread() == 0


def check_replication(cluster, topic, processes):
    """Return the replicas of the topics that the monitor made, and whether it warns of a weak state topic."""
    with cluster.admin() as admin:
        replicas = [describe(admin, name).replicas for name in (topic.state, f"{topic.name}-alerts")]
    weak = processes.monitor(*cluster.topic(1, replicas=3).flags(), "--replication", "1")
    return [*replicas, bool(eventually(lambda: weak.logged("weak_state_topic")))]


def main():
    rng, plan = random.Random(0), list(Counter(MIX).elements())
    rng.shuffle(plan)
    count = WINDOWS_PER_FAULT * (len(plan) + 4)
    planted = dict(zip(range(60, count - 30, 18), ["scan", "flood", "outage"] * count, strict=False))
    events, _ = simulate(count, planted, start=time.time())  # what is long past would reach no receiver
    expected, (first, *during, last) = watch(events).records(), parts(events, len(plan) + 2)
    with (
        tempfile.TemporaryDirectory() as folder,
        three_brokers(folder) as (cluster, brokers),
        Processes(Path(folder)) as processes,
        ExitStack() as stack,
    ):
        topic, services = cluster.topic(2, replicas=3), Services(stack)
        faults = Faults(topic, brokers, processes, rng, services)
        send(topic, first)
        topic.settled_alerts()
        for k, (fault, part) in enumerate(zip(plan, during, strict=True)):
            print(time.strftime("%T"), k, fault, file=sys.stderr, flush=True)
            with getattr(faults, fault)():
                send(topic, part, faults.encode)
            if k % 4 == 3:  # so that faults meet a monitor that is at work, and not one that is always starting
                eventually(lambda: has_caught_up(topic), 240)
        send(topic, last)
        found = topic.settled_alerts()
        assert found == expected, next(pair for pair in zip_longest(found, expected) if pair[0] != pair[1])
        notified = services.check(expected)
        replication = check_replication(cluster, topic, processes)
        tracebacks = sum(worker.count("Traceback") for worker in map(Path.read_text, Path(folder).glob("*.log")))
    table("Replicas", ["State topic", "Alerts topic", "Warns of a weak state topic"], [replication])
    row = [len(plan), len(expected), len(found), found == expected, tracebacks]
    table("Mixed faults", ["Faults", "Alerts expected", "Alerts read", "Identical", "Tracebacks"], [row])
    table("The receiver", ["Alerts received", "Repeats", "In order"], [notified])
    if not notified[2] or replication != [3, 3, True]:
        sys.exit(1)
