"""A monitor whose --alerts and --windows are on a full disk, for which a limit on the size of files stands in."""

import resource
import signal
import subprocess
import sys

import pytest

from edgetide.connectors.text.writer import as_json_lines
from tests.services import eventually
from tests.streams import as_replayed, read_lines, simulate
from tests.warmed import watch

LIMIT = 2**22  # bytes, which is more than any piece of the state takes
ROOM = 150  # bytes, which is enough for a record's id but not for the record
EVENTS = simulate(70, {55: "scan"})[0]
FIRST_RECORDS = {
    "alerts": b'{"schema":1,"id":"old","incident":"old","status":"firing"}',
    "windows": b'{"schema":1,"window_start":"old","state":"normal","score":0}',
}


def limit_files():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (LIMIT, resource.RLIM_INFINITY))


@pytest.fixture
def flags(tmp_path):
    return "run", "-", *(word for name in ("state", "alerts", "windows") for word in (f"--{name}", tmp_path / name))


@pytest.fixture
def on_full_disk(processes, flags, tmp_path):
    for name, record in FIRST_RECORDS.items():
        (tmp_path / name).write_bytes(record + b"\n" + record.ljust(LIMIT - ROOM - len(record) - 2) + b"\n")
    worker = processes.monitor(*flags, stdin=subprocess.PIPE, fresh=True, preexec_fn=limit_files)
    worker.feed(EVENTS)
    eventually(lambda: len(worker.logged("records_not_written")) >= 2)
    return worker


def test_alerts_that_found_no_room_are_written_by_the_next_run(on_full_disk, processes, flags, tmp_path):
    on_full_disk.communicate(timeout=60)
    assert on_full_disk.returncode == 1
    assert [len(read_lines(tmp_path / name)) for name in FIRST_RECORDS] == [2, 2]
    assert processes.monitor(*flags).wait(60) == 0
    assert as_replayed(read_lines(tmp_path / "alerts")[2:]) == watch(EVENTS).records() != []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lift another process's limit")
def test_records_are_written_in_order_once_there_is_room(on_full_disk, tmp_path):
    resource.prlimit(on_full_disk.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    on_full_disk.communicate(timeout=60)
    assert on_full_disk.returncode == 0
    expected, windows = watch(EVENTS), read_lines(tmp_path / "windows")[2:]
    assert as_replayed(read_lines(tmp_path / "alerts")[2:]) == expected.records()
    assert len(windows) > 60
    assert [each["window_start"] for each in windows] == [
        each.window_start for each in expected.windows[: len(windows)]
    ]


def test_logs_that_were_cut_short_in_their_first_record_are_mended(processes, flags, tmp_path):
    for name, record in FIRST_RECORDS.items():
        (tmp_path / name).write_bytes(record[:20])
    worker = processes.monitor(*flags, stdin=subprocess.PIPE)
    worker.communicate(as_json_lines(EVENTS), timeout=60)
    assert worker.returncode == 0
    assert as_replayed(read_lines(tmp_path / "alerts")) == watch(EVENTS).records()
    assert len(read_lines(tmp_path / "windows")) > 60
