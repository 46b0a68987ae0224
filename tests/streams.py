"""Simulated streams, and the monitor's records on them."""

import json
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide import monitor
from edgetide.core.graph.events import Events
from edgetide.core.simulation import latent
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.offline.scenario import stream
from edgetide.monitor.stream.calendar import Calendar

START, HOUR = 1_704_067_200, 3600
SMALL = Traffic(vertices=90, groups=3, degree=10)


def detect(*arguments, auto=False, **settings):
    """A test of something else must not depend on the advice."""
    return monitor.detect(*arguments, auto=auto, **settings)


def simulate(count, plan=None, traffic=SMALL, seed=0, window="1h", start=START):
    """All events, and what was planted by window."""
    rng, calendar = np.random.default_rng(seed), Calendar(Settings(window=window))
    windows = list(stream(traffic.frames(count, plan or {}, rng), calendar, calendar.index(start), rng))
    return Events.join([events for events, _ in windows]), {t: truth for t, (_, truth) in enumerate(windows) if truth}


def events_of(rows):
    times, src, dst, *weight = zip(*rows, strict=True)
    return Events(
        np.array(times, float), pa.array(src), pa.array(dst), np.array(weight[0] if weight else [1.0] * len(times))
    )


def parts(events, count):
    return [events[rows] for rows in np.array_split(np.arange(len(events)), count)]


def rows_of(events):
    return list(zip(events.time.tolist(), events.src.to_pylist(), events.dst.to_pylist(), strict=True))


def at(window, fraction=0.5):
    return START + (window + fraction) * HOUR


def fan_out(window, source, count=40, first=0):
    return events_of([(at(window, k / count), source, f"v{first + k}") for k in range(count)])


def office(count, seconds=HOUR, rate=3, start=START, seed=0):
    """Thirty hosts, each of which calls two of five servers `rate` times in an average window."""
    rng = np.random.default_rng(seed)
    pairs = rng.integers(60, size=60 * rate * count)
    times = np.sort(start + rng.uniform(0, count * seconds, len(pairs))).round(2)
    return events_of([(t, f"h{k // 2}", f"srv{(k // 2 + k % 2) % 5}") for t, k in zip(times, pairs, strict=True)])


def hosts(count):
    return [f"h{k}" for k in range(count)]


def as_they_arrive(events, lags):
    return events[np.argsort(events.time + lags, kind="stable")]


def json_lines(events, is_bad=None):
    """A line for each event. Those that are bad have a time that cannot be read."""
    marks = np.zeros(len(events), bool) if is_bad is None else is_bad
    return [
        json.dumps({"ts": f"t+{ts}" if bad else ts, "src": src, "dst": dst}).encode() + b"\n"
        for (ts, src, dst), bad in zip(rows_of(events), marks, strict=True)
    ]


def heartbeats(count, hosts=12, down=lambda t, host: False):
    """Each host reports to the same two servers in every window, among some passing traffic."""
    rng = np.random.default_rng(0)
    rows = [
        (at(t, rng.random()), f"host{k}", server, float(rng.poisson(20) + 1))
        for t in range(count)
        for k in range(hosts)
        for server in ("dns", "log")
        if not down(t, (f"host{k}", server))
    ]
    passing = [(t, *rng.integers(30, size=2)) for t in range(count) for _ in range(20)]
    return events_of(rows + [(at(t, rng.random()), f"a{a}", f"b{b}", 20.0) for t, a, b in passing])


def flood(first, last, src, dst, volume):
    return events_of([(at(t), src, dst, float(volume)) for t in range(first, last)])


@dataclass
class Run:
    windows: list
    alerts: list  # each with the number of its window
    network: Network

    @classmethod
    def of(cls, outcomes, network):
        alerts = [(t, alert) for t, each in enumerate(outcomes) for alert in each.alerts]
        return cls([each.window for each in outcomes], alerts, network)

    def pages(self, kind="anomaly"):
        return {t: alert for t, alert in self.alerts if alert.status == "firing" and alert.kind == kind}

    def records(self):
        return [alert.to_dict() for _, alert in self.alerts]


