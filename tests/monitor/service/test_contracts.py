"""What every source and store must do for the worker. It is turned by hand here, and its clock only moves when told."""

import contextlib
import gzip
import math
import os
import threading
import time
from collections import Counter

import numpy as np
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.monitor.network import Network
from edgetide.monitor.rules.controls import Controls, Period
from edgetide.monitor.service.kafka.source import KafkaSource
from edgetide.monitor.service.kafka.store import KafkaStore
from edgetide.monitor.service.local_store import LocalStore
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.sources.folder import FolderSource
from edgetide.monitor.service.sources.pipe import PipeSource
from edgetide.monitor.service.sources.prometheus import PrometheusSource
from edgetide.monitor.service.sources.simulation import SimulatedSource
from edgetide.monitor.service.worker import Worker
from tests.counters import Server, backfill
from tests.services import eventually
from tests.streams import CALLS, events_of, read_lines

WINDOWS, SCAN, SAVE_SECONDS = 34, 30, 60  # windows of a minute, the one that has a scan, and --save-every


def stream(start):
    """Steady calls, and a scan that is recent enough to page."""
    rng = np.random.default_rng(0)
    calls = [(t, src, dst) for t in range(WINDOWS) for src, dst, _ in CALLS for _ in range(rng.poisson(8) + 1)]
    rows = [*calls, *((SCAN, "client1", f"new{k}") for k in range(60))]
    return events_of([(start + 60 * t + 30, src, dst) for t, src, dst in rows]).in_time_order()


class Rig:
    """Starts workers on one input and one state. Leaving `started` without `Worker.run` is a crash."""

    def __init__(self, request, folder, webhook):
        self.request, self.folder, self.now = request, folder, 0.0
        self.start = (time.time() // 60 - WINDOWS) * 60
        self.events = stream(self.start)
        shared = {"window": "1m", "grace": "1s", "warmup": 20, "directed": True, "idle": "1h", "notify": [webhook.url]}
        self.settings = RunSettings.of(**shared, auto=False, save_every=f"{SAVE_SECONDS}s", **self.prepare())

    def prepare(self):
        return {"state": self.folder / "state", "alerts": self.folder / "alerts"}

    def alerts(self):
        return read_lines(self.folder / "alerts")

    def open(self, service, stack):
        store = LocalStore(service, stack)
        return self.source(store.held, service, stack), store

    def unseen(self, held):
        """The events that the saved state does not have, which a sender without offsets has to send again."""
        network = held.shard.watched["default"].network
        unjudged = network.drop_open_windows()
        return self.events[self.events.time >= (-math.inf if unjudged is None else network.calendar.start(unjudged))]

    @contextlib.contextmanager
    def started(self):
        with contextlib.ExitStack() as stack:
            self.service = service = Service(self.settings, clock=lambda: self.now)
            source, store = self.open(service, stack)
            for end in (source.close, service.notifier.stop, service.stop.set):
                stack.callback(end)
            self.worker = Worker(source, store, service)
            yield

    @property
    def monitored(self):
        return self.service.holdings.networks.get("default")

    def judged(self):
        return len(self.monitored.timeline.rows()) if self.monitored else 0

    def turn_until(self, is_done):
        deadline = time.monotonic() + 60
        while not is_done():
            assert time.monotonic() < deadline
            self.worker.turn()

    def judge_all(self):
        self.turn_until(lambda: self.judged() >= SCAN + 2)


class Pipe(Rig):
    def source(self, held, service, stack):
        out, into = os.pipe()
        stack.callback(os.close, into)
        threading.Thread(target=os.write, args=(into, as_json_lines(self.unseen(held))), daemon=True).start()
        return PipeSource(out, held, service)


class Folder(Rig):
    def prepare(self):
        (self.folder / "logs").mkdir()
        half = len(self.events) // 2
        (self.folder / "logs/calls.log.1.gz").write_bytes(gzip.compress(as_json_lines(self.events[:half])))
        (self.folder / "logs/calls.log").write_bytes(as_json_lines(self.events[half:]))
        return super().prepare()

    def source(self, held, service, stack):
        return FolderSource(str(self.folder / "logs"), held, service)


class Simulation(Rig):
    def source(self, held, service, stack):
        events = self.unseen(held)
        return SimulatedSource((events[events.time == each] for each in np.unique(events.time)), held, service)


class Prometheus(Rig):
    def prepare(self):
        counts = Counter(zip(self.events.src.to_pylist(), self.events.dst.to_pylist(), self.events.time, strict=True))
        times = self.start + 30 * np.arange(-1, 2 * WINDOWS) + 29
        added = {pair: [counts[*pair, each - 29] for each in times] for pair in sorted({key[:2] for key in counts})}
        series = [("calls", {"a": a, "b": b}, times, 5 + np.cumsum(each)) for (a, b), each in added.items()]
        backfill(self.folder, series)
        url = Server(self.request.getfixturevalue("processes"), self.folder).url
        return super().prepare() | {"prometheus": url, "query": "calls", "src": "a", "dst": "b", "since": f"{WINDOWS}m"}

    def source(self, held, service, stack):
        return PrometheusSource(held, service)


class Kafka(Rig):
    def prepare(self):
        self.topic = topic = self.request.getfixturevalue("cluster").topic(2)
        topic.send_events(self.events)
        names = {"topic": topic.name, "group": topic.name, "alerts_topic": f"{topic.name}-alerts"}
        return {"brokers": topic.cluster.broker.address, **names}

    def alerts(self):
        return self.topic.alerts()

    def open(self, service, stack):
        return KafkaSource(store := KafkaStore(service), service), store


@pytest.fixture(params=[Pipe, Folder, Simulation, Prometheus, Kafka], ids=lambda kind: kind.__name__)
def rig(request, tmp_path, webhook):
    return request.param(request, tmp_path, webhook)


def pages(alerts):
    return [(each["window_start"], each["summary"]) for each in alerts if each["status"] == "firing"]


def test_a_page_is_published_and_sent_once_and_only_after_its_commit(rig, webhook):
    replayed = Network(rig.settings.detection).replay([rig.events])
    (expected,) = pages(alert.to_dict() for outcome in replayed for alert in outcome.alerts)
    with rig.started():
        rig.judge_all()
        rig.service.notifier.flush(1)
        assert (rig.alerts(), webhook.received) == ([], [])
    with rig.started():
        rig.judge_all()
        rig.now += 1
        rig.worker.turn()
        assert pages(rig.alerts()) == eventually(lambda: pages(webhook.received)) == [expected]
        rig.service.stop.set()
        assert rig.worker.run() == 0
    with rig.started():
        rig.turn_until(lambda: rig.monitored)
        assert rig.judged() >= SCAN + 2
        rig.now += SAVE_SECONDS
        rig.worker.turn()
        rig.service.notifier.flush(1)
        assert pages(rig.alerts()) == pages(webhook.received) == [expected]


def test_a_change_that_a_person_asks_for_is_answered_once_it_is_saved(rig):
    controls, answers = Controls(mutes=[Period(id="1", start=0, end=1e10, note="", vertex="db")]), []

    def mute():
        answers.append(rig.service.calls.ask(lambda: rig.monitored.network.set_controls(controls), writes=True))

    with rig.started():
        rig.turn_until(lambda: rig.monitored)
        threading.Thread(target=mute).start()
        rig.turn_until(lambda: answers)
    with rig.started():
        rig.turn_until(lambda: rig.monitored)
        assert rig.monitored.network.controls == controls
