"""The grace follows the lateness that is seen."""

from dataclasses import replace

import numpy as np
import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.state.shard import Shard, fingerprint
from tests.streams import HOUR, START, as_they_arrive, at, events_of, hosts, involving, office, parts

EVENTS = office(40, seconds=300, rate=10)
COUNTS = np.bincount(((EVENTS.time - START) // 300).astype(int)).tolist()
FIVE = involving(EVENTS, *hosts(5))


def stream(events, **settings):
    network = Network(Settings(**{"window": "5m", "warmup": 20} | settings))
    return network, [each for part in parts(events, 30) for each in network.feed_and_advance(part)]


@pytest.mark.parametrize(
    "lags",
    [1200 * FIVE, (900 - EVENTS.time % 900) * FIVE, np.maximum(EVENTS.time - START - 7000, 0) / 4 * FIVE],
    ids=["always behind", "sent in batches", "falling behind"],
)
def test_hosts_that_lag_are_waited_for_and_not_blamed(lags):
    network, outcomes = stream(as_they_arrive(EVENTS, lags))
    outcomes += network.finish()
    counts = [each.window.events for each in outcomes]  # until the lag was known, late events went to later windows
    assert (sum(counts), counts[9:]) == (len(EVENTS), pytest.approx(COUNTS[9:], abs=3))
    assert ([alert for each in outcomes for alert in each.alerts], +network.left_out) == ([], {})
    assert 600 < network.grace < 1.5 * lags.max()


def test_a_given_grace_is_kept_to():
    network, outcomes = stream(as_they_arrive(EVENTS, 1200 * FIVE), grace="30s")
    assert (network.grace, len(outcomes), +network.left_out) == (30, 39, {})
    assert network.timing.counted_late > 0.8 * FIVE.sum()


def test_one_backlog_delays_windows_only_for_a_while_and_within_the_bound():
    backlog = events_of([(at(1, 0) - 20 * k, "back", "srv0") for k in range(600)])
    cut = int(np.searchsorted(EVENTS.time, at(1, 0)))
    network, _ = stream(Events.join([EVENTS[:cut], backlog, EVENTS[cut : cut + 100]]))
    assert 1800 < network.grace <= HOUR
    list(network.feed_and_advance(EVENTS[cut + 100 : cut + 3000]))
    assert (network.grace, network.open_windows <= 2) == (60, True)


def test_a_few_stragglers_delay_nothing():
    rows = np.arange(len(EVENTS))
    assert stream(replace(EVENTS, time=EVENTS.time - 1500 * (rows % 1000 == 999)))[0].grace == 60


@pytest.mark.parametrize("seed", range(3))
def test_windows_depend_neither_on_batches_nor_on_interleaving_nor_on_restarts(seed):
    rng, settings = np.random.default_rng(seed), Settings(window="5m")
    events = as_they_arrive(
        EVENTS[:9000], rng.exponential(400, 9000) * FIVE[:9000] * (EVENTS.time[:9000] > START + 999)
    )
    lanes = rng.integers(2, size=len(events))

    def windows(batches, restarts):
        queues = [parts(events[lanes == lane], batches) for lane in range(2)]
        shard, found = Shard(settings, fingerprint(settings), {}), []
        for step, lane in enumerate(rng.permutation([0, 1] * batches).tolist()):
            if step in restarts:
                shard = Shard(settings, fingerprint(settings), shard.whole({}).put)
            network = shard.watch("default").network
            network.feed(queues[lane].pop(0), lane)
            found += network.advance((0, 1))
        return [each.window for each in (*found, *network.finish())]

    assert windows(1, ()) == windows(300, range(50, 600, 90))


def test_the_backlog_of_a_feed_that_stalled_counts_and_is_no_flood():
    cut = int(np.searchsorted(EVENTS.time, START + 28 * 300))
    network, outcomes = stream(EVENTS[:cut])
    outcomes += [*network.advance((), 1530), *network.feed_and_advance(EVENTS[cut:]), *network.finish()]
    told = [(alert.kind, alert.status) for each in outcomes for alert in each.alerts]
    assert told == [("no_data", "firing"), ("no_data", "resolved")]
    assert (sum(each.window.events for each in outcomes), outcomes[-2].window.p_value is not None) == (
        len(EVENTS),
        True,
    )
