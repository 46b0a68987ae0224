"""Exporters whose clocks run ahead, and flows that are reported late."""

from dataclasses import replace

import numpy as np
import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.stream.timing import BOUNDS, Lateness
from tests.streams import HOUR, at, events_of, with_fast_exporter


def steady(windows=30, each=400, seconds=HOUR, first=0):
    times = at(0, 0) + (first + np.sort(np.random.default_rng(0).uniform(0, windows, windows * each))) * seconds
    return events_of([(time, "a", f"b{k % 7}") for k, time in enumerate(times)])


def stream(events, batch=500, **settings):
    """The network, and the events in each window that closed before the input ended."""
    network = Network(Settings(**settings))
    parts = (events[start : start + batch] for start in range(0, len(events), batch))
    return network, [each.window.events for part in parts for each in network.feed_and_advance(part)]


@pytest.mark.parametrize(
    ("window", "each", "bunch", "share", "lead"),
    [
        (60, 400, 8, 0.01, HOUR),
        (600, 400, 40, 0.005, 6 * 600),
        (600, 12, 40, 0.1, 6 * 600),
        (600, 400, 1, 0.1, HOUR),
        (600, 400, 300, 0.1, HOUR),
        (HOUR, 400, 100, 0.1, HOUR),
        (HOUR, 4000, 50, 0.1, 600),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_minority_that_runs_ahead_makes_nothing_late_and_is_named(window, each, bunch, share, lead, seed):
    events = with_fast_exporter(steady(100 if each < 100 else 30, each, window), bunch, share, lead, seed)
    network, closed = stream(events, window=f"{window}s", batch=[37, 500, 10**6][seed])
    assert +network.left_out == {}
    assert len(closed) >= (80 if each < 100 else 26)
    assert closed == np.bincount(((events.time - at(0, 0)) // window).astype(int))[: len(closed)].tolist()
    if each >= 100:
        assert {source for report in network.timing.ahead for source in report.sources} == {"fast"}
        assert np.median([report.seconds for report in network.timing.ahead]) == pytest.approx(lead, rel=0.5)


def test_the_first_events_of_all_may_be_the_wrong_ones():
    network, closed = stream(Events.join([events_of([(at(6), "fast", "b")] * 40), steady(12)]))
    assert (+network.left_out, len(closed)) == ({}, 11)


def test_a_bunch_is_not_believed_just_because_the_stream_pauses_after_it():
    events = steady(20)
    network, _ = stream(Events.join([events[:4000], events_of([(at(16), "fast", "b")] * 40)]))
    list(network.advance((), 10))
    list(network.feed_and_advance(events[4000:]))
    assert +network.left_out == {}


def test_the_clock_catches_up_after_a_real_gap_and_blames_nobody():
    network, closed = stream(Events.join([steady(10), steady(10, first=50)]))
    assert (len(closed), network.timing.ahead) == (59, [])
    assert at(60, 0) - network.event_time < 300


def test_events_dated_by_the_start_of_their_window_close_it_as_promptly_as_others():
    events = steady(20)
    assert len(stream(replace(events, time=events.time // HOUR * HOUR), grace="0s")[1]) == 19


def test_the_clock_does_not_depend_on_the_batches():
    gaps = Events.join([steady(8), steady(8, first=20), steady(8, each=20, first=29)])
    events = with_fast_exporter(gaps, bunch=60, share=0.1, lead=3 * HOUR, seed=0)
    clocks = [stream(events, batch)[0]._state.watermark.lane(0).clock for batch in (3, 101, 10**6)]
    assert clocks[0] == clocks[1] == clocks[2]


def long_flows():
    """One record in twenty arrives half an hour after the time that it gives."""
    events = steady(30, 400, seconds=600, first=6)
    return replace(events, time=events.time - 1800 * (np.arange(len(events)) % 20 == 19) * (events.time > at(2, 0)))


def test_late_events_are_dropped_or_counted_when_they_arrive():
    dropping, _ = stream(long_flows(), window="10m", grace="1m", late="drop")
    counting, closed = stream(long_flows(), window="10m", grace="1m")
    assert dropping.left_out["late"] == counting.timing.counted_late > 450
    assert +counting.left_out == {}
    assert np.abs(np.subtract(closed, stream(steady(30, 400, seconds=600, first=6), window="10m")[1])).max() <= 2


def test_the_advised_grace_is_enough():
    grace = stream(long_flows(), window="10m")[0].timing.lateness.grace_needed(60)
    assert 1800 <= grace <= 2700
    assert +stream(long_flows(), window="10m", grace=f"{grace}s", late="drop")[0].left_out == {}


def test_a_clock_that_is_years_slow_is_not_counted_and_no_grace_is_advised_for_it():
    events = steady(5)
    network, _ = stream(replace(events, time=np.where(np.arange(2000) % 20 == 19, 1e9, events.time)), late="count")
    assert network.left_out["late"] == 99
    assert network.timing.lateness.grace_needed(60) is None


def test_the_histogram_of_lateness_agrees_with_counting():
    seconds, lateness = np.random.default_rng(0).lognormal(4, 4, 1000) - 5, Lateness()
    lateness.add(seconds)
    assert np.cumsum(lateness.counts).tolist() == [(seconds <= bound).sum() for bound in (*BOUNDS, np.inf)]
