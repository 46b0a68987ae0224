"""The advice on small, seeded streams of each kind."""

from datetime import UTC

import numpy as np
import pytest

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.files.reader import read_frame
from edgetide.monitor import Settings
from edgetide.monitor.offline import pair_sample
from edgetide.monitor.offline.advice import advise

MONDAY = 1_704_067_200  # 1 January 2024


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def advice(frame, **settings):
    return advise(lambda options, found: read_frame(frame, options, UTC, found), InputOptions(), Settings(**settings))


def suggested(frame, *names, **settings):
    found = advice(frame, **settings).suggested
    return tuple(map(found.get, names)) if len(names) > 1 else found.get(names[0])


def mingling(rng, times, people=30):
    src = rng.integers(people, size=len(times))
    return {"ts": MONDAY + times, "src": src, "dst": (src + rng.integers(1, people, len(times))) % people}


def calls(rng, count, seconds, names="n{}"):
    """Twelve vertices in a tree, each called by its parent. Their numbers do not follow the tree."""
    ids, callee = np.array([names.format(k) for k in rng.permutation(12)]), rng.integers(1, 12, count)
    return {"ts": MONDAY + rng.uniform(0, seconds, count), "src": ids[(callee - 1) // 2], "dst": ids[callee]}


def contacts(rng, order):
    """Each contact has a row every 20 seconds while it lasts, all written the same way round."""
    met, lengths = mingling(rng, 20 * rng.integers(2000, size=3000)), rng.geometric(0.3, 3000)
    src, dst = order(met["src"], met["dst"])
    ticks = np.repeat(met["ts"], lengths) + 20 * np.concatenate([np.arange(length) for length in lengths])
    return {"ts": ticks, "src": np.repeat(src, lengths), "dst": np.repeat(dst, lengths)}


def cyclic(rng, days, daily=0.9, weekend=1.0, events=20_000, summer_shift=0):
    times = rng.uniform(0, days * DAY, events)
    clock = times + summer_shift * ((times > 80 * DAY) & (times < 300 * DAY))
    rate = (1 + daily * np.sin(2 * np.pi * clock / DAY)) * np.where(times % WEEK >= 5 * DAY, weekend, 1)
    return mingling(rng, times[rng.uniform(0, 2, events) < rate])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["bytes", "packets", "durationMs"], (None, "durationMs", "ms")),
        (["packets", "bytes_in", "bytes"], (None, "bytes", "bytes")),
        (["pkts", "request_count"], ("request_count", "pkts", "packets")),
        (["weight"], (None, "weight", None)),
        (["latency"], (None, "latency", None)),
        (["flights"], ("flights", None, None)),
        (["dst_port", "status_code", "label", "span_id", "end_ms", "error_count", "flight_number"], (None,) * 3),
    ],
)
def test_the_amounts_are_told_by_their_names(rng, columns, expected):
    frame = calls(rng, 300, 60) | {name: rng.integers(1, 500, 300) for name in columns}
    assert suggested(frame, "count", "weight", "unit") == expected


def test_the_values_must_bear_a_name_out(rng):
    frame = calls(rng, 300, 60)
    frame |= {"response_time": frame["ts"] + 1, "duration": rng.normal(size=300), "count": np.ones(300)}
    assert suggested(frame, "count", "weight") == (None, None)
    assert "'duration' is not a number of 0 or more" in advice(frame).choices["weight"].reason
    assert suggested(frame | {"count": rng.random(300)}, "count", "weight") == (None, "count")


def test_an_average_is_no_weight_beside_a_count(rng):
    frame = calls(rng, 300, 60) | {"avg_latency_ms": rng.random(300)}
    assert suggested(frame, "weight") == "avg_latency_ms"
    assert suggested(frame | {"calls": rng.integers(1, 9, 300)}, "count", "weight") == ("calls", None)


def test_an_unknown_plural_is_a_weight_only_in_summed_rows(rng):
    ticks, src, dst = np.mgrid[:100, :4, :4].reshape(3, -1)
    frame = {"ts": MONDAY + HOUR * ticks, "src": src, "dst": dst, "parcels": rng.integers(1, 50, 1600)}
    assert suggested(frame, "weight", "directed", "window") == ("parcels", True, "1h")
    assert suggested(frame | {"ts": MONDAY + rng.uniform(0, DAY, 1600)}, "weight") is None


