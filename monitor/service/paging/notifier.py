"""Connects the saved outboxes to the receivers. A notice is posted only once it is saved, and is sent at least once."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlencode

from edgetide.connectors.links import links_for
from edgetide.connectors.notify.delivery import key_of
from edgetide.connectors.notify.receivers import scheme_of, urls_in
from edgetide.core.errors import UsageError
from edgetide.monitor.history.notices import Missed, Notice, rank
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.records import Severity
from edgetide.monitor.rules.rule import Rule, without_severity
from edgetide.monitor.rules.ruling import DEFAULT_ROUTE
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.paging.courier import Courier
from edgetide.monitor.service.settings import NotifySettings
from edgetide.monitor.state.shard import Progress
from edgetide.monitor.stream.pace import PRESENT_SECONDS

NO_READER = (
    "--digest has no receiver. Add a webhook, a chat or a mailbox to --notify. A paging service gets no digest, and "
    "nor does a URL that is held to major or critical incidents; write minor=URL to lift --notify-severity"
)


def incident_url(page_url: str, incident: str) -> str:
    return f"{page_url}/incidents/{incident}"


class Notifier:
    def __init__(self, settings: NotifySettings, page_url: Callable[[], str], rules: Sequence[Rule] = ()) -> None:
        self.couriers: list[Courier] = []
        self._page_url, self._summarised_at = page_url, -float(PRESENT_SECONDS)
        self._is_owner: Callable[[], bool] = lambda: True
        self._own_page: Notice | None = None  # of the monitor's own trouble, while that lasts
        self._dropped_before = 0  # by receivers that a reload has taken away
        self.configure(settings, rules)

    @property
    def lost(self) -> int:
        """How many messages have been set aside, or wait without being in an outbox."""
        return self._dropped_before + sum(each.dropped + each.unsaved for each in self.couriers)

    def configure(self, settings: NotifySettings, rules: Sequence[Rule] = ()) -> None:
        """Switch to the receivers of these settings. Unchanged ones keep their queues. A UsageError changes nothing."""
        old, couriers = {each.key: each for each in self.couriers}, {}
        for url, (label, least) in _receivers(settings, rules).items():
            courier = old.get(key_of(url)) or Courier(url, label, self._urls, lambda: self._is_owner())
            couriers[courier] = label, least
        readers = (least.get(DEFAULT_ROUTE) for each, (_, least) in couriers.items() if not each.receiver.is_pager)
        if settings.digest and "minor" not in readers:
            raise UsageError(NO_READER)
        for courier, (label, least) in couriers.items():
            courier.label, courier.least = label, least
        self.couriers = list(couriers)
        self._links = settings.link
        for courier in set(old.values()) - set(self.couriers):
            courier.stop()
            self._dropped_before += courier.dropped
        if self._own_page:
            self.announce(self._own_page)

    def post(self, saved: Sequence[Notice]) -> None:
        """Hand notices to the couriers. One whose rule has gone since it was saved goes to the default receivers."""
        for notice in saved:
            if not any(route in each.least for each in self.couriers for route in notice.routes):
                notice.routes = notice.new_routes = [DEFAULT_ROUTE]
            for courier in self.couriers:
                courier.take(notice)

    def announce(self, notice: Notice) -> None:
        """Send a notice of the monitor's own trouble. It is not saved, since saving may be what fails."""
        self._own_page = notice if notice.record["status"] == "firing" else None
        for courier in self.couriers:
            courier.take(notice, is_saved=False)

    def suspend(self) -> None:
        """Send no saved notice until `resume`, because their shards may now belong to another worker."""
        self._is_owner = lambda: False

    def resume(self, saved: Sequence[Notice], is_owner: Callable[[], bool]) -> None:
        """Send these saved notices and no earlier ones. `is_owner` is asked before each attempt, on any thread."""
        for courier in self.couriers:
            courier.keep_only(saved)
        self.post(saved)
        self._is_owner = is_owner

    def settle(self, progress: Progress) -> bool:
        """Record which receivers have each notice of an outbox, and return whether that changed the outbox.

        A notice is removed once all receivers are done with it.
        """
        before = [len(notice.done_with) for notice in progress.notices]
        for notice in progress.notices:
            receipts = (each for courier in self.couriers for each in courier.receipts(notice))
            notice.done_with = list(dict.fromkeys([*notice.done_with, *receipts]))
        progress.notices = [n for n in progress.notices if any(c.key not in n.done_with for c in self.couriers)]
        return before != [len(notice.done_with) for notice in progress.notices]

    def summarise(self, shards: Sequence[Progress]) -> bool:
        """Add to the first outbox one notice that sums up the incidents which were too old to page.

        Call this when the monitor has caught up. A stream whose times stay in the past is always caught up, so such
        notices are at least PRESENT_SECONDS apart. Returns whether a notice was added.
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

    def flush(self, seconds: float) -> None:
        """Wait this long at most for all that has been posted to be delivered."""
        deadline = time.monotonic() + seconds
        for courier in self.couriers:
            courier.flush(deadline)

    def stop(self) -> None:
        for courier in self.couriers:
            courier.stop()

    def _urls(self, record: dict[str, Any]) -> dict[str, Any]:
        """Return the `url` of a record's page, and for an open incident any `links` to its first vertex's events.

        An alert that is sent is never `historical`, since history does not page.
        """
        if record["kind"] == "digest":
            query = urlencode({"network": record["network"], "during": f"{record['start']}..{record['end']}"})
            return {"url": f"{self._page_url()}/digest?{query}"}
        if record["kind"] not in ("anomaly", "no_data"):
            return {"url": f"{self._page_url()}/"}
        found: dict[str, Any] = {"historical": False, "url": incident_url(self._page_url(), record["incident"])}
        if self._links and record["status"] != "resolved":
            vertex = next((each["id"] for each in record["vertices"]), None)
            period = seconds(record["since"]), seconds(record["window_end"])
            found["links"] = [each._asdict() for each in links_for(self._links, record["network"], vertex, *period)]
        return found


def _receivers(settings: NotifySettings, rules: Sequence[Rule]) -> dict[str, tuple[str, dict[str, Severity]]]:
    """Return each URL's label for logs and metrics, and the least severity that it gets on each of its routes.

    The receivers of a rule that matches everything are also put on the default route, so they get the monitor's own
    messages.
    """
    listed = [(each, [DEFAULT_ROUTE]) for each in settings.receiver_urls()]
    for rule in rules:
        listed += [(each, [rule.name, key_of(each), *[DEFAULT_ROUTE] * rule.is_general]) for each in rule.notify or ()]
    found: dict[str, tuple[str, dict[str, Severity]]] = {}
    for number, (given, routes) in enumerate(listed, 1):
        try:
            own, urls = without_severity(given)
        except ValueError as error:
            raise UsageError(f"--notify, receiver {number}: {error}") from None
        for place, url in enumerate(urls_in(urls), 1):
            label = f"{number}-{scheme_of(url)}" if place == 1 else f"{number}.{place}-{scheme_of(url)}"
            _, least = found.setdefault(url, (label, {}))
            for route in routes:
                least[route] = min(own or settings.notify_severity, least.get(route, "critical"), key=rank)
    return found
