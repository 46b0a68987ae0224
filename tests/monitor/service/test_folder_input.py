"""A real monitor follows Zeek's folder through kills and rotations, and its windows hold each event once."""

import gzip
import shutil
import time
from collections import Counter

import pytest

from edgetide.monitor.history.timeline import seconds
from tests.services import eventually
from tests.streams import office, parts, read_lines, rows_of

HEADER = "#separator \\x09\n#path\t{}\n#fields\tts\tuid\tid.orig_h\tid.resp_h\n"
FLAGS = ("--save-every", "0.2s", "--idle", "1h")


class Zeek:
    """Writes and rotates logs in the steps that zeekctl takes."""

    def __init__(self, folder):
        self.logs, self.spool, self.hour = folder / "logs", folder / "spool", 0
        (self.logs / "2024-01-01").mkdir(parents=True)
        self.spool.mkdir()
        (self.logs / "current").symlink_to(self.spool)

    def write(self, events):
        for kind in ("conn", "dns"):
            with (self.spool / f"{kind}.log").open("a") as file:
                file.write("" if file.tell() else HEADER.format(kind))
                file.writelines(f"{ts:.6f}\tC{kind}\t{src}\t{dst}\n" for ts, src, dst in rows_of(events))

    def rotate(self):
        self.hour += 1
        for kind in ("conn", "dns"):
            moved = (self.spool / f"{kind}.log").rename(self.spool / f"{kind}.2024-01-01-{self.hour:02}-00-00.log")
            archive = self.logs / f"2024-01-01/{kind}.{self.hour:02}:00:00-{self.hour + 1:02}:00:00.log.gz"
            archive.write_bytes(gzip.compress(moved.read_bytes() + b"#close\t2024-01-01\n"))
            moved.unlink()


@pytest.mark.parametrize("start", ["empty", "replay", pytest.param("advice", marks=pytest.mark.advised)])
def test_each_event_counts_once_across_kills_and_rotations(start, tmp_path, processes, edgetide):
    events, zeek, windows = office(60, seconds=60), Zeek(tmp_path), tmp_path / "logs/windows.jsonl"
    flags = ("--state", tmp_path / "state", *(() if start == "advice" else ("--window", "1m")))
    first, *others = parts(events[len(events) // 2 :], 6)
    zeek.write(events[: len(events) // 2])
    zeek.rotate()
    zeek.write(first)
    if start == "replay":
        edgetide("replay", zeek.logs, *flags)

    def started():
        worker = processes.monitor("run", zeek.logs, *flags, *FLAGS, "--windows", windows)
        eventually(lambda: worker.metric("events_total"), 30)
        return worker

    worker = started()
    assert bool(worker.logged("advice_taken")) == (start == "advice")
    zeek.write(others[0])
    zeek.rotate()
    zeek.write(others[1])
    eventually(lambda: worker.metric("events_total") > len(events) // 2 + len(first), 30)
    worker.kill()
    worker.wait()
    for part in others[2:4]:
        zeek.write(part)
        zeek.rotate()
    worker = started()
    zeek.write(others[4])
    eventually(lambda: any(seconds(each["window_end"]) > others[4].time[0] for each in read_lines(windows)), 30)
    worker.stop()
    records = [(seconds(each["window_start"]), seconds(each["window_end"]), each) for each in read_lines(windows)]
    wanted = Counter({low: int(((events.time >= low) & (events.time < high)).sum()) for low, high, _ in records})
    assert [each["events"] for *_, each in records] == [wanted[low] for low, *_ in records]
    assert start == "replay" or sum(wanted.values()) == (events.time < max(high for _, high, _ in records)).sum()
    assert not worker.logged("rejected") + worker.logged("file_warning")


def test_a_silent_folder_pages_no_data_and_a_lost_one_pages_as_a_stall(tmp_path, processes, webhook):
    zeek = Zeek(tmp_path)
    zeek.write(office(30, seconds=1, start=int(time.time()) - 30))
    flags = ("--window", "1s", "--warmup", "20", "--idle", "1s", "--grace", "1s", "--stuck-after", "2s")
    processes.monitor("run", zeek.logs, *flags, "--notify", webhook.url)
    eventually(lambda: ("no_data", "firing") in webhook.told(), 30)
    shutil.rmtree(zeek.logs)
    eventually(lambda: ("stalled", "firing") in webhook.told(), 30)
    assert "logs cannot be read" in webhook.received[-1]["summary"]