RANKS = np.random.default_rng(0).permutation(30)


@pytest.mark.parametrize(
    "order",
    [
        lambda a, b: (a, b),
        lambda a, b: (np.minimum(a, b), np.maximum(a, b)),
        lambda a, b: (RANKS[np.minimum(a, b)], RANKS[np.maximum(a, b)]),
    ],
    ids=["arbitrary", "sorted", "fixed"],
)
def test_contacts_stay_undirected(rng, order):
    assert suggested(contacts(rng, order), "directed") is None


def test_direction_is_seen_in_the_data(rng):
    mail = mingling(rng, rng.uniform(0, DAY, 5000))
    assert not suggested(mail, "directed")
    assert suggested(mail | {"src": np.where(rng.random(5000) < 0.5, mail["src"] % 5, mail["src"])}, "directed")
    assert suggested(mail | {"dst": mail["dst"] + 100}, "directed")
    assert suggested(calls(rng, 500, 600, names="{}service"), "directed")
    assert suggested(calls(rng, 500, 600) | {"weight": rng.random(500)}, "directed")
    assert not suggested(mail | {"dst": mail["dst"] + 100}, "directed", directed=False)


@pytest.mark.parametrize(("period", "window"), [(7, "7s"), (10, "10s"), (45, "45s"), (60, "1m")])
def test_the_window_is_the_polling_period_even_if_the_polls_are_staggered(rng, period, window):
    rounds, device = np.mgrid[:400, :8].reshape(2, -1)
    times = MONDAY + period * (rounds + device / 8) + rng.normal(0, 0.05, 3200)
    found = advice({"ts": times, "src": np.full(3200, 99), "dst": device}).choices["window"]
    assert (found.value, f"polled every {window}" in found.reason) == (window, True)


def test_the_window_is_just_long_enough_for_the_regular_pairs(rng):
    assert [suggested(calls(rng, count, HOUR), "window") for count in (50_000, 10_000, 5000)] == ["1s", "5s", "10s"]


def test_a_sparse_file_keeps_warm_up_short(rng):
    assert suggested(mingling(rng, rng.uniform(0, DAY, 3000)), "window") == "2m"


def test_the_window_is_a_multiple_of_the_resolution_and_fits_a_given_season(rng):
    frame = mingling(rng, 4 * HOUR * rng.integers(2500, size=20_000))
    assert suggested(frame, "window") == "12h"
    assert suggested(frame, "window", season="8h") == "4h"


def test_a_sample_of_the_pairs_gives_the_same_advice(rng, monkeypatch):
    frame = cyclic(rng, 10, events=80_000)
    whole = advice(frame).suggested
    monkeypatch.setattr(pair_sample, "MOST_ROWS", 20_000)
    sampled = advice(frame)
    assert (sampled.suggested, sampled.survey.meetings.share < 0.6) == (whole, True)


@pytest.mark.parametrize(
    ("shape", "season"),
    [
        ({"days": 35, "weekend": 0.8}, "1w"),
        ({"days": 35}, "1d"),
        ({"days": 12, "weekend": 0.3}, "1d"),
        ({"days": 35, "daily": 0}, None),
        ({"days": 2}, None),
    ],
)
def test_the_season(rng, shape, season):
    assert suggested(cyclic(rng, **shape), "season") == season


def test_a_trend_is_no_season_and_an_outage_hides_none(rng):
    assert suggested(mingling(rng, 35 * DAY * rng.random(10_000) ** 0.5), "season") is None
    frame = cyclic(rng, 70, weekend=0.7)
    kept = ((frame["ts"] - MONDAY) // DAY != 23) | (rng.random(len(frame["ts"])) < 0.05)
    assert suggested({name: values[kept] for name, values in frame.items()}, "season") == "1w"


def test_daylight_saving_is_noticed(rng):
    assert "moves by an hour" in advice(cyclic(rng, 365, summer_shift=HOUR)).zone_warning
    assert "moves by an hour" not in advice(cyclic(rng, 365)).zone_warning
