"""Windows, lateness, strays and lanes."""

import time
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.core.errors import InputWarning
from edgetide.monitor import Monitor, Settings, UsageError
from edgetide.monitor.network import Network
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.stream import windows
from edgetide.monitor.stream.calendar import Calendar
from tests.streams import at, events_of, simulate, watch


def fed(rows, **settings):
    monitor = Monitor(Settings(**settings))
    return monitor.feed(*zip(*rows, strict=True)).windows + monitor.finish().windows, monitor.left_out


STEADY = [(at(k / 10, 0), "a", f"b{k % 4}") for k in range(100)]


@given(
    window=st.sampled_from(["1s", "7m", "1h", "90m", "2h", "1d", "1w", "1mo", "3mo"]),
    zone=st.sampled_from(["UTC", "America/Los_Angeles", "Asia/Kolkata", "Australia/Lord_Howe", "America/Santiago"]),
    time=st.floats(0, 4e9) | st.floats(1_710_054_000, 1_710_072_000) | st.floats(1_730_617_200, 1_730_635_200),
)
def test_every_time_is_in_exactly_its_window(window, zone, time):
    calendar = Calendar(Settings(window=window, timezone=zone))
    index = calendar.index(time)
    assert calendar.start(index) <= time < calendar.start(index + 1)
    assert calendar.index(calendar.start(index)) == index


@pytest.mark.parametrize(
    ("window", "zone", "start", "end"),
    [
        ("1h", "Asia/Kolkata", "2024-03-10T17:00:00+05:30", "2024-03-10T18:00:00+05:30"),
        ("1d", "America/Los_Angeles", "2024-03-10T00:00:00-08:00", "2024-03-11T00:00:00-07:00"),
        ("1w", "UTC", "2024-03-04T00:00:00+00:00", "2024-03-11T00:00:00+00:00"),
        ("1mo", "Europe/Paris", "2024-03-01T00:00:00+01:00", "2024-04-01T00:00:00+02:00"),
    ],
)
def test_windows_follow_the_local_clock(window, zone, start, end):
    (record,), _ = fed(
        [(datetime.fromisoformat("2024-03-10T12:00Z").timestamp(), "a", "b")], window=window, timezone=zone
    )
    assert (record.window_start, record.window_end) == (start, end)


def test_a_window_is_a_binary_snapshot():
    rows = [(1, "a", "b", 2.0), (2, "b", "a", 3.0), (3, "c", "c", 9.0), (4, "a", "c", 4.0)]
    (plain,), (heavy,), (directed,) = (fed(rows, **more)[0] for more in ({}, {"min_weight": 5}, {"directed": True}))
    assert (plain.events, plain.self_loops, plain.edges, plain.volume) == (4, 1, 2, 9)
    assert (heavy.edges, heavy.vertices, directed.edges) == (1, 2, 3)


def test_late_events_count_in_their_own_window_within_the_grace_period_only():
    rows = [*STEADY[:40], (at(2), "x", "y"), *STEADY[40:]]
    with pytest.warns(InputWarning, match="late"):
        assert fed(rows, grace="1m", late="drop")[1] == {"late": 1}
    records, left_out = fed(rows, grace="1m")
    assert ([record.events for record in records[2:4]], left_out) == ([10, 11], {})
    records, left_out = fed(rows, grace="1h")
    assert (records[2].events, left_out) == (11, {})


@pytest.mark.parametrize("place", [0, 50, 100])
@pytest.mark.parametrize("time", [0, at(24 * 400), 4_070_908_800])
def test_one_stray_time_moves_no_clock(place, time):
    records, left_out = fed([*STEADY[:place], (time, "x", "y"), *STEADY[place:]])
    assert [record.events for record in records] == [10] * 10
    assert sum(left_out.values()) == 1


def test_a_real_long_gap_is_followed_with_a_bounded_number_of_records(monkeypatch):
    monkeypatch.setattr(windows, "MAX_EMPTY_RUN", 100)
    records, left_out = fed(STEADY + [(time + 90 * 86400, *ends) for time, *ends in STEADY])
    assert ([record.events for record in records], left_out) == ([10] * 10 + [0] * 100 + [10] * 10, {})


def test_a_quiet_stream_closes_windows():
    monitor = Monitor()
    closed = monitor.feed(*zip(*STEADY, strict=True)).windows
    assert len(closed + monitor.wait(4 * 3600).windows) == 13


