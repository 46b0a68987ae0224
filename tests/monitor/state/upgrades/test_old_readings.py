"""An upgrade does not page when a flow log is now read differently from how its state was learned."""

import warnings
from datetime import UTC
from functools import partial

import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.kafka.messages import MessageDecoder
from edgetide.monitor import Settings
from edgetide.monitor.network import Network
from edgetide.monitor.state.monitored import MonitoredNetwork
from tests import flow_logs
from tests.streams import at, label, simulate

UPGRADE, SCAN = 26, 58
EVENTS = simulate(SCAN + 4, {SCAN: "scan"})[0]


def upgraded(log, watched, weight=None, **settings):
    network, outcomes = Network(Settings(warmup=20, late="count", **settings)), []
    monitored = MonitoredNetwork(network)
    for is_old in (True, False):
        text = flow_logs.written(log, EVENTS[(EVENTS.time < at(UPGRADE)) == is_old], is_old)
        batch = MessageDecoder(InputOptions(weight=weight), UTC).decode(text.splitlines())
        monitored.upgrade.watched_until = watched
        with warnings.catch_warnings(record=True, action="always") as told:
            monitored.note_rows(batch.rows)
        outcomes += network.feed_and_advance(batch.events)
    pages = [alert.window_start for each in outcomes for alert in each.alerts if alert.status == "firing"]
    return pages, {each.window.state for each in outcomes[UPGRADE + 3 :]}, "".join(str(each.message) for each in told)


@pytest.mark.parametrize(
    ("log", "settings", "effect"),
    [
        (flow_logs.hubble, {}, "it warms up again"),
        (flow_logs.vpc, {"directed": True}, "it warms up again"),
        (flow_logs.goflow2, {"weight": "bytes"}, "its volumes warm up again"),
        (flow_logs.suricata, {}, "its open windows are not judged"),
        (partial(flow_logs.suricata, timeout=6000), {}, "it warms up again"),
    ],
    ids=["hubble", "vpc", "goflow2", "suricata", "suricata with long flows"],
)
def test_only_the_scan_after_the_upgrade_pages(log, settings, effect):
    pages, states, told = upgraded(log, watched=100, **settings)
    assert pages
    assert min(pages) >= label(SCAN - 3)  # Suricata dates a flow up to three windows back
    assert effect in told
    assert ("warming_up" in states) == (effect == "it warms up again")


def test_without_this_the_upgrade_would_page():
    assert upgraded(flow_logs.vpc, watched=0, directed=True)[0][0] < label(UPGRADE + 3)


def test_replies_change_nothing_in_an_undirected_network():
    assert upgraded(flow_logs.vpc, watched=100) == ([label(SCAN)], {"normal", "anomalous"}, "")
