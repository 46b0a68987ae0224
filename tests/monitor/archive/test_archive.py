import json
import stat
from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.archive import layout, parquet, writing
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.network import Network
from tests.services import QUICK, eventually
from tests.streams import HOUR, START, at, calls, during, fan_out, office, read_lines, rows_of

FLAGS = "--directed", "--weight", "ms", "--unit", "ms", "--type", "port", "--failed", "failed", "--warmup", 20
CALM = office(40)


@pytest.fixture(scope="module")
def frame():
    found = pd.DataFrame(calls(44, slow={"db": range(30, 33)}, more=[(3, "web", "web", 80, False)])).sort_values("ts")
    return found[(found.ts < at(36, 0.3)) | (found.ts >= at(39, 0))]  # the feed dies within a window


@pytest.fixture
def archived(edgetide, tmp_path, frame):
    frame.to_csv(tmp_path / "calls.csv", index=False)
    records = "--alerts", tmp_path / "alerts.jsonl", "--windows", tmp_path / "windows.jsonl"
    edgetide("replay", tmp_path / "calls.csv", *FLAGS, "--archive", tmp_path / "archive", *records)
    return tmp_path / "archive"


def written(path, events, retention=None, flush_each=True, **settings):
    """Archive some events as a live monitor does, with a write after every window."""
    writing.prepare(path)
    network, writer = Network(Settings(**settings)), writing.Writer(path, "default", retention, keeps_states=False)
    network.keep_contents()
    for outcome in network.replay([events]):
        writer.add(outcome, network, {})
        if flush_each:
            writer.flush()
    writer.flush()
    return writer


def counts(rows):
    return rows.groupby([rows.window_start.map(pd.Timestamp.timestamp), "src", "dst"]).events.sum().to_dict()


