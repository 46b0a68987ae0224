"""Time and memory of one whole window against cold decompositions.

Each size runs in a process of its own, so that its peak memory is its own. Peers are installed under build/peers.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from datetime import UTC
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds
from tqdm import tqdm

from benchmarks.peers import peer
from benchmarks.tables import table
from edgetide.connectors.events.conversion import decode
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.text.parser import TextParser
from edgetide.connectors.text.writer import as_csv
from edgetide.core.embedding import unfold
from edgetide.core.simulation.traffic import Traffic
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.offline.scenario import stream
from edgetide.monitor.stream.calendar import Calendar

HEADER = b"ts,src,dst\n"
WARM = 50  # windows before timing starts
PYEMB = """
import sys, time, pyemb
from scipy import sparse
for path in sys.argv[1:]:
    stacked = sparse.load_npz(path).tocsr()
    size = stacked.shape[1]
    layers = [sparse.csr_matrix(stacked[k : k + size]) for k in range(0, stacked.shape[0], size)]
    begun = time.perf_counter()
    pyemb.UASE(layers, 8, sparse_matrix=True)
    print(time.perf_counter() - begun)
"""


def windows(size, count, plan=None, repeats=0.2, seed=0):
    """8 groups, mean degree 12, heavy-tailed activity, 30% of edges replaced each window."""
    rng, calendar = np.random.default_rng(seed), Calendar(Settings())
    frames = Traffic(size, 8, 12, inequality=1.0, repeats=repeats).frames(count, plan or {}, rng)
    return (events for events, _ in stream(frames, calendar, calendar.index(1_704_067_200), rng))


def whole_windows(size, count, folder):
    """From CSV bytes to records. The timed windows include a scan to attribute, and the periodic refits and checks."""
    network, parser = Network(Settings()), TextParser(HEADER, InputOptions())
    parser.parse(HEADER, [])
    seconds, pages, baseline = [], 0, network.state.knowledge.baseline
    planned = windows(size, WARM + count, {WARM + count - 3: "scan"})
    for events in tqdm(planned, f"{size:,} vertices", WARM + count, leave=False):
        oldest = next(iter(baseline.transitions), None)  # with the baseline after it, the 31 layers of the last fit
        text, started = as_csv(events), time.perf_counter()
        outcomes = list(network.feed_ordered(decode(parser.parse(text, []), InputOptions(), UTC, []).events))
        seconds.append(time.perf_counter() - started)
        pages += sum(alert.status == "firing" for outcome in outcomes for alert in outcome.alerts)
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
    peak = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 2**20
    for channel in ("formation", "dissolution") if folder else ():
        layers = [getattr(each, channel) for each in (oldest, *baseline.transitions)]
        sparse.save_npz(Path(folder, channel), unfold(layers, size).astype(float), compressed=False)
    found = {"mean": np.mean(seconds[WARM:]), "median": np.median(seconds[WARM:]), "worst": max(seconds[WARM:])}
    return found | {"warm-up": max(seconds[:WARM]), "peak": peak, "pages": pages, "dim": outcomes[-1].window.dim}


def cold_seconds(paths):
    total = 0.0
    for path in paths:
        matrix, begun = sparse.load_npz(path).T.tocsr(), time.perf_counter()
        svds(matrix, 8, random_state=0)
        total += time.perf_counter() - begun
    return total


def window_rows(sizes=(10_000, 100_000, 1_000_000)):
    for size in sizes:
        count = 60 if size < 10**6 else 5
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "benchmarks.speed", str(size), str(count), folder if size < 10**6 else ""]
            ours, paths = json.loads(subprocess.check_output(command)), sorted(Path(folder).glob("*.npz"))
            cold = ["not run"] * 3
            if paths:
                seconds = min(cold_seconds(paths) for _ in range(3 if size == 10_000 else 1))
                theirs = subprocess.check_output([peer("pyemb"), "-c", PYEMB, *paths], text=True)
                cold = [seconds, f"{seconds / ours['mean']:.1f}", sum(map(float, theirs.split()))]
            yield [f"{size:,}", *ours.values(), *cold]


def main():
    ours = ["Vertices", "mean s", "median s", "worst s", "worst in warm-up s", "peak GiB", "pages", "D"]
    table("One whole window", [*ours, "two cold svds s", "ratio", "pyemb s"], window_rows())


if __name__ == "__main__":
    print(json.dumps(whole_windows(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])))
