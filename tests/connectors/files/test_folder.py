"""Each row of a followed folder is given once, whatever happens to its files."""

import gzip
import os
import shutil
from datetime import UTC

import msgspec
import numpy as np
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import SKIPPED, ReadSummary
from edgetide.connectors.files import folder
from edgetide.connectors.files.listing import Listing
from edgetide.connectors.files.positions import Positions
from edgetide.connectors.files.reader import read_files

START = 1_700_000_000
ZEEK = "#separator \\x09\n#path\t{}\n#fields\tts\tuid\tid.orig_h\tid.resp_h\n#types\ttime\tstring\taddr\taddr\n"
KINDS = {
    "tsv": (ZEEK.format("conn"), "{0}.000000\tC{0}\t10.0.0.1\t10.0.0.2\n"),
    "json": ("", '{{"ts":{0},"uid":"C{0}","id.orig_h":"10.0.0.1","id.resp_h":"10.0.0.2"}}\n'),
    "csv": ("dst,src,ts\r\n", "10.0.0.2,10.0.0.1,{0}\r\n"),
}


def text(numbers, kind="tsv", has_header=True):
    header, row = KINDS[kind]
    return (header * has_header + "".join(row.format(START + k) for k in numbers)).encode()


def append(path, data):
    path.parent.mkdir(exist_ok=True)
    with path.open("ab") as file:
        file.write(data)


class Follower:
    def __init__(self, argument):
        self.argument, self.positions, self.folder = str(argument), Positions(), None
        self.seen, self.bad, self.warnings = [], [], []
        self.restart()

    def restart(self):
        if self.folder:
            self.folder.close()
        self.positions = msgspec.msgpack.decode(msgspec.msgpack.encode(self.positions), type=Positions)
        warn = lambda path, why: self.warnings.append(why)  # noqa: E731
        self.folder = folder.Folder(Listing(self.argument), self.positions, InputOptions(), UTC, warn)

    def step(self):
        read = self.folder.read(10)
        assert set(read.events.src.to_pylist()) <= {"10.0.0.1"}
        self.seen += (read.events.time - START).astype(int).tolist()
        self.bad += [each for each in read.problems if each[1] != SKIPPED]

    def drain(self):
        self.step()
        while not self.folder.is_drained:
            self.step()
        return self.seen


