"""The Python API, on the frames that users have."""

import subprocess
import warnings

import numpy as np
import pandas
import polars
import pyarrow as pa
import pytest

from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events
from edgetide.monitor import InputWarning, Monitor, Settings, UsageError
from tests.streams import as_replayed, at, detect, fan_out, read_lines, simulate, watch

SETTINGS = {"warmup": 20}
EVENTS = Events.join([simulate(32)[0], fan_out(28, "<b>", count=60)]).in_time_order()


def columns(events):
    return {"time": events.time, "src": events.src, "dst": events.dst}


def shuffled():
    events = EVENTS[np.random.default_rng(0).permutation(len(EVENTS))]
    stamps = pa.array((events.time * 1e6).astype("int64"), pa.timestamp("us", "UTC"))
    return pa.table({"From": events.src, "To": events.dst, "Timestamp": stamps})


FRAMES = {
    "arrow": shuffled,
    "polars": lambda: polars.from_arrow(shuffled()).with_columns(polars.col("From").cast(polars.Categorical)),
    "pandas": lambda: shuffled().to_pandas().astype({"To": "category"}).assign(note=object()),
    "pandas by time": lambda: shuffled().to_pandas().set_index("Timestamp").rename_axis(None),
}


@pytest.fixture(scope="module")
def replayed():
    return watch(EVENTS, **SETTINGS)


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_in_any_order_gives_the_records_of_a_replay(kind, replayed):
    result = detect(FRAMES[kind](), Settings(**SETTINGS))
    assert (result.windows, result.alerts) == (replayed.windows, [alert for _, alert in replayed.alerts])


def test_the_tables_hold_the_records_and_the_report_keeps_ids_as_text():
    result = detect(shuffled(), Settings(**SETTINGS))
    rows = result.table("alerts").drop_columns("time").to_pylist(maps_as_pydicts="strict")
    rows = [row | {"paper": {channel: test for channel, test in row["paper"].items() if test}} for row in rows]
    assert rows == [alert.to_dict() for alert in result.alerts]
    assert result.table("windows")["time"][3].as_py().timestamp() == at(3, 0)
    assert result.table("vertices").select(["id", "rank", "status"]).to_pylist() == [
        {"id": "<b>", "rank": 1, "status": "firing"}
    ]
    assert "&amp;lt;b&amp;gt; met " in result._repr_html_()
    with pytest.warns(InputWarning, match="nothing was judged"):
        empty = detect(
            pandas.DataFrame({"when": [1], "a": [1], "b": ["x"], "n": [5]}), time="when", src="a", dst="b", weight="n"
        )
    assert [empty.table(name).schema for name in ("alerts", "vertices")] == [
        result.table(name).schema for name in ("alerts", "vertices")
    ]
    assert empty.table("windows").to_pandas()["volume"].tolist() == [5]


def test_a_frame_without_the_columns_is_refused_with_their_names():
    with pytest.raises(UsageError, match="Found: 'when', 'who'"):
        detect({"when": [1], "who": ["a"]})
    with pytest.raises(UsageError, match="no table"):
        detect("events.csv")


def test_feeding_warns_of_unsorted_events_only():
    with pytest.warns(InputWarning, match="were late.*detect"):
        Monitor().feed(*(shuffled()[name] for name in ("Timestamp", "From", "To")))
    with warnings.catch_warnings(action="error"):
        Monitor().feed(**columns(EVENTS[:3000]))


def test_a_saved_monitor_goes_on_in_python_and_on_the_command_line(tmp_path, processes, replayed):
    cut, monitor = int(np.searchsorted(EVENTS.time, at(25))), Monitor(Settings(**SETTINGS))
    Monitor(Settings(window="1m")).save(tmp_path / "state")
    monitor.feed(**columns(EVENTS[:cut]))
    monitor.save(tmp_path / "state")
    loaded = Monitor.load(tmp_path / "state")
    assert np.array_equal(loaded.embedding("formation").points, monitor.embedding("formation").points)
    assert loaded.feed(**columns(EVENTS[cut:])).alerts + loaded.finish().alerts == [a for _, a in replayed.alerts]
    files = "--state", tmp_path / "state", "--alerts", tmp_path / "alerts"
    worker = processes.monitor("run", "-", "--warmup", 20, *files, stdin=subprocess.PIPE)
    worker.communicate(as_json_lines(EVENTS[cut:]), timeout=60)
    assert as_replayed(read_lines(tmp_path / "alerts"))[0] == replayed.records()[0]
    assert Monitor.load(tmp_path / "state").finish().windows[-1].window_start == replayed.windows[-1].window_start
    with pytest.raises(UsageError, match="--window was 3600s"):
        Monitor.load(tmp_path / "state", Settings(window="1m"))


@pytest.mark.parametrize("directed", [False, True])
def test_the_embedding_gives_equal_points_to_equal_new_edges(directed):
    monitor = Monitor(Settings(dim=3, directed=directed))
    with pytest.raises(UsageError, match="no window"):
        monitor.embedding("formation")
    twins = [fan_out(11, name, count=count) for name, count in (("x", 5), ("y", 5), ("z", 30))]
    monitor.feed(**columns(Events.join([simulate(12)[0], *twins]).in_time_order()))
    monitor.finish()
    ids, points = monitor.embedding("formation")
    x, y, z = (points[ids.index(name)] for name in "xyz")
    assert points.shape == (93, 3 + 3 * directed)
    assert np.allclose(x, y, atol=1e-5)
    assert np.linalg.norm(z) > 2 * np.linalg.norm(x) > 0
    assert not monitor.embedding("dissolution").points[ids.index("z")].any()


def test_feeding_folds_addresses_too():
    monitor = Monitor(Settings(fold="24", ignore=["10.9.0.0/16"]))
    monitor.feed(time=[0, 1, 2], src=["10.0.0.1", "10.0.0.2", "10.9.0.1"], dst=["db"] * 3)
    assert monitor.finish().windows[0].edges == 1
