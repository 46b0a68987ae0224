"""Counters as Mimir and Thanos serve them, from a mock in which samples arrive late and queries are refused."""

import re
from collections import Counter
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.connectors.prometheus.reader import CounterReader
from edgetide.connectors.prometheus.server import Unanswered
from edgetide.core.errors import InputWarning
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from tests.services import json_service

START, HOUR = 1_800_000_000, 3600
REFUSALS = {
    429: "too many outstanding requests",
    422: "the query exceeded the maximum number of chunks (err-mimir-max-chunks-per-query)",
    504: "context deadline exceeded",
}


class Store:
    """Its times are seconds since START. `arrived` gives the time up to which a series' samples are there."""

    def __init__(self):
        self.series, self.now, self.status, self.asked, self.url = [], np.inf, 200, 0, None
        self.arrived = lambda _: self.now

    def add(self, server, times, values, **labels):
        labels = {"client": "web", "server": server, "instance": server} | labels
        self.series.append((labels, np.asarray(times, float), np.asarray(values, float)))

    def add_steady(self, server, until=3 * HOUR, step=30, offset=0, **labels):
        """Add a series with one call a second."""
        times = np.arange(-HOUR + offset, until + 1, step)
        self.add(server, times, 1e6 + times, **labels)

    def __call__(self, request):
        self.asked += 1
        if self.status != 200:
            return self.status, {"status": "error", "error": REFUSALS[self.status]}
        asked = dict(parse_qsl(urlsplit(request.path).query))
        if "query" not in asked:
            return 200, {"status": "success", "data": [labels for labels, *_ in self.series]}
        span, end, result = re.search(r"\[(\d+)ms", asked["query"]), float(asked["time"]) - START, []
        start = end - (int(span[1]) / 1000 if span else 300)
        for labels, times, values in self.series:
            if (shown := (times > start) & (times <= min(end, self.arrived(labels)))).any():
                pairs = [[START + time, str(value)] for time, value in zip(times[shown], values[shown], strict=True)]
                result.append({"metric": labels} | ({"values": pairs} if span else {"value": pairs[-1]}))
        return 200, {"status": "success", "data": {"result": result}}

    def reader(self, start=0, **more):
        options = CounterOptions(prometheus=self.url, query="calls", src="client", dst="server")
        return CounterReader(options, Calendar(WindowSettings(window="5m")), START + start, False, **more)

    def replay(self, end, start=0, reader=None):
        reader, readings = reader or self.reader(start), []
        while not (readings and readings[-1].is_current):
            readings.append(reader.history(START + end))
        return tally(readings)

    def follow(self, end, before_each=lambda: None, **more):
        """Return the readings of a monitor that asks twice a minute."""
        reader, readings = self.reader(**more), []
        for self.now in range(600, end + 1, 30):
            before_each()
            try:
                while not (reading := reader.follow(START + self.now, 0)).is_current:
                    readings.append(reading)
                readings.append(reading)
            except Unanswered:
                assert self.status != 200
        return readings


@pytest.fixture
def store():
    with json_service(store := Store()) as store.url:
        yield store


