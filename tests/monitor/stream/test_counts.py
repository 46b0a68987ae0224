"""Rows that are already summed, read with --count, mean the same as the events that they stand for."""

import json
import os
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from pydantic import ValidationError

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files import ordering
from edgetide.connectors.files.pipe import Blocks, Pipe
from edgetide.connectors.files.reader import read_files, read_frame
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor import Monitor, Settings
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.snapshot import take_snapshot
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import Window

T = 1_700_000_040
ROWS = [{"ts": T + k, "src": "a", "dst": "b", "n": k, "bytes": 100 * k} for k in range(6)]
CSV = "ts,src,dst,n,bytes\n" + "".join(",".join(map(str, row.values())) + "\n" for row in ROWS)
TEXTS = {
    "csv": CSV,
    "json": "".join(json.dumps(row) + "\n" for row in ROWS),
    "pairs": "".join(" ".join(f"{key}={value}" for key, value in row.items()) + "\n" for row in ROWS),
}


def from_file(path, **options):
    summary = ReadSummary()
    return Events.join(list(read_files([str(path)], InputOptions(**options), UTC, summary))), summary


def summed_rows(rows=300):
    rng = np.random.default_rng(1)
    src, dst = rng.integers(5, size=(2, rows)).astype(str)
    count = rng.integers(1, 9, rows)
    return {"time": T + np.arange(rows), "src": src, "dst": dst, "weight": 10.0 * count, "count": count}


def one_by_one(rows):
    single = {name: np.repeat(rows[name], rows["count"]) for name in ("time", "src", "dst")}
    return single | {"weight": np.full(rows["count"].sum(), 10.0)}


@pytest.mark.parametrize("weight", [None, "bytes"])
@pytest.mark.parametrize("kind", TEXTS)
def test_every_source_reads_the_count_and_skips_rows_of_no_events(kind, weight, tmp_path):
    options, table = InputOptions(count="n", weight=weight), pa.Table.from_pylist(ROWS)
    (tmp_path / "text").write_text(TEXTS[kind])
    pyarrow.parquet.write_table(table, tmp_path / "parquet")
    descriptor = os.open(tmp_path / "text", os.O_RDONLY)
    pipe, piped = Pipe(Blocks(descriptor, options.encoding), options, UTC), []
    while not pipe.ended:
        piped.append(pipe.read(5)[0])
    os.close(descriptor)
    for events in (
        from_file(tmp_path / "text", count="n", weight=weight)[0],
        from_file(tmp_path / "parquet", count="n", weight=weight)[0],
        Events.join(list(read_frame(table, options, UTC, ReadSummary()))),
        MessageDecoder(options, UTC).decode([TEXTS[kind].encode()]).events,
        Events.join(piped),
    ):
        assert events.count.tolist() == [1, 2, 3, 4, 5]
        assert events.weight.tolist() == [(100 if weight else 1) * k for k in range(1, 6)]


@pytest.mark.parametrize("kind", TEXTS)
def test_a_missing_count_column_is_named(kind, tmp_path):
    (tmp_path / "in").write_text(TEXTS[kind])
    with pytest.raises(UsageError, match=r"no column for count \('calls'\)\. Pass --count with .*'n'"):
        from_file(tmp_path / "in", count="calls", weight="bytes")


def test_bad_counts_are_left_out_with_their_lines(tmp_path):
    (tmp_path / "in").write_text(CSV + "".join(f"{T},a,b,{bad},1\n" for bad in ("-1", "2.5", "many", "1e30")))
    events, summary = from_file(tmp_path / "in", count="n")
    assert (events.total, summary.rejected) == (15, {"bad_count": 4})
    assert "whole number" in summary.warnings()[0] and "line 8" in summary.warnings()[0]
    with pytest.raises(UsageError, match="row 1 has a count"):
        Monitor().feed([T, T], ["a", "a"], ["b", "b"], count=[1, -1])


def test_only_a_sampled_column_is_scaled_up(tmp_path):
    flow = {"time_received_ns": T * 10**9, "src_addr": "a", "dst_addr": "b", "sampling_rate": 100}
    (tmp_path / "in").write_text(json.dumps(flow | {"packets": 2, "rtt": 7}) + "\n")
    events, _ = from_file(tmp_path / "in", count="packets", weight="rtt")
    assert (events.total, events.weight.tolist()) == (200, [7])


def test_counts_survive_sorting_on_disk(monkeypatch):
    monkeypatch.setattr(ordering, "MEMORY_BYTES", 0)
    batches = read_frame(pa.Table.from_pylist(ROWS[::-1]), InputOptions(count="n"), UTC, summary := ReadSummary())
    assert Events.join(list(ordering.OrderedEvents(batches, summary, 86400, 8))).count.tolist() == [1, 2, 3, 4, 5]


def test_summed_rows_give_the_snapshot_of_their_events():
    def seen(columns, **options):
        (events,) = read_frame(columns, InputOptions(weight="weight", **options), UTC, ReadSummary())
        (window := Window(0)).add(events, T, T + 300)
        snapshot = take_snapshot(window, Vertices(), Patterns([]), Settings())
        return window.events, snapshot.self_loops, snapshot.volume.tolist(), snapshot.events.tolist()

    assert seen(summed_rows(), count="count") == seen(one_by_one(summed_rows()))


def test_counts_survive_saved_state(tmp_path):
    rows, whole, first = summed_rows(), Monitor(Settings(window="1m")), Monitor(Settings(window="1m"))
    expected = whole.feed(**one_by_one(rows)).windows + whole.finish().windows
    windows = first.feed(**{name: values[:150] for name, values in rows.items()}).windows
    first.save(tmp_path)
    second = Monitor.load(tmp_path)
    windows += second.feed(**{name: values[150:] for name, values in rows.items()}).windows + second.finish().windows
    assert windows == expected


def test_a_state_is_not_continued_with_another_count(edgetide, tmp_path):
    (tmp_path / "in").write_text(CSV)
    edgetide("replay", tmp_path / "in", "--count", "n", "--state", tmp_path / "state")
    assert "--count was n and is now unset" in edgetide("run", "-", "--state", tmp_path / "state", status=2)


def test_the_summary_tells_events_from_rows(edgetide, tmp_path):
    (path := tmp_path / "sums.csv").write_text(CSV)
    assert "15 read in 5 rows, 0 rejected" in edgetide("replay", path, "--count", "n", status=2)
    assert "6 read, 0 rejected" in edgetide("replay", path, status=2)


def test_a_unit_of_time_makes_a_duration():
    assert all(Settings(unit=unit).is_duration for unit in ("ns", "us", "µs", "ms", "s", "Seconds", "msec", "min"))
    assert not any(Settings(unit=unit).is_duration for unit in (None, "bytes", "packets", "m", "messages"))


@pytest.mark.parametrize("unit", ["", " ", "x" * 21, "a\nb", "\x1b[2J"])
def test_a_unit_is_short_and_printable(unit):
    with pytest.raises(ValidationError, match="printable"):
        Settings(unit=unit)
