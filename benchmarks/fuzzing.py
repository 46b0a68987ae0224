"""Damages sample files and Kafka batches at random, and reads them with the C extensions under AddressSanitizer.

A case fails if it raises an error that is no refusal, takes over HANG_SECONDS, or is read differently when Arrow does
not split its delimited text.
"""

import contextlib
import faulthandler
import importlib.util
import os
import random
import subprocess
import sys
import sysconfig
import tempfile
import traceback
from collections import Counter
from datetime import UTC
from pathlib import Path
from unittest.mock import patch

from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch

from benchmarks.tables import ROOT, table
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files import reader
from edgetide.connectors.files.lookups import read_lookup
from edgetide.connectors.kafka import batches
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.connectors.text import delimited
from edgetide.core.errors import UsageError
from edgetide.core.graph import compiled
from edgetide.core.graph.edges import degrees
from edgetide.monitor import Settings
from edgetide.monitor.offline.ranges import closed_windows
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.snapshot import take_snapshot
from edgetide.monitor.stream.vertices import Vertices
from tests.connectors.events.test_formats import LOGS, WHOLE
from tests.connectors.files.test_reader import FORMS, PIECES
from tests.connectors.kafka.test_batches import built, unpacked
from tests.streams import rows_of

SEEDS, CASES, HANG_SECONDS = (1, 2), int(os.environ.get("CASES", 2000)), 60
EXTENSIONS = ((compiled, "sums", "core/graph/_sums.c"), (batches, "_records", "connectors/kafka/_records.c"))
BATCH_HEADER_BYTES = 61
SAMPLES = [*FORMS.values(), *(text for text, _, _ in (LOGS | WHOLE).values())]
MORE_PIECES = [b"\t", b"=", b":", b".", b"\\", b"%", b"0" * 30, "²٣".encode(), b"\n#fields\ta\n", b" EST", b"true"]
OPTIONS = [{}] * 6 + [{"weight": "3"}, {"weight": "bytes"}, {"time": "1", "src": "2", "dst": "3"}, {"time": "1+2"}]
OPTIONS += [{"fold": "24", "drop_ports": True, "integer_ids": True}, {"time_format": "months"}, {"format": "kv"}]


def damaged(rng):
    content = bytearray()
    for sample in rng.choices(SAMPLES, k=rng.choice([1, 1, 1, 2])):
        content += sample if isinstance(sample, bytes) else sample.encode()
    for _ in range(rng.choice([0, 1, 1, 2, 5, 20])):
        start, other = int(rng.random() ** 2 * len(content)), rng.randrange(len(content) + 1)
        pieces = [rng.choice(PIECES + MORE_PIECES), rng.randbytes(rng.randrange(5)), content[other : other + 40]]
        content[start : start + rng.randrange(6)] = rng.choice(pieces)
    return bytes(content[: int(rng.uniform(0, 4) * len(content))])


def outcome(path, options, block_bytes):
    """The events, the complaints and the degrees of a file, or why it was refused."""
    settings, summary = Settings(window="10y"), ReadSummary()
    with patch.object(reader, "BLOCK_BYTES", block_bytes):
        try:
            found = [each for each in reader.read_files([str(path)], options, UTC, summary) if len(each)]
        except UsageError as error:
            return str(error)
    windows = closed_windows([found[0].in_time_order()], Calendar(settings), settings.max_edges)
    snapshots = (take_snapshot(window, Vertices(), Patterns([]), settings) for window in windows)
    by_node = [degrees(snapshot.edges, 2 * len(found[0])).tolist() for snapshot in snapshots]
    return [(rows_of(events), events.weight.tolist()) for events in found], summary, by_node


def unpack_damaged_batch(rng, content):
    data = built([(None, line, []) for line in content.splitlines()[:20] or [b""]])
    data[rng.randrange(BATCH_HEADER_BYTES, len(data))] = rng.randrange(256)
    with contextlib.suppress(CorruptRecordError):
        unpacked(DefaultRecordBatch(data))


def run_case(rng, path):
    content, options, block_bytes = damaged(rng), InputOptions(**rng.choice(OPTIONS)), rng.choice([64, 300, 2**22])
    path.write_bytes(content)
    unpack_damaged_batch(rng, content)
    MessageDecoder(options, UTC).decode([content, *content.splitlines()[:5]])
    with contextlib.suppress(UsageError):
        read_lookup(path, "cp1252")
    with patch.object(delimited, "SMALL_BYTES", rng.choice([1, 100])):
        by_arrow = outcome(path, options, block_bytes)
    with patch.object(delimited, "_split_by_arrow", return_value=None):
        assert by_arrow == outcome(path, options, block_bytes), "the two ways differ"
    return "refused" if isinstance(by_arrow, str) else "read"


def worker(folder, seed):
    for holder, name, source in EXTENSIONS:
        spec = importlib.util.spec_from_file_location(Path(source).stem, Path(folder, f"{name}.so"))
        setattr(holder, name, importlib.util.module_from_spec(spec))
        spec.loader.exec_module(getattr(holder, name))
    for case in range(CASES):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            print(run_case(random.Random(f"{seed} {case}"), Path(folder, f"case-{seed}")))
        except Exception:
            print("failed")
            print(f"Seed {seed}, case {case}: {traceback.format_exc(-3)}", file=sys.stderr)


def main():
    library = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    runtime = subprocess.check_output(["gcc", "-print-file-name=libstdc++.so"], text=True).strip()
    variables = {"LD_PRELOAD": f"{library} {runtime}", "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    variables |= {"ARROW_DEFAULT_MEMORY_POOL": "system", "PYTHONWARNINGS": "error::RuntimeWarning"}
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-g", "-O1", "-shared", "-fPIC", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        flags.append(f"-I{sysconfig.get_path('include')}")
        for _, name, source in EXTENSIONS:
            subprocess.run(["gcc", *flags, ROOT / source, "-o", f"{folder}/{name}.so"], check=True)
        commands = ([sys.executable, "-m", "benchmarks.fuzzing", folder, str(seed)] for seed in SEEDS)
        workers = [
            subprocess.Popen(each, env=os.environ | variables, stdout=subprocess.PIPE, text=True) for each in commands
        ]
        counts = Counter(word for each in workers for word in each.communicate()[0].split())
    died = sum(each.returncode != 0 for each in workers)
    header = ["Cases", "Read", "Refused", "Tracebacks or differences", "Crashes or hangs"]
    table("Fuzzing the readers", header, [[counts.total(), counts["read"], counts["refused"], counts["failed"], died]])
    if died or counts["failed"]:
        sys.exit(1)


if __name__ == "__main__":
    worker(*sys.argv[1:])
