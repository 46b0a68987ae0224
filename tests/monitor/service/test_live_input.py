"""A live stream whose times are hours behind the wall clock is refused or pages. So does one that turns bad."""

import subprocess
import time
from datetime import UTC, datetime
from functools import partial

import pytest

from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.history.notices import Missed
from edgetide.monitor.network import Network
from edgetide.monitor.service.paging.rules import notices_of
from edgetide.monitor.state.monitored import MonitoredNetwork
from tests.services import eventually
from tests.streams import HOUR, START, events_of, office, parts, rows_of

SCAN = events_of([(START + 25 * 60 + k / 2, "h7", f"new{k}") for k in range(80)])
EVENTS = Events.join([office(30, seconds=60), SCAN]).in_time_order()


@pytest.mark.parametrize(
    ("read_at", "pages"),
    [
        (lambda moment: moment + 5 * HOUR, 1),
        (lambda moment: moment // 300 * 300 + 1500, 1),
        (lambda moment: moment + HOUR * (moment > START + 600), 1),
        (lambda moment: START + 5 * HOUR + (moment - START) / 100, 0),
        (lambda moment: START + 5 * HOUR + (moment - START) / 1000 + 600 * (moment > START + 900), 0),
        (lambda moment: moment + 400 * 24 * HOUR, 0),
    ],
    ids=["local time", "slow batches", "falls behind", "history", "history with a pause", "played back"],
)
def test_a_stream_pages_if_it_keeps_pace_with_the_clock(read_at, pages, monkeypatch):
    monitored, notices = MonitoredNetwork(Network(Settings(window="1m", warmup=20))), []
    for part in parts(EVENTS, 300):
        monkeypatch.setattr(time, "time", partial(read_at, part.time[-1]))
        for outcome in monitored.record(monitored.network.feed_and_advance(part)):
            notices += notices_of(outcome, monitored, Missed(), time.time(), is_idle=False)
    assert len(monitored.incident_history.by_incident) == 1
    assert sum(notice.record["status"] == "firing" for notice in notices) == pages


@pytest.mark.parametrize(
    ("hours", "suffix", "flags", "status"),
    [(5, "", (), 2), (5, "", ("--timezone", "UTC"), 0), (5, "Z", (), 0), (0, "", (), 0), (48, "", (), 0)],
)
def test_times_without_a_zone_that_end_hours_ago_are_refused(hours, suffix, flags, status, processes):
    events = office(5, seconds=60, start=time.time() - hours * HOUR - 300)
    rows = (f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%d %H:%M:%S}{suffix},{a},{b}\n" for ts, a, b in rows_of(events))
    worker = processes.monitor("run", "-", "--window", "1m", *flags, stdin=subprocess.PIPE)
    worker.communicate(("ts,src,dst\n" + "".join(rows)).encode(), timeout=60)
    assert (worker.wait(), "pass their --timezone" in worker.log) == (status, bool(status))


def test_standard_input_that_turns_to_junk_pages_while_the_junk_flows(processes, webhook):
    worker = processes.monitor("run", "-", "--idle", "1s", "--notify", webhook.url, stdin=subprocess.PIPE)
    worker.feed(office(3, start=time.time() - 3 * HOUR))

    def send_junk():
        worker.stdin.write(b"junk\n" * 40)
        worker.stdin.flush()

    eventually(lambda: send_junk() or webhook.received, 30)
    assert (webhook.told(), "bad_json" in webhook.received[0]["summary"]) == ([("no_data", "firing")], True)