def tally(readings):
    """Return the calls by server and window."""
    calls = Counter()
    for events, *_ in readings:
        for server, time, count in zip(events.dst.to_pylist(), events.time, events.count, strict=True):
            calls[server, int(time - START) // 300] += count
    return calls


def of(calls, server):
    return {window: count for (name, window), count in calls.items() if name == server}


def whole(windows):
    return dict.fromkeys(range(windows), 300)


@pytest.mark.parametrize(
    ("arrived", "windows"),
    [
        (lambda now, _: now - 200, 7),
        (lambda now, _: now - 900, 5),
        (lambda now, server: now - 200 * (server == "db"), 7),
        (lambda now, _: 700 if 700 < now < 2000 else now, 8),
        (lambda now, server: 880 if 880 < now < 1150 and server == "db" else now, 8),
        (lambda now, server: 700 if 700 < now < 2000 + 60 * (server == "db") else now, 8),
    ],
    ids=["lag", "long lag", "one lags", "stall", "one stalls", "uneven recovery"],
)
def test_a_window_waits_for_its_samples(store, arrived, windows):
    store.add_steady("db")
    store.add_steady("cart")
    store.arrived = lambda labels: arrived(store.now, labels["server"])
    calls = tally(store.follow(2430))
    assert of(calls, "db") == of(calls, "cart") == whole(windows)


def test_a_rarely_scraped_target_is_awaited_and_a_dead_one_is_not(store):
    for k in range(3):
        store.add_steady(f"fast{k}", step=15)
    store.add_steady("slow", step=600, offset=70)
    store.add_steady("dead", until=900)
    calls = tally(store.follow(2490))
    assert (of(calls, "slow"), of(calls, "fast0"), of(calls, "dead")) == (whole(8), whole(8), whole(3))


@pytest.mark.parametrize("counts_late", [True, False])
def test_a_lag_too_long_to_await_is_found_and_its_late_calls_are_reported(store, counts_late):
    store.add_steady("cart")
    store.add_steady("db")
    store.arrived = lambda labels: store.now - 900 * (labels["server"] == "db")
    readings = store.follow(2430, counts_late=counts_late)
    calls, late = of(tally(readings), "db"), sum(each.late for each in readings)
    assert (late, sum(calls.values()), calls[4]) == (600, 1500 if counts_late else 900, 300)


@pytest.mark.parametrize("status", REFUSALS)
def test_an_overload_is_waited_out_and_caught_up_on(store, status):
    store.add_steady("db")
    asked = {}

    def load():
        store.status, asked[store.now] = status if 900 <= store.now < 1500 else 200, store.asked

    assert of(tally(store.follow(2430, load)), "db") == whole(8)
    assert asked[1500] - asked[900] <= 22  # one query at each turn, but for a long one that is halved
    assert asked[2430] - asked[2400] == 1


def test_a_series_that_expired_counts_from_zero_and_one_that_was_not_scraped_does_not(store):
    store.add_steady("cart", instance="collector")
    times = np.concatenate([hour * HOUR + np.arange(30, 931, 30) for hour in range(3)])
    store.add("batch", times, np.repeat([500, 506, 500], 31), instance="collector")
    store.add("unreached", np.r_[-HOUR:0:30, times], np.r_[np.full(120, 500), np.repeat([500, 506, 506], 31)])
    calls = store.replay(3 * HOUR)
    assert of(calls, "batch") == {0: 500, 12: 506, 24: 500}
    assert sum(of(calls, "unreached").values()) == 6


def test_a_dip_is_no_reset(store):
    store.add("db", np.arange(0, 241, 30), [1e6, 1e6 + 5, 1e6 + 4, 1e6 + 4, 1e6 + 5, 1e6 + 9, 3, 7, 8])
    assert store.replay(300) == {("db", 0): 9 + 8}


@pytest.mark.parametrize("offset", [0, 1, 15])
def test_an_ha_pair_counts_once_even_when_one_half_stops(store, offset):
    store.add_steady("db", until=HOUR, prometheus_replica="a")
    store.add_steady("db", offset=offset, prometheus_replica="b")
    assert of(store.replay(3 * HOUR), "db").items() >= whole(35).items()


def test_an_absurd_value_is_left_out(store):
    store.add("db", np.arange(0, 181, 30), [10, 20, 1e300, np.nan, 30, 40, 1e20])
    with pytest.warns(InputWarning, match="left out"):
        assert store.replay(300) == {("db", 0): 30}


def test_dead_pods_are_forgotten_and_a_restart_changes_no_count(store):
    rng = np.random.default_rng(0)
    store.add_steady("cart", until=48 * HOUR, step=60, instance="collector")
    for hour in range(48):
        times = hour * HOUR + np.arange(7, HOUR, 60)
        store.add("db", times, np.cumsum(rng.poisson(5, 60)), instance=f"pod{hour}")
    for server, period in (("often", 2), ("rarely", 9)):
        times = np.concatenate([hour * HOUR + np.arange(60, 961, 60) for hour in range(0, 48, period)])
        store.add(server, times, 500 + times // HOUR, instance="collector")
    calls = store.replay(48 * HOUR, reader=(reader := store.reader()))
    assert len(reader.tracker.progress()[0]) <= 10
    assert of(calls, "rarely") == {12 * hour: 500 + hour for hour in range(0, 48, 9)}
    for window in (12 * 20, 12 * 26 + 5, 12 * 36):
        assert store.replay(48 * HOUR, 300 * window) == {key: n for key, n in calls.items() if key[1] >= window}
