"""A small network that 2,000 ids call on in every window and never again: memory and saves must stay bounded.

Each case runs in a process of its own, so that its peak memory is its own. The state is saved to a directory.
"""

import re
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.tables import table
from edgetide.core.graph.events import Events
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.offline.scenario import stream
from edgetide.monitor.state.directory import StateDirectory
from edgetide.monitor.state.shard import Shard, fingerprint
from edgetide.monitor.stream.calendar import Calendar
from tests.streams import START

WINDOWS, ONE_OFFS, EXPOSED = 1500, 2000, 20  # each one-off id calls on one of the first EXPOSED vertices
MOST_MEMORY, MOST_SAVED = 2**30, 100e6  # bytes
SAVE_EVERY = 5  # windows
CASES = {  # the settings, and the number of windows in a row that each id comes for
    "Default settings": ({}, 1),
    "`--directed --window 1m`, and each id comes for three windows": ({"directed": True, "window": "1m"}, 3),
    "`--directed --season 1w`": ({"directed": True, "season": "1w"}, 1),
    "`--season 1d --max-vertices 5000`": ({"season": "1d", "max_vertices": 5000}, 1),
}


def one_offs(window, start, stay, rng):
    numbers = range(max(0, window + 1 - stay) * ONE_OFFS, (window + 1) * ONE_OFFS)
    callers = [f"11.{number >> 16}.{number >> 8 & 255}.{number & 255}" for number in numbers]
    called = [f"v{vertex}" for vertex in rng.integers(EXPOSED, size=len(callers))]
    return Events(np.full(len(callers), start + 1.0), pa.array(callers), pa.array(called), np.ones(len(callers)))


def save(shard, directory):
    """Save a shard as the live monitor does, and return the bytes written and the bytes now stored."""
    changes = shard.changes()
    directory.save(changes.put, changes.delete)
    shard.saved(changes)
    return sum(map(len, changes.put.values())), sum(file.stat().st_size for file in directory.path.iterdir())


def measure(options, stay):
    """Return the peak memory, the largest save and the largest state in bytes, and then the rest of a case's row."""
    settings, rng = Settings(**options), np.random.default_rng(0)
    shard, calendar = Shard(settings, fingerprint(settings), {}), Calendar(settings)
    watched, first = shard.watch("default"), calendar.index(START)
    saves, known, pages, forgotten, begun = [], 0, 0, Counter(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        directory = StateDirectory(Path(folder))
        for window, (usual, _) in enumerate(stream(Traffic().frames(WINDOWS, {}, rng), calendar, first, rng)):
            events = Events.join([usual, one_offs(window, calendar.start(first + window), stay, rng)])
            for outcome in watched.record(watched.network.feed_and_advance(events.in_time_order())):
                pages += sum(alert.status == "firing" for alert in outcome.alerts)
                forgotten.update(outcome.forgotten)
            known = max(known, len(watched.network.facts.ids))
            if window % SAVE_EVERY == 0:
                saves.append(save(shard, directory))
        directory.close()
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    regulars = forgotten.total() - forgotten["one_off"]
    return peak, *np.max(saves, axis=0), f"{known:,}", regulars, pages, (time.perf_counter() - begun) / WINDOWS


def main():
    failed = []

    def rows():
        for name, case in CASES.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                peak, saved, stored, *rest = process.submit(measure, *case).result()
            if peak >= MOST_MEMORY or max(saved, stored) >= MOST_SAVED:  # a replay saves the whole state at once
                failed.append(name)
            yield [name, f"{peak / 2**30:.2f}", f"{saved / 1e6:.0f}", f"{stored / 1e6:.0f}", *rest]

    header = ["Case", "Peak GiB", "Save MB", "State MB", "Most vertices", "Regulars forgotten", "Pages", "Window s"]
    table("One-off ids", header, rows())
    if failed:
        sys.exit(f"Over 1 GiB of memory, or 100 MB in one save: {'; '.join(failed)}")