def true_counts(events, seconds=HOUR):
    rows = pd.DataFrame(rows_of(events), columns=["ts", "src", "dst"])
    return rows.groupby([rows.ts // seconds * seconds, "src", "dst"]).size().to_dict()


def test_pandas_and_duckdb_read_the_sums_of_the_events(archived, frame):
    rows, edges = pd.read_parquet(archived), frame[frame.src != frame.dst]
    groups = edges.groupby([edges.ts // HOUR * HOUR, "src", "dst", "port"])
    true = groups.agg(events=("ts", "size"), weight=("ms", "sum"), failures=("failed", "sum"), first=("ts", "min"))
    rows = rows.sort_values(["window_start", "src", "dst", "type"])
    assert rows[["events", "weight", "failures"]].to_numpy() == pytest.approx(true.to_numpy()[:, :3].astype(float))
    assert rows["first"].map(pd.Timestamp.timestamp).tolist() == pytest.approx(true["first"].tolist(), abs=2e-3, rel=0)
    assert duckdb.sql(f"select sum(events) from '{archived}/**/*.parquet'").fetchall() == [(len(edges),)]
    modes = {stat.S_IMODE(each.stat().st_mode) for each in (archived, *archived.rglob("*"))}
    assert modes == {0o600, 0o700}


def test_an_archive_is_judged_as_its_events_were(edgetide, archived, tmp_path):
    edgetide("replay", archived, "--alerts", tmp_path / "again.jsonl", "--windows", tmp_path / "windows-again.jsonl")
    alerts = read_lines(tmp_path / "alerts.jsonl")
    assert {each["kind"] for each in alerts} == {"anomaly", "no_data"}
    assert read_lines(tmp_path / "again.jsonl") == alerts
    assert read_lines(tmp_path / "windows-again.jsonl") == read_lines(tmp_path / "windows.jsonl")


def test_files_that_meet_inside_a_window_add_up(edgetide, tmp_path):
    frame = pd.DataFrame(calls(44))
    is_first = frame.ts < at(21, 0.5) // 1
    for part in (frame[is_first], frame[~is_first], frame[~is_first]):
        part.to_csv(tmp_path / "part.csv", index=False)
        edgetide("replay", tmp_path / "part.csv", *FLAGS, "--window", "1h", "--archive", tmp_path / "archive")
    assert pd.read_parquet(tmp_path / "archive").events.sum() == (frame.src != frame.dst).sum()
    assert "Windows:   44 of 1h" in edgetide("replay", tmp_path / "archive")


def test_other_commands_read_it_and_given_settings_come_first(edgetide, archived, tmp_path, frame):
    edgetide("inspect", archived, "--json", tmp_path / "seen.json")
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert (seen["events"], seen["vertices"]) == (len(frame), len({*frame.src, *frame.dst}))
    assert "22 of 2h" in edgetide("replay", archived, "--window", "2h", status=2)
    ranges = "--baseline", f"{START}..{at(20)}", "--target", f"{at(21)}..{at(25)}"
    written(tmp_path / "office", office(30, rate=1), flush_each=False)
    assert "20 transitions" in edgetide("analyze", tmp_path / "office", *ranges, "--dim", 2)
    assert "whole multiple" in edgetide("replay", archived, "--window", "90m", status=2)
    assert "was made with --weight ms" in edgetide("replay", archived, "--weight", "bytes", status=2)
    assert "Pass it alone" in edgetide("replay", archived, tmp_path / "calls.csv", status=2)


def test_other_files_and_other_meanings_are_kept_out_of_it(edgetide, archived, tmp_path):
    said = edgetide("replay", tmp_path / "calls.csv", "--archive", archived, status=2)
    assert "--weight was ms and is now unset" in said
    assert "among the inputs" in edgetide("replay", tmp_path, "--archive", archived, status=2)
    assert "no part of an archive" in edgetide("replay", archived, "--archive", tmp_path, status=2)
    assert "pass --archive too" in edgetide("run", "-", "--retention", "1d", status=2)


def test_small_parts_are_merged_and_old_ones_expire(tmp_path):
    events = office(100)
    written(tmp_path / "all", events)
    assert counts(pd.read_parquet(tmp_path / "all")) == true_counts(events)
    assert len(layout.parts_in(tmp_path / "all/default")[0]) < 16
    assert [each.start for each in Archive.among([tmp_path / "all"]).windows()] == [at(k, 0) for k in range(100)]
    written(tmp_path / "recent", events, retention=24 * HOUR)
    assert at(73, 0) <= Archive.among([tmp_path / "recent"]).period[0] <= at(76, 0)


@pytest.mark.parametrize(("step", "failing"), [*(("write_privately", k) for k in range(16, 20)), ("_delete", 25)])
def test_a_failure_at_any_step_of_a_merge_loses_and_doubles_no_window(tmp_path, monkeypatch, step, failing):
    events, work, calls_made = CALM[during(CALM, 0, 11)], getattr(writing, step), iter(range(99))

    def fail(*arguments):
        if next(calls_made) == failing:
            raise OSError("the power is off")
        work(*arguments)

    with monkeypatch.context() as patched, pytest.raises(OSError, match="power"):
        patched.setattr(writing, step, fail)
        written(tmp_path, events)
    assert bool(layout.parts_in(tmp_path / "default")[1]) == (step == "_delete")
    assert written(tmp_path, events).repeated
    assert counts(pd.read_parquet(tmp_path)) == true_counts(events)


def test_copies_of_the_state_expire_but_some_always_remain(edgetide, tmp_path):
    (tmp_path / "events.jsonl").write_bytes(as_json_lines(office(60)))
    edgetide("replay", tmp_path / "events.jsonl", "--archive", tmp_path / "archive", "--retention", "1d")
    assert list(layout.states_in(tmp_path / "archive/default")) == [at(k, 0) for k in range(37, 60, 3)]


def test_a_reader_goes_on_when_a_merge_replaces_its_parts(tmp_path):
    written(tmp_path, CALM[during(CALM, 0, 6)])
    tables = Archive.among([tmp_path]).rows()
    first = next(tables)
    written(tmp_path, CALM[during(CALM, 0, 12)])
    assert sum(each["events"].to_numpy().sum() for each in (first, *tables)) == during(CALM, 0, 12).sum()


@pytest.mark.parametrize("first", [0, 6])
def test_a_longer_window_adds_only_what_the_archive_lacks(tmp_path, first):
    written(tmp_path, CALM[during(CALM, 0, 6)])
    written(tmp_path, CALM[during(CALM, first, 12)], window="4h")
    totals = pd.read_parquet(tmp_path).groupby("window_start").events.sum().tolist()
    assert totals == [during(CALM, *each).sum() for each in pairwise([*range(7), 8, 12])]


def test_later_windows_are_written_after_a_damaged_part(tmp_path):
    written(tmp_path, CALM[during(CALM, 0, 3)])
    layout.parts_in(tmp_path / "default")[0][-1].path.write_bytes(b"PAR1")
    writing._rows_in.cache_clear()
    written(tmp_path, CALM[during(CALM, 3, 20)])
    rows = Archive.among([tmp_path]).rows(at(3, 0))
    assert sum(each["events"].to_numpy().sum() for each in rows) == during(CALM, 3, 20).sum()


def test_a_damaged_part_is_named(tmp_path):
    written(tmp_path, CALM, flush_each=False)
    (part := layout.parts_in(tmp_path / "default")[0][0].path).write_bytes(b"PAR1")
    with pytest.raises(UsageError, match=part.name):
        list(Archive.among([tmp_path]).rows())


def test_most_row_groups_can_be_skipped_for_any_vertex(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_ROWS", 50)
    events = Events.join([fan_out(0, f"v{k}", count=50, first=50 * (k % 2)) for k in range(100)]).in_time_order()
    written(tmp_path, events)
    file = pq.read_metadata(next(tmp_path.glob("*/*.parquet")))
    bounds = [[file.row_group(k).column(end).statistics for end in (1, 2)] for k in range(file.num_row_groups)]
    assert np.mean([any(each.min <= "v42" <= each.max for each in ends) for ends in bounds]) < 0.25


def test_ignored_vertices_are_not_archived_and_spellings_are_one(tmp_path):
    sources = "b", "::ffff:10.0.0.7", "10.0.0.7", "private"
    written(tmp_path, Events.join([fan_out(0, each, count=1) for each in sources]), ignore=["priv*"])
    assert dict(pd.read_parquet(tmp_path)[["src", "events"]].to_numpy()) == {"b": 1, "::ffff:10.0.0.7": 2}


def test_a_killed_monitor_archives_each_window_once(processes, tmp_path):
    words = "run", "-", "--state", tmp_path / "state", "--archive", tmp_path / "archive", "--idle", "1h", *QUICK[:2]
    for until in (12, 25):
        worker = processes.monitor(*words, stdin=-1, stdout=-3)
        worker.stdin.write(as_json_lines(CALM[during(CALM, 0, until)]))
        worker.stdin.flush()
        eventually(lambda until=until: any(tmp_path.rglob(f"*{layout.stamp(at(until - 1, 0))}.parquet")))
        worker.kill()
        worker.wait()
    worker = processes.monitor(*words, stdin=-1, stdout=-3)
    worker.communicate(as_json_lines(CALM), timeout=60)
    assert worker.poll() == 0
    assert counts(pd.read_parquet(tmp_path / "archive")) == true_counts(CALM[during(CALM, 0, 39)])
