"""20,000 windows of a network whose vertices come and go: memory and the size of the state must level off."""

from dataclasses import replace

import numpy as np
from prometheus_client import ProcessCollector

from benchmarks.tables import table
from edgetide.monitor import Settings
from edgetide.monitor.offline.scenario import stream
from edgetide.monitor.state.shard import Shard, fingerprint
from edgetide.monitor.stream.calendar import Calendar
from tests.streams import SMALL, START

WINDOWS, EVERY = 20_000, 2500


def rows():
    settings, rng, store, pages = Settings(), np.random.default_rng(0), {}, 0
    shard, calendar, process = (
        Shard(settings, fingerprint(settings), {}),
        Calendar(settings),
        ProcessCollector(registry=None),
    )
    watched, frames = shard.watch("soak"), replace(SMALL, churn=0.5).frames(WINDOWS, {}, rng)
    for count, (events, _) in enumerate(stream(frames, calendar, calendar.index(START), rng), 1):
        for outcome in watched.record(watched.network.feed_and_advance(events)):
            pages += sum(alert.status == "firing" for alert in outcome.alerts)
        if count % 50 == 0:
            changes = shard.changes()
            store = {name: len(data) for name, data in changes.put.items()} | store
            store = {name: size for name, size in store.items() if name not in changes.delete}
            shard.saved(changes)
        if count % EVERY == 0:
            memory = next(each for each in process.collect() if "resident" in each.name).samples[0].value
            known = len(watched.network.facts.ids)
            yield [f"{count:,}", known, f"{memory / 2**20:.0f}", f"{sum(store.values()) / 2**20:.2f}", pages]


def main():
    table("Soak", ["Windows", "Vertices known", "Resident MiB", "State MiB", "Pages so far"], rows())
