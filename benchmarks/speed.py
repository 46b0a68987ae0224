"""Time and memory of the installed command, beside cold decompositions.

It reads a file through `edgetide run -`. A window's time is the time between two records.
"""

import itertools
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from benchmarks.peers import peer
from benchmarks.tables import public_data, table
from benchmarks.traffic import faulty_file, model
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.embedding import unfold

MAIN = Path(sys.executable).with_name("edgetide")
WARM = 50  # windows before the mean is taken
SIZES = {150: (550, 3), 10_000: (110, 3), 100_000: (80, 3)}  # by vertices: windows, and runs of which the best counts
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


@dataclass
class Run:
    seconds: np.ndarray  # of each window but the first
    peak: float  # GiB
    pages: list[set[str]]  # the vertices that each page names

    @property
    def mean(self):
        return float(self.seconds[WARM:].mean())

    def row(self, culprits):
        named = [fault for fault, vertex in culprits.items() if any(vertex in page for page in self.pages)]
        others = sum(not page & set(culprits.values()) for page in self.pages)
        worst = float(self.seconds[WARM:].max()), float(self.seconds[:WARM].max())
        return [f"{self.mean:.4f}", *worst, self.peak, ", ".join(named) or "none", others]


def peak_memory(process):
    """The GiB of a process so far, or 0 once it has ended. getrusage would count this process too."""
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 2**20 if found else 0.0


def watch(command, path, *flags):
    """Run the live monitor on a file."""
    with path.open("rb") as source, tempfile.TemporaryDirectory() as folder:
        alerts, moments, peak = Path(folder, "alerts"), [], 0.0
        words = [command, "run", "-", "--listen=127.0.0.1:0", "--windows=/dev/stdout", "--alerts", alerts]
        words += ["--no-auto", *flags]
        with subprocess.Popen(words, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            for _ in process.stdout:
                moments.append(time.perf_counter())
                peak = max(peak, peak_memory(process))
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, words)
        pages = [alert for alert in map(json.loads, alerts.read_text().splitlines()) if alert["status"] == "firing"]
    return Run(np.diff(moments), peak, [{vertex["id"] for vertex in page["vertices"]} for page in pages])


def cold_seconds(size):
    """The seconds that SciPy's `svds` and pyemb take to embed both channels of 31 transitions from scratch."""
    frames = model(size).frames(32, {}, np.random.default_rng(0))
    transitions = [Transition.between(old.edges, new.edges) for old, new in itertools.pairwise(frames)]
    with tempfile.TemporaryDirectory() as folder:
        ours = 0.0
        for channel in ("formation", "dissolution"):
            stacked = unfold([getattr(each, channel) for each in transitions], size).astype(float)
            sparse.save_npz(Path(folder, channel), stacked, compressed=False)
            matrix, begun = stacked.T.tocsr(), time.perf_counter()
            svds(matrix, 8, random_state=0)
            ours += time.perf_counter() - begun
        theirs = subprocess.check_output([peer("pyemb"), "-c", PYEMB, *Path(folder).glob("*.npz")], text=True)
    return [ours, sum(map(float, theirs.split()))]


def window_rows():
    for size, (count, runs) in SIZES.items():
        path, culprits = faulty_file(size, count)
        best = min((watch(MAIN, path) for _ in range(runs)), key=lambda run: run.mean)
        yield [f"{size:,}", *best.row(culprits), *cold_seconds(size)]


def million_rows():
    """The run includes a refit of the communities after warm-up."""
    path, culprits = faulty_file(10**6, 70)
    yield ["1,000,000", *watch(MAIN, path).row(culprits)]


def memory_rows():
    """On networks other than those that the estimate was fitted to."""
    for size, degree, flags in ((1000, 10, ["--directed"]), (4000, 60, []), (15_000, 16, [])):
        with tempfile.TemporaryDirectory() as folder:
            path, shape = Path(folder, "events.csv"), [f"--vertices={size}", f"--degree={degree}", "--duration=70"]
            subprocess.run([MAIN, "simulate", *shape, "--out", path], check=True, capture_output=True)
            report = subprocess.check_output([MAIN, "inspect", path, "--window=1h", *flags], text=True)
            estimate, used = float(re.search(r"([\d.]+) GiB", report)[1]), watch(MAIN, path, *flags).peak
            yield [" ".join([f"{size:,}", *flags]), degree, estimate, used, f"{estimate / used:.2f}"]


def timed(*words):
    """The wall and CPU seconds of a command."""
    before, begun = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    subprocess.run(words, check=True, capture_output=True)
    return time.perf_counter() - begun, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def start_rows():
    commands = {f"edgetide {flag}": (MAIN, flag) for flag in ("--version", "--help")}
    commands["import numpy"] = sys.executable, "-c", "import numpy"
    return [[name, *min(timed(*words) for _ in range(5))] for name, words in commands.items()]


def darpa_rows(data):
    words = ["replay", data / "darpa/darpa_original.csv.gz", "--time", "3", "--src", "1", "--dst", "2", "--directed"]
    return [timed(MAIN, *words, "--window", "1h")]


def main():
    columns = ["Vertices", "mean s", "worst s", "worst in warm-up s", "peak GiB", "named", "other pages"]
    table("Starting", ["Command", "wall s", "CPU s"], start_rows())
    table("One whole window", [*columns, "two cold svds s", "pyemb s"], window_rows())
    if data := public_data():
        table("The DARPA 1998 replay", ["wall s", "CPU s"], darpa_rows(data))
    table("Memory", ["Vertices", "Mean degree", "inspect GiB", "run GiB", "ratio"], memory_rows())
    table("A million vertices", columns, million_rows())
