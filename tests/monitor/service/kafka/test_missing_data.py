"""Messages that are late or bad, on a real broker."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from edgetide.core.graph.events import Events
from tests.services import QUICK, eventually, fetch
from tests.streams import HOUR, as_they_arrive, during, fan_out, hosts, involving, json_lines, label, office, rows_of

FLAGS = ("--no-auto", "--warmup", 20, "--save-every", "0.3s")


def send(topic, lines, first=0):
    topic.send(((first + k) % topic.partitions, None, line) for k, line in enumerate(lines))


def test_lagging_hosts_and_bad_messages_give_the_same_alerts_across_crashes(cluster, processes):
    events = Events.join([office(40), fan_out(27, "h2", 60)])
    events = as_they_arrive(events, 2400 * involving(events, *hosts(5)))
    lines = json_lines(events, during(events, 31, 34) & involving(events, *hosts(15)[5:]))
    whole, interrupted = cluster.topic(2), cluster.topic(2)
    send(whole, lines)
    processes.monitor(*whole.flags(), *FLAGS, "--idle", "1h")
    expected = whole.settled_alerts()
    pages = [(a["kind"], a["window_start"]) for a in expected if a["status"] == "firing"]
    assert pages == [("anomaly", label(27)), ("no_data", label(31))]
    for rows in np.split(np.arange(len(lines)), [5080, 5900]):
        send(interrupted, lines[rows[0] : rows[-1] + 1], first=rows[0])
        worker = processes.monitor(*interrupted.flags(), *FLAGS, "--idle", "1h")
        alerts = interrupted.settled_alerts()
        worker.kill()
    assert [alert | {"url": None} for alert in alerts] == [alert | {"url": None} for alert in expected]


@pytest.mark.parametrize("flags", [(), ("--keyed", "--no-auto")], ids=["one network", "keyed"])
def test_a_topic_whose_messages_are_all_bad_pages_though_no_window_closes(flags, cluster, processes, webhook):
    topic, events = cluster.topic(1), office(8)
    worker = processes.monitor(*topic.flags(), *QUICK, *flags, "--notify", webhook.url)
    lines = json_lines(events, np.full(len(events), not flags))
    send(topic, lines)
    eventually(lambda: send(topic, lines[:20]) or webhook.received, 40)
    (alert,) = topic.alerts()
    assert (webhook.told(), worker.metric("windows_total")) == ([("no_data", "firing")], 0)
    assert ("bad_key" if flags else "--time-format") in alert["summary"]
    assert [fetch(f"{worker.url}{path}")[0] for path in ("/", f"/incidents/{alert['incident']}")] == [200, 200]


def test_a_topic_in_local_time_without_its_zone_is_refused(cluster, processes):
    topic, events = cluster.topic(1), office(5, seconds=60, start=time.time() - 5 * HOUR)
    local = ((f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%dT%H:%M:%S}", *ends) for ts, *ends in rows_of(events))
    send(topic, [json.dumps({"ts": ts, "src": src, "dst": dst}).encode() for ts, src, dst in local])
    worker = processes.monitor(*topic.flags(), *FLAGS, "--window", "1m")
    assert (worker.wait(60), "pass their --timezone" in worker.log) == (2, True)
