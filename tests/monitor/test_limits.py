"""Input beyond a limit is refused by that limit's name, and input within it costs no more than the job needs."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files import lookups, ordering
from edgetide.connectors.files.tables import parquet_rows
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.events import Events
from edgetide.core.paper import analysis
from edgetide.core.paper.p_values import network_tests
from edgetide.monitor import Monitor, Settings
from tests.streams import START, detect, events_of, label, office, parts, rows_of


def in_order(*batches):
    summary = ReadSummary()
    for batch in batches:
        summary.count(batch)
    return list(ordering.OrderedEvents(batches, summary, 30 * 86400, 8)), summary


def columns(events):
    return {"time": events.time, "src": events.src, "dst": events.dst}


def test_the_rows_of_one_instant_are_not_joined_into_one_batch(monkeypatch):
    monkeypatch.setattr(ordering, "BATCH_EVENTS", 512)
    runs = [events_of([(START + (k > 5) + (k > 994), f"h{run}", f"s{k}") for k in range(1000)]) for run in range(9)]
    batches, _ = in_order(*runs)
    assert max(map(len, batches)) <= 1000
    assert rows_of(Events.join(batches)) == sorted(rows_of(Events.join(runs)), key=lambda row: row[0])


def with_unset_clocks(share):
    events, rng = office(30), np.random.default_rng(0)
    is_unset = rng.random(len(events)) < share
    times = np.where(is_unset, rng.uniform(-3600, 9e6, len(events)), events.time)
    return Events(times, events.src, events.dst, events.weight), int(is_unset.sum())


@pytest.mark.parametrize("share", [0.001, 0.05, 0.5, 0.95])
def test_an_unset_clock_is_rejected_whatever_its_share(share):
    events, unset = with_unset_clocks(share)
    with pytest.warns(InputWarning) as said:
        windows = detect(columns(events)).windows
    assert any(f"{unset:,} rows left out (dated about 1970" in str(each.message) for each in said)
    assert (windows[0].window_start, len(windows)) == (label(0), 30)
    monitor = Monitor(Settings())
    live = [window for part in parts(events, 20) for window in monitor.feed(**columns(part)).windows]
    assert (monitor.left_out["unset_clock"], live[0].window_start) == (unset, label(0))


@pytest.mark.parametrize("years", [[1970], range(1970, 2025, 5), [1960, 1970, 2010]])
def test_times_from_zero_and_long_histories_are_no_unset_clocks(years):
    events = events_of([((year - 1970) * 31_557_600 + k, "a", "b") for year in years for k in range(20)])
    assert sum(map(len, in_order(events)[0])) == len(events)


def test_a_stray_of_this_century_does_not_reject_a_recording_that_counts_from_zero():
    batches, summary = in_order(office(5, start=0), events_of([(START, "a", "b")]))
    assert (summary.rejected, summary.total) == ({"stray_time": 1}, sum(map(len, batches)))


def test_too_many_empty_windows_are_refused_but_one_long_gap_is_not():
    sparse = office(1, seconds=365 * 86400)
    with pytest.raises(UsageError, match=r"limit is 1,000,000.*--window"):
        detect(columns(sparse), Settings(window="1s"))
    apart = ordering.OrderedEvents([office(1), office(1, start=START + 9e7)], ReadSummary(), 1e9, 8)
    assert apart.check_window(1, longest_gap=50_000) is None


@pytest.mark.parametrize("flag", ["--names", "--groups", "--config"])
def test_a_large_file_of_settings_is_refused(edgetide, tmp_path, monkeypatch, flag):
    monkeypatch.setattr(lookups, "TABLE_MIB", 4)
    (large := tmp_path / "large.csv").write_text("1,a,b\n" * 800_000)
    assert "limit of 4 MiB" in edgetide("replay", large, flag, large, status=2)


def test_a_large_secret_and_deep_settings_are_refused(edgetide, tmp_path):
    (path := tmp_path / "file").write_text(f"window = {'[' * 40_000}{']' * 40_000}")
    assert "limit" in edgetide("replay", path, "--config", path, status=2)
    assert "limit of 64 KiB" in edgetide("run", "-", "--page-password-file", path, status=2)


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_long_text_that_parquet_repeats_is_not_repeated_in_memory(is_nested):
    ids = pa.array(["a", "x" * 2**16] * 100)
    src = pa.StructArray.from_arrays([ids], ["id"]) if is_nested else ids
    pq.write_table(
        pa.table({"ts": range(200), "src": src, "dst": ["b"] * 200}), file := io.BytesIO(), row_group_size=90
    )
    path = "src.id" if is_nested else "src"
    read = [rows.columns[path] for rows in parquet_rows(file, InputOptions(src=path))]
    assert (sum(map(len, read)), sum(column.nbytes for column in read) < 2**16) == (200, True)


def test_a_long_baseline_is_sampled_and_each_of_its_layers_is_checked(monkeypatch):
    monkeypatch.setattr(analysis, "MOST_COMPARED", 40)
    layers = np.random.default_rng(0).normal(size=(102, 30, 2))
    layers[[77, 101]] += 3
    study = analysis.Study({"adjacency": layers}, baseline_count=100, dim=2)
    exact = network_tests(study.right, 100)["adjacency"]
    assert study.network["adjacency"].statistic == pytest.approx(exact.statistic, rel=0.05)
    assert len(study.network["adjacency"].reference) == 40 * 39 // 2
    least = study.stationarity(np.arange(30) % 2, None, refit=False, level=0.1)
    assert np.flatnonzero(least["network"] < 0.1).tolist() == [77]