def watch(*parts, network="default", **settings):
    network = Network(Settings(**settings), network)
    return Run.of(list(network.replay([Events.join(parts).in_time_order()])), network)


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def as_replayed(alerts):
    """The records of `run`, without the two fields that those of `replay` lack."""
    return [{name: value for name, value in each.items() if name not in ("historical", "url")} for each in alerts]


def ids(alert):
    return {vertex.id for vertex in alert.vertices}


def label(window):
    return datetime.fromtimestamp(at(window, 0), UTC).isoformat()


def during(events, first, last):
    """A mask of the events from the start of window `first` to the start of window `last`."""
    return (events.time >= at(first, 0)) & (events.time < at(last, 0))


def involving(events, *vertices):
    wanted = pa.array(vertices)
    return np.asarray(pc.or_(*(pc.is_in(end.cast(pa.string()), wanted) for end in (events.src, events.dst))))


def paper_events(model, count, plan, seed=0):
    """All events of one of the paper's models, and what was planted by window."""
    rng, calendar = np.random.default_rng(seed), Calendar(Settings())
    windows = list(stream(latent.frames(model, count, plan, rng), calendar, calendar.index(START), rng))
    return Events.join([events for events, _ in windows]), {t: truth for t, (_, truth) in enumerate(windows) if truth}


def with_fast_exporter(events, bunch, share, lead, seed=0):
    """Insert bunches of events from the vertex `fast`, dated `lead` seconds ahead, as a `share` of all events."""
    slots = np.arange(len(events) // (4 * bunch)) * 4 * bunch + 2 * bunch
    count = max(1, round(share * len(events) / bunch))
    places = np.repeat(np.random.default_rng(seed).choice(slots, count, replace=False), bunch)
    fast = events_of([(each + lead, "fast", "collector") for each in events.time[places]])
    return Events.join([events, fast])[np.argsort(np.r_[np.arange(len(events)), places - 0.5], kind="stable")]


class Present:
    """A small stream that ends at about the wall clock, with a scan in each of the given windows."""

    FLAGS = ("--window", "5s", "--warmup", 20)

    def __init__(self, count, scans, ago=0, scanners=("v7", "v9", "v5")):
        self.start = (time.time() - ago) // 5 * 5 - 5 * count
        scanned = [
            (self.start + 5 * t + 1, who, f"v{k}")
            for t, who in zip(scans, scanners, strict=False)
            for k in range(10, 80)
        ]
        traffic = simulate(count, window="5s", start=self.start)[0]
        self.events = Events.join([traffic, *([events_of(scanned)] if scans else [])]).in_time_order()

    def __getitem__(self, windows):
        number = (self.events.time - self.start) // 5
        return self.events[(number >= (windows.start or 0)) & (number < (windows.stop or np.inf))]


CALLS = (  # a caller, the service that it calls, and that service's port
    *((f"client{k}", "web", 443) for k in range(8)),
    *(("web", "cart", 8080), ("web", "search", 9200), ("web", "users", 8080), ("cart", "db", 5432)),
    *(("users", "db", 5432), ("batch", "db", 5432), ("cart", "cache", 6379), ("search", "cache", 6379)),
)


def calls(count, slow=None, failing=None, more=(), seed=0):
    """Columns of calls between services, of which 1% fail. `slow` and `failing` give the windows of some services.

    `failing` may also have pairs. `more` has further calls, each as its window, caller, service, port and outcome.
    """
    rng, slow, failing = np.random.default_rng(seed), slow or {}, failing or {}
    rows = [
        (
            t,
            src,
            dst,
            port,
            rng.random() < (0.4 if t in (*failing.get(dst, ()), *failing.get((src, dst), ())) else 0.01),
        )
        for t in range(count)
        for src, dst, port in CALLS
        for _ in range(rng.poisson(20) + 1)
    ]
    windows, src, dst, port, failed = map(list, zip(*rows, *more, strict=True))
    is_slow = np.array([t in slow.get(service, ()) for t, service in zip(windows, dst, strict=True)])
    ts, ms = at(np.array(windows), rng.random(len(src))), rng.lognormal(3, 0.5, len(src)) * (1 + 9 * is_slow)
    return {"ts": ts, "src": src, "dst": dst, "port": list(map(str, port)), "failed": failed, "ms": ms}
