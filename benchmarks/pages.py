"""What open tabs cost a monitor that judges windows as fast as it can, and how much a first page loads."""

import logging
import re
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import httpx
import msgspec
import numpy as np

from benchmarks.tables import table
from benchmarks.traffic import windows
from edgetide.monitor.history.entries import INCIDENTS_KEPT
from edgetide.monitor.history.timeline import CHUNK, WINDOWS_KEPT
from edgetide.monitor.service.contracts import Closed
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.web.server import serving
from edgetide.monitor.service.worker import Worker
from edgetide.monitor.state.shard import Shard

VERTICES, HOUR, CLIENTS, REFRESH_SECONDS = 300, 3600, 8, 5
FAULTS, WARM, HEALTHY = {55: "scan", 65: "outage", 75: "flood", 85: "merge"}, 100, 400
SECONDS, ROUNDS = 10, 3


def endless():
    """Some windows with faults, and then the same healthy ones forwards and backwards, at ever later times."""
    made = list(windows(VERTICES, WARM + HEALTHY, FAULTS))
    yield from made[:WARM]
    there_and_back = [*range(WARM, len(made) - 1), *range(len(made) - 1, WARM, -1)]
    for step in count():
        place = there_and_back[step % len(there_and_back)]
        yield replace(made[place], time=made[place].time + (WARM + step - place) * HOUR)


def full_monitor():
    """A monitor whose history is as long as it gets. Its incidents and its older windows are copies of real ones."""
    service, events = Service(RunSettings.of(listen="127.0.0.1:0", window="1h")), endless()
    held = HeldShard(Shard(service.settings.detection, {}, {}), service.settings, {}, time.monotonic)
    monitored = held.shard.watch("default")
    source = SimpleNamespace(
        read=lambda: [Closed(held, monitored, monitored.network.feed_ordered(next(events)))], is_caught_up=False
    )
    service.holdings.take([held], Group())
    service.health.report("ready")
    worker = Worker(source, SimpleNamespace(stage=lambda *_: None, commit=lambda _: None), service)
    for _ in range(WARM + 10):
        worker.turn()
    real = [each for each in monitored.incident_history.by_incident.values() if each.resolution]
    for number in range(INCIDENTS_KEPT - len(monitored.incident_history.by_incident)):
        entry = real[number % len(real)]
        monitored.update(
            replace(entry, page=msgspec.structs.replace(entry.page, incident=f"{INCIDENTS_KEPT - number:016x}"))
        )
    rows = monitored.timeline.rows()
    older = np.resize(rows[-40:], (WINDOWS_KEPT - CHUNK, rows.shape[1]))
    older[:, :2] = rows[0, :2] - HOUR * np.arange(len(older), 0, -1)[:, None]
    monitored.timeline.chunks = [*np.split(older, len(older) // CHUNK), *monitored.timeline.chunks]
    return service, worker


def tab(client, number, until):
    """The requests of page.js, for a tab that is open on an incident of its own."""
    time.sleep(number * REFRESH_SECONDS / CLIENTS)
    while time.time() < until:
        page = client.get(f"/?refresh=&incident={20 + number:016x}").raise_for_status().text
        last = float(re.search(r'"kept":\[.*?,(.*?)\]', page)[1])
        client.get(f"/api/v1/windows?network=default&after={last - 500 * HOUR}").raise_for_status()
        client.get("/parts/graph?network=default").raise_for_status()
        time.sleep(max(0, min(REFRESH_SECONDS, until - time.time())))


def greedy(client, number, until):
    paths = "/", "/api/v1/incidents", "/api/v1/windows", f"/vertices/v{number}", f"/incidents/{20 + number:016x}"
    for step in count(number):
        if time.time() >= until:
            return
        client.get(paths[step % len(paths)]).raise_for_status()


def nobody(client, number, until):
    time.sleep(max(0, until - time.time()))


def visit(url, reader, seconds):
    until = time.time() + seconds
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as client, ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(lambda number: reader(client, number, until), range(CLIENTS)))


def speed(worker, visiting):
    """Windows in a second of the clock, and in a CPU second of the whole monitor, until the readers have left."""
    judged, clock, cpu = 0, time.perf_counter(), time.process_time()
    while not visiting.done():
        worker.turn()
        judged += 1
    visiting.result()
    return judged / (time.perf_counter() - clock), judged / (time.process_time() - cpu)


def sizes(url):
    with httpx.Client(base_url=url, trust_env=False) as client:
        script = re.search(r'<script src="\./(.*?)"', client.get("/").text)[1]
        paths = {"The first page": "/", "Its script, once": script}
        paths |= {"The charts' windows, once": "/api/v1/windows", "The graph": "/parts/graph"}
        replies = {name: client.get(path).raise_for_status() for name, path in paths.items()}
        return [[name, len(each.content) // 1000, each.num_bytes_downloaded // 1000] for name, each in replies.items()]


def main():
    logging.getLogger("edgetide").addHandler(logging.NullHandler())
    readers = {"Nobody": nobody, "Eight open tabs": tab, "Eight clients that never pause": greedy}
    with ProcessPoolExecutor(1) as pool:
        pool.submit(int).result()  # the readers' process starts before the monitor has threads
        service, worker = full_monitor()
        with serving(service):
            speed(worker, loaded := pool.submit(sizes, service.site.url))
            runs = [
                [speed(worker, pool.submit(visit, service.site.url, each, SECONDS)) for each in readers.values()]
                for _ in range(ROUNDS)
            ]
    table("What a first visit loads; the target for the page is 300 kB", ["Part", "kB", "kB as sent"], loaded.result())
    means = np.mean(runs, axis=0)
    rows = [
        [name, *own, *(f"{1 - each:.0%}" for each in own / means[0])] for name, own in zip(readers, means, strict=True)
    ]
    header = ["Readers", "Windows a second", "A CPU second", "Lost by the clock", "Lost by CPU"]
    table("The speed of judging; the target for the tabs is to lose under 20%", header, rows)
