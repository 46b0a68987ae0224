"""When the monitor pages for itself, by a clock that the test sets."""

import pytest

from edgetide.monitor.service.paging.watchdog import Watchdog
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings


class Watched:
    def __init__(self, monitor="one"):
        self.now, self.told = 1, []
        self.watchdog = Watchdog(monitor, lambda notice: self.told.append((self.now, notice.record)), lambda: self.now)

    def at(self, now, limit=300, turned=None, lost=False):
        self.now = now
        self.watchdog.check(limit=limit, turned=turned or now, are_brokers_lost=lost)
        return self.watchdog

    def pages(self):
        return [(now, record["kind"], record["status"]) for now, record in self.told]


@pytest.mark.parametrize("limit", [300, 3600])
def test_a_monitor_that_stays_without_its_brokers_pages_once(limit):
    run = Watched()
    for now, lost in ((1, True), (200, False), (250, True), (500, True), (600, True), (700, True), (800, False)):
        run.at(now, limit, lost=lost)
    assert run.pages() == [(600, "broker_lost", "firing"), (800, "broker_lost", "resolved")]


def test_rejoining_resets_no_clock_and_one_shard_does_not_hide_another():
    run = Watched()
    for now in range(10, 500, 10):
        watchdog = run.at(now, lost=now % 60 > 0)
        watchdog.keep_only([0, 1])
        watchdog.waits(0), watchdog.waits(1), watchdog.done(1)
        watchdog.note_trouble("the broker did not answer in time")
    watchdog.done(0)
    run.at(500)
    assert run.pages() == [(310, "stalled", "firing"), (500, "stalled", "resolved")]
    page, end = (record for _, record in run.told)
    assert page["summary"].endswith("for 5 minutes, so alerts may be held up: the broker did not answer in time")
    assert page["incident"] == end["incident"]


def test_a_loop_that_does_not_turn_pages_and_an_idle_one_does_not():
    run = Watched()
    run.at(10_000)
    run.at(10_400, turned=10_000)
    assert run.pages() == [(10_400, "stalled", "firing")]


def test_a_stall_that_comes_back_with_its_partition_is_told_again():
    run = Watched()
    for now in (400, 500):
        run.at(now).waits(0, since=10)
        run.at(now + 1).keep_only([])
    assert [record["status"] for _, record in run.told] == ["firing", "resolved", "firing"]
    assert len({record["id"] for _, record in run.told}) == 3


def test_two_monitors_that_stall_at_once_are_two_incidents_and_two_workers_of_one_are_one():
    told = []
    for topic in ("a", "b", "b"):
        service = Service(RunSettings.of(brokers="127.0.0.1:1", topic=topic))
        service.health.watchdog._announce = told.append
        service.health.watchdog.waits(0, since=1000)
        service.health.check(300)
    first, second, third = (notice.record["incident"] for notice in told)
    assert first != second == third