def test_limits_are_counted():
    assert fed([(1, "a", f"b{k}") for k in range(9)], max_edges=5)[0][0].over_limit == {"max_edges": 4}
    assert fed(STEADY, grace="1d", max_open_windows=4)[1] == {"max_open_windows": 60}


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_batches_or_interleaving(seed):
    events, rng = simulate(75, {60: "scan"})[0], np.random.default_rng(seed)
    lanes = rng.integers(3, size=len(events))
    queues = [np.array_split(np.flatnonzero(lanes == lane), rng.integers(1, 200)) for lane in range(3)]
    network, outcomes = Network(Settings()), []
    for lane in rng.permutation([lane for lane, queue in enumerate(queues) for _ in queue]):
        network.feed(events[queues[lane].pop(0)], int(lane))
        outcomes += network.advance(range(3))
    outcomes += network.finish()
    expected = watch(events)
    assert [each.window for each in outcomes] == expected.windows
    assert [alert.to_dict() for each in outcomes for alert in each.alerts] == expected.records() != []


def test_only_vouched_for_silence_counts():
    idle_timer = IdleTimer([0, 1], idle_seconds=3)
    assert (idle_timer.passed(5, caught_up=[0]), idle_timer.awaited) == (0, [1])
    assert [idle_timer.passed(2, [0, 1]) for _ in range(3)] == [0, 4, 2]
    idle_timer.heard(0)
    assert idle_timer.awaited == [0, 1]


def test_of_two_lanes_that_fall_idle_together_the_last_one_heard_is_kept():
    idle_timer = IdleTimer([0], idle_seconds=3)
    idle_timer.heard(2)
    idle_timer.passed(5, caught_up=[0, 2])
    idle_timer.forget_idle()
    assert idle_timer.lanes == [2]


def test_the_api_takes_arrays_and_refuses_bad_rows():
    monitor = Monitor()
    with pytest.raises(UsageError, match="row 1 lacks a time"):
        monitor.feed([1, np.nan], ["a", "a"], ["b", "b"])
    with pytest.raises(UsageError, match="different lengths"):
        monitor.feed([1], ["a", "a"], ["b"])
    monitor.feed([], [], [])
    monitor.feed(np.array(["2024-01-01T00:10"], "datetime64[s]"), np.array([7]), np.array(["b"]))
    monitor.feed(["2024-01-01T00:20Z", at(0)], ["7", 7], ["b", "b"])
    assert [(window.events, window.edges) for window in monitor.finish().windows] == [(3, 1)]


def test_a_minority_with_a_slow_clock_holds_nothing_back():
    rows = [row for each in zip(STEADY[::2], STEADY[1::2], [(at(-9000), "x", "y")] * 50, strict=True) for row in each]
    monitor = Monitor()
    with pytest.warns(InputWarning, match="late"):
        assert len(monitor.feed(*zip(*rows, strict=True)).windows) >= 8
    assert monitor.left_out.keys() == {"late"}


def test_no_number_of_events_makes_time_leap_into_the_future():
    ahead = [(time.time() + 400 * 86400, "x", "y")] * 30
    records, left_out = fed([*STEADY[:50], *ahead, *STEADY[50:]])
    assert ([record.events for record in records], left_out) == ([10] * 10, {"stray_time": 30})


@pytest.mark.parametrize(("hours_ahead", "left_out"), [(30, {}), (-10, {"stray_time": 100})])
def test_a_new_lane_may_start_far_ahead_only_in_a_stream_that_is_ahead_of_the_wall_clock(hours_ahead, left_out):
    """A partition was added, and is read before the backlog of the old one."""
    network, start = Network(Settings(window="1h")), time.time() + 3600 * hours_ahead
    for lane, hour in enumerate((0, 40)):
        network.feed(events_of([(start + 3600 * (hour + k / 20), "a", "b") for k in range(100)]), lane)
    assert +network.left_out == left_out


def test_lanes_that_only_trickle_close_windows_and_follow_a_gap():
    network, idle_timer, closed = Network(Settings(window="1m", grace="5s")), IdleTimer(range(4), 10), []
    for step in range(360):
        now = at(0, 0) + 5 * step + 3600 * (step >= 120)
        network.feed(events_of([(now, "a", "b")]), step % 4)
        idle_timer.heard(step % 4)
        closed += network.advance(range(4))
        passed = idle_timer.passed(5, range(4))
        closed += network.advance(idle_timer.awaited, passed)
        assert step not in (119, 359) or now - network.event_time < 30
    assert (sum(each.window.events for each in closed), +network.left_out) == (348, {})


def test_repeats_do_not_count_against_the_limit_on_edges():
    monitor = Monitor(Settings(max_edges=5))
    for _ in range(30):
        monitor.feed(*zip(*STEADY[:10], strict=True))
    assert (monitor.finish().windows[0].volume, monitor.left_out) == (300, {})
