"""The simulated networks on which speed is measured: 8 groups, mean degree 12, and heavy-tailed activity."""

import json

import numpy as np
import pyarrow.compute as pc
from tqdm import tqdm

from benchmarks.tables import ROOT
from edgetide.connectors.text.writer import as_csv
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.offline.scenario import stream
from edgetide.monitor.stream.calendar import Calendar


def model(size, repeats=0.2):
    return Traffic(size, 8, 12, inequality=1.0, repeats=repeats)


def windows(size, count, plan=None, repeats=0.2, seed=0):
    """Each window's events."""
    return (events for events, _ in _with_truth(model(size, repeats), count, plan or {}, seed))


def faulty_file(size, count):
    """A CSV file, and the vertex behind each of its two faults. It is kept under build/speed, as it is slow to make.

    Seven windows before the end, a vertex scans 45 strangers. For the last four, the busiest other vertex is dead.
    """
    path = ROOT / f"build/speed/{size}x{count}.csv"
    truth, culprits = path.with_suffix(".json"), {}
    if not truth.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        planned = _with_truth(model(size), count, {count - 7: "scan"}, seed=0)
        with path.open("wb") as file:
            file.write(b"ts,src,dst\n")
            for index, (events, planted) in enumerate(tqdm(planned, path.name, count, leave=False)):
                if planted:
                    culprits["scan"] = planted.vertices[0]
                if index == count - 5:
                    counts = pc.value_counts(_without(events, culprits["scan"]).src).to_pylist()
                    culprits["hub"] = max(counts, key=lambda each: each["counts"])["values"]
                file.write(as_csv(_without(events, culprits["hub"]) if index >= count - 4 else events))
        truth.write_text(json.dumps(culprits))
    return path, json.loads(truth.read_text())


def _with_truth(traffic, count, plan, seed):
    rng, calendar = np.random.default_rng(seed), Calendar(Settings())
    return stream(traffic.frames(count, plan, rng), calendar, calendar.index(1_704_067_200), rng)


def _without(events, vertex):
    return events[np.array(pc.and_(pc.not_equal(events.src, vertex), pc.not_equal(events.dst, vertex)))]
