"""Connects the saved outboxes to the receivers. A notice is posted only once it is saved, and is sent at least once."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from edgetide.connectors.prometheus import Sample
from edgetide.monitor.alerts.history import iso
from edgetide.monitor.alerts.notices import Missed, Notice
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.paging.courier import Courier
from edgetide.monitor.service.paging.rules import PRESENT_SECONDS
from edgetide.monitor.service.settings import NotifySettings
from edgetide.monitor.state.shard import Progress

LOST_SECONDS = 300  # without the brokers, after which the monitor pages for itself


class Notifier:
    def __init__(self, settings: NotifySettings, page_url: Callable[[], str]) -> None:
        self.couriers: list[Courier] = []
        self._page_url, self._receivers = page_url, ([""], "")
        self._summarised_at = -float(PRESENT_SECONDS)
        self._lost_since: float | None = None
        self._lost_page: Notice | None = None
        self.configure(settings)

    def configure(self, settings: NotifySettings) -> None:
        """Take up the receivers of these settings, if they have changed. After a UsageError the old ones stay."""
        urls, least = settings.receiver_urls(), settings.notify_severity
        if (urls, least) != self._receivers:
            couriers = [Courier(url, number, least, self._link) for number, url in enumerate(urls, 1)]
            self.stop()
            self.couriers, self._receivers = couriers, (urls, least)

    def post(self, saved: Sequence[Notice]) -> None:
        for courier in self.couriers:
            for notice in saved:
                courier.take(notice)

    def settle(self, progress: Progress) -> bool:
        """Note in an outbox what has been delivered, and return whether that changed it."""
        before = [len(notice.done_with) for notice in progress.notices]
        for notice in progress.notices:
            notice.done_with += [
                c.key for c in self.couriers if c.key not in notice.done_with and c.is_done_with(notice)
            ]
        progress.notices = [n for n in progress.notices if any(c.key not in n.done_with for c in self.couriers)]
        return before != [len(notice.done_with) for notice in progress.notices]

    def summarise(self, shards: Sequence[Progress]) -> bool:
        """Put one notice of all that was missed into the first outbox. Call this when the monitor has caught up.

        A stream whose clock stays in the past is always caught up, and so gets such a notice only now and then.
        """
        if not any(each.missed.count for each in shards) or time.monotonic() - self._summarised_at < PRESENT_SECONDS:
            return False
        missed, self._summarised_at = Missed(), time.monotonic()
        for progress in shards:
            missed.merge(progress.missed)
            progress.missed = Missed()
        log("incidents_missed", logging.WARNING, count=missed.count, first=missed.first, last=missed.last)
        shards[0].notices.append(missed.notice())
        return True

    def watch_brokers(self, are_lost: bool) -> None:
        """Page when the brokers stay away, and resolve that when they are back. No state can be saved meanwhile."""
        now = time.time()
        self._lost_since = (self._lost_since or now) if are_lost else None
        if self._lost_since and now - self._lost_since >= LOST_SECONDS and not self._lost_page:
            summary, began = "The monitor cannot reach its brokers, and judges nothing", iso(self._lost_since)
            about = {"incident": f"brokers-{self._lost_since:.0f}", "since": began, "window_start": began}
            self._lost_page = Notice.about("broker_lost", "firing", summary, "critical", **about)
            self.post([self._lost_page])
        elif self._lost_page and not are_lost:
            about = {name: self._lost_page.record[name] for name in ("incident", "since")} | {"window_start": iso(now)}
            self.post([Notice.about("broker_lost", "resolved", "The brokers are back", "critical", **about)])
            self._lost_page = None

    def flush(self, seconds: float) -> None:
        """Wait this long at most for all that has been posted to be delivered."""
        deadline = time.monotonic() + seconds
        for courier in self.couriers:
            courier.flush(deadline)

    def stop(self) -> None:
        for courier in self.couriers:
            courier.stop()

    def samples(self) -> Iterator[Sample]:
        for courier in self.couriers:
            count, seconds = courier.backlog
            figures = {"waiting": count, "waiting_seconds": seconds, "sent_total": courier.sent}
            figures |= {"failures_total": courier.failures, "dropped_total": courier.dropped}
            yield from ((f"notify_{name}", (courier.label,), value) for name, value in figures.items())

    def _link(self, record: dict[str, Any]) -> str:
        is_alert = record["kind"] in ("anomaly", "no_data")
        return f"{self._page_url()}/incidents/{record['incident']}" if is_alert else f"{self._page_url()}/"
