"""Ten million rows of CSV into snapshots, as `edgetide analyze` reads them, against pandas loading the same file."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.peers import peer
from benchmarks.tables import table
from benchmarks.traffic import windows
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.commands.reading import read_ordered
from edgetide.monitor.offline.ranges import closed_windows
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.snapshot import take_snapshots
from edgetide.monitor.stream.vertices import Vertices

ROWS, VERTICES, ROUNDS = 10_000_000, 10_000, 7
OLD_PANDAS = """
import sys, timeit, pandas
print(min(timeit.repeat(lambda: pandas.read_csv(sys.argv[1]), number=1, repeat=3)))
"""


def files():
    """The same events, written in three common ways."""
    events = Events.join(list(windows(VERTICES, 150)))[:ROWS]
    assert len(events) == ROWS
    addresses = pa.array(f"10.{k % 199}.{k // 250}.{k % 250}" for k in range(VERTICES))
    src, dst = (addresses.take(pc.utf8_ltrim(ids, "v").cast("int32")) for ids in (events.src, events.dst))
    iso = pa.array(np.round(events.time * 1000).astype("datetime64[ms]")).cast("string")
    port, size = np.random.default_rng(0).integers(1, 2**16, (2, ROWS))
    yield "Seconds and short ids", {"ts": events.time, "src": events.src, "dst": events.dst}
    yield (
        "Seconds, addresses and two more columns",
        {"ts": events.time, "src": src, "dst": dst, "port": port, "n": size},
    )
    yield "ISO times and addresses", {"ts": pc.replace_substring(iso, " ", "T"), "src": src, "dst": dst}


def into_snapshots(path):
    settings, tally = Settings(), ReadSummary()
    batches, _ = read_ordered([str(path)], InputOptions(), settings, tally, is_auto=False)
    closed = closed_windows(batches, Calendar(settings), settings.max_edges)
    found = sum(snapshot.volume.sum() for _, snapshot in take_snapshots(closed, Vertices(), settings))
    assert found == ROWS


def timed(work, path):
    started = time.perf_counter()
    work(path)
    return time.perf_counter() - started


def rows():
    for name, columns in files():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "events.csv")
            with path.open("wb") as file:
                file.write(",".join(columns).encode() + b"\n")
                pyarrow.csv.write_csv(
                    pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                )
            readers = into_snapshots, pandas.read_csv
            ours, theirs = np.min([[timed(work, path) for work in readers] for _ in range(ROUNDS)], axis=0)
            old = float(subprocess.check_output([peer("pandas==2.3.3"), "-c", OLD_PANDAS, path]))
            yield [name, ours, theirs, f"{ours / theirs:.2f}", old]


def main():
    header = ["File", "Edgetide s", f"pandas {pandas.__version__} s", "ratio", "pandas 2.3.3 s"]
    table("Reading 10 million rows of CSV", header, rows())
