"""The time and the memory that questions take, of an archive of a week of 10,000 vertices in ten-minute windows."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.dataset
from tqdm import tqdm

from benchmarks.speed import MAIN
from benchmarks.tables import ROOT, table
from benchmarks.traffic import model
from edgetide.core.graph.edges import ends
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.archive.writing import Writer, prepare
from edgetide.monitor.network import Network
from edgetide.monitor.state.shard import fingerprint
from edgetide.monitor.stream.contents import Contents

VERTICES, WINDOWS, JUDGED, START, STEP = 10_000, 7 * 144, 52, 1_704_067_200, 600
BEACON = "v17", "beacon"  # a pair that talks once in each window of the last day
# A small process starts the command, since a child's peak memory begins at that of its parent.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)
"""


def rows_of_windows():
    rng, ids = np.random.default_rng(0), pa.array([*(f"v{k}" for k in range(VERTICES)), BEACON[1]])
    for index, frame in enumerate(model(VERTICES).frames(WINDOWS, {}, rng)):
        (one, other), events, flip = ends(frame.edges), frame.repeats, rng.random(len(frame.edges)) < 0.5
        src, dst = np.where(flip, one, other), np.where(flip, other, one)
        times = rng.random((2, len(src)))
        first, last = np.where(events > 1, np.sort(times, axis=0), times[0])
        if index >= WINDOWS - 144:
            added = zip((src, dst, events, first, last), (17, VERTICES, 1, 0.5, 0.5), strict=True)
            src, dst, events, first, last = (np.r_[column, value] for column, value in added)
        columns = {"src": ids.take(src), "dst": ids.take(dst), "weight": events * 1.0, "events": events * 1.0}
        yield pa.table(columns | {"first": START + STEP * (index + first), "last": START + STEP * (index + last)})


def outcomes(network):
    """Only the windows of the warm-up are judged, which finds the communities. The others copy the last record."""
    calendar = network.calendar
    for index, rows in enumerate(tqdm(rows_of_windows(), "archiving", WINDOWS, leave=False), calendar.index(START)):
        if index < calendar.index(START) + JUDGED:
            src, dst, counts = rows["src"].chunk(0), rows["dst"].chunk(0), rows["events"].to_numpy()
            events = Events(rows["first"].to_numpy(), src, dst, counts, counts).in_time_order()
            (judged,) = network.feed_windows(events, before=index + 1)
        bounds = {"window_start": calendar.label(index), "window_end": calendar.label(index + 1)}
        record = msgspec.structs.replace(judged.window, **bounds, edges=len(rows))
        yield replace(judged, window=record, contents=Contents(rows, covered=2**64 - 1, loss=None))


def archive():
    """It is kept under build/questions, as it is slow to make."""
    folder, partial = ROOT / "build/questions/week", ROOT / "build/questions/partial"
    if not folder.exists():
        shutil.rmtree(partial, ignore_errors=True)
        prepare(partial)
        network = Network(Settings(window="10m"))
        for _ in Writer(partial, network.name).passing_on(outcomes(network), network, fingerprint(network.settings)):
            pass
        partial.rename(folder)
    return folder


def asked(*words):
    """A command's answer, and its wall seconds, CPU seconds and peak GiB."""
    with tempfile.TemporaryDirectory() as folder:
        answer, begun = Path(folder, "answer.json"), time.perf_counter()
        used = subprocess.check_output([sys.executable, "-c", MEASURED, MAIN, *words, "--json", answer])
        return json.loads(answer.read_text()), [time.perf_counter() - begun, *map(float, used.split())]


def rows(folder):
    found, used = min((asked("partners", folder, "--vertex", BEACON[0]) for _ in range(3)), key=lambda run: run[1])
    assert BEACON[1] in {each["id"] for each in found["partners"]}
    yield [f"partners in the week ({len(found['partners']):,})", *used, 2]
    found, used = asked("digest", folder, "--last", "1d")
    assert [each["vertices"] for each in found["items"] if each["kind"] == "periodic"][:1] == [list(BEACON)]
    yield [f"digest of a day ({len(found['items']):,} items)", *used, 60]


def main():
    folder = archive()
    count = pyarrow.dataset.dataset(folder).count_rows()
    size = sum(path.stat().st_size for path in folder.rglob("*.parquet")) / 2**20
    header = ["Question", "wall s", "CPU s", "peak GiB", "target s"]
    table(f"An archive of {count:,} rows in {size:,.0f} MiB", header, rows(folder))