@pytest.fixture(autouse=True)
def small_and_eager(monkeypatch):
    monkeypatch.setattr(folder, "LONGEST_PAUSE", 0)
    monkeypatch.setattr(folder, "BLOCK_BYTES", 2**13)
    monkeypatch.setattr(folder, "HEAD_BYTES", 2**12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("style", ["rename", "copytruncate"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_come_once_through_half_lines_rotations_and_restarts(tmp_path, kind, style, seed):
    rng, live, follower, count = np.random.default_rng(seed), tmp_path / "conn.log", Follower(tmp_path), 0

    def look():
        rng.choice([follower.restart, follower.step, follower.drain, lambda: None])()

    for number in range(12):
        size = int(rng.choice([1, 3, 40, 500]))
        data, count = text(range(count, count + size), kind, style == "rename" or not number), count + size
        for part in np.split(np.frombuffer(data, np.uint8), np.sort(rng.integers(len(data), size=3))):
            append(live, part.tobytes())
            look()
        old = tmp_path / f"conn.log-{number}"
        if style == "rename":
            live.rename(old)
        else:
            shutil.copy(live, old)
            look()
            os.truncate(live, 0)
        packed, cut = gzip.compress(data), rng.integers(200)
        for part in (packed[:cut], packed[cut:]):
            look()
            append(tmp_path / f"day{number // 4}" / f"conn.{number}.log.gz", part)
        old.unlink()
    follower.drain()
    assert (sorted(follower.drain()), follower.bad, follower.warnings) == (list(range(count)), [], [])


def test_a_backlog_of_several_sensors_comes_in_time_order_across_restarts(tmp_path):
    for sensor in range(3):
        for name, start in (("conn.log.10.gz", 0), ("conn.log.9.gz", 3000)):
            append(tmp_path / f"s{sensor}" / name, gzip.compress(text(range(start + sensor, start + 3000, 3))))
    follower = Follower(tmp_path)
    for _ in range(6):
        follower.step()
        follower.restart()
    assert 0 < len(follower.seen) < 6000
    assert sorted(follower.drain()) == list(range(6000))
    assert np.abs(np.array(follower.seen) - np.arange(6000)).max() < 20


def test_zeeks_other_logs_are_read_only_if_a_pattern_names_them(tmp_path):
    logs, spool = tmp_path / "logs", tmp_path / "spool"
    append(spool / "dns.log", text([7]).replace(b"conn", b"dns"))
    append(logs / "conn-summary.00:00:00-01:00:00.log", b"Connections 1.0k\n")
    (logs / "current").symlink_to(spool)
    (spool / "loop").symlink_to(logs)
    follower = Follower(logs)
    assert follower.drain() == []
    append(spool / "conn.log", text([1, 2]))
    assert (follower.drain(), follower.bad, Follower(logs / "dns.*").drain()) == ([1, 2], [], [7])
    assert sum(map(len, read_files([str(logs)], InputOptions(), UTC, ReadSummary()))) == 2


@pytest.mark.parametrize("removed", [0, 5, 150])
def test_a_rewritten_log_gives_only_its_new_rows(tmp_path, removed):
    append(tmp_path / "conn.log", text(range(200)))
    follower = Follower(tmp_path)
    follower.drain()
    (tmp_path / "conn.log").write_bytes(text(k for k in range(210) if k != removed))
    assert follower.drain() == list(range(210))
    assert ["rewritten" in why for why in follower.warnings] == [True]


def test_a_rotated_log_may_begin_with_connections_that_are_older_than_the_last_one(tmp_path):
    append(tmp_path / "conn.log", text(range(100)))
    follower = Follower(tmp_path)
    follower.drain()
    (tmp_path / "conn.log").rename(tmp_path / "conn.log.1")
    append(tmp_path / "conn.log", text(range(-100, 0)))
    assert sorted(follower.drain()) == list(range(-100, 100))


def test_a_waiting_log_that_is_rotated_is_found_before_the_next_is_read(tmp_path):
    append(tmp_path / "conn.log.1", text(range(2000)))
    append(tmp_path / "conn.log", text(range(2000, 2100)))
    follower = Follower(tmp_path)
    follower.step()
    (tmp_path / "conn.log").rename(tmp_path / "conn.log.0")
    append(tmp_path / "conn.log", text(range(2100, 2200)))
    assert follower.drain() == list(range(2200))


def test_a_last_line_without_an_end_counts_once_the_file_has_settled(tmp_path):
    append(tmp_path / "conn.log", text(range(3)).rstrip())
    follower = Follower(tmp_path)
    assert follower.drain() == [0, 1]
    os.utime(tmp_path / "conn.log", (START, START))
    assert follower.drain() == [0, 1, 2]


def test_damaged_and_foreign_files_are_named_and_bad_rows_have_their_line(tmp_path):
    append(tmp_path / "a.gz", gzip.compress(text(range(5000, 9000), "csv"))[:-400])
    os.utime(tmp_path / "a.gz", (START, START))
    append(tmp_path / "notes.txt", b"nothing\nto see\n")
    append(tmp_path / "b.csv", text([0, 1], "csv") + b"junk\n" + text([2], "csv", has_header=False))
    follower = Follower(tmp_path)
    assert (follower.drain()[:3], follower.bad) == ([0, 1, 2], [(4, "bad_columns")])
    assert {why[:13] for why in follower.warnings} == {"it is damaged", "it is left ou"}


def test_a_log_is_forgotten_a_day_after_it_has_left(tmp_path):
    append(tmp_path / "conn.log.1", text([0]))
    append(tmp_path / "conn.log", text([1]))
    follower = Follower(tmp_path)
    follower.drain()
    (tmp_path / "conn.log.1").unlink()
    for number, known in ((2, 2), (3, 1)):
        append(tmp_path / "conn.log", text([number], has_header=False))
        follower.drain()
        assert len(follower.positions.logs) == known
        for each in follower.positions.logs.values():
            each.missing_since = each.missing_since and START
