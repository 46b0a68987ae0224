"""Fifty kills at random moments on a real broker, against an undisturbed run."""

import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import table
from deploy.broker.broker import Broker
from tests.services import Cluster, Processes, eventually
from tests.streams import simulate, watch

KILLS = 50


def main():
    faults = ("scan", "flood", "gap", "merge", "newcomer")
    events, rng = simulate(1000, {t: faults[t % 5] for t in range(60, 985, 13)})[0], random.Random(0)
    expected = watch(events).records()
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker, Processes(Path(folder)) as processes:
        topic = Cluster(broker).topic()
        flags = [*topic.flags(), "--no-auto", "--save-every", "0.05s", "--session-timeout", "3s"]
        for rows in np.array_split(np.arange(len(events)), KILLS):
            topic.send_events(events[rows])
            worker = processes.monitor(*flags)
            eventually(lambda worker=worker: worker.metric("events_total"))
            time.sleep(rng.uniform(0, 1.5))
            worker.kill()
        processes.monitor(*flags)
        found = topic.settled_alerts()
    table(
        "kill -9",
        ["Kills", "Alerts expected", "Alerts read", "Identical"],
        [[KILLS, len(expected), len(found), found == expected]],
    )
    if found != expected:
        sys.exit(1)
