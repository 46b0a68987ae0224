"""Delivers notices to one URL of --notify, and reports to the outbox which of them have arrived.

A URL starts with one ordered queue. Some URLs name several targets, such as mailboxes or channels. A target that fails
while others accept gets a queue of its own. In a shared queue, a dead mailbox would keep an incident's later messages
from everyone else, or else would have to lose its copies.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection
from typing import Any

from edgetide.connectors.notify.delivery import DeliveryError, Targets, key_of
from edgetide.connectors.notify.receivers import receiver_for
from edgetide.monitor.history.notices import Notice
from edgetide.monitor.records import Severity
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.paging.retry_queue import FIRST_WAIT, Delivery, RetryQueue

MOST_WAITING = 1000
MOST_REMEMBERED = 10_000  # finished notices, which the outbox may offer again after a rebalance


class Courier:
    def __init__(
        self,
        url: str,
        label: str,
        links_of: Callable[[dict[str, Any]], dict[str, Any]],
        is_owner: Callable[[], bool],
    ) -> None:
        """Raises UsageError if the URL is not valid.

        `links_of` returns the `url` and `links` to add to a record.
        `is_owner` says whether this worker still holds the shards whose notices it has taken.
        """
        self.label, self.key, self.receiver = label, key_of(url), receiver_for(url, f"--notify, receiver {label}")
        self.least: dict[str, Severity] = {}  # for each route that leads here, the least severity that is sent
        self.sent = self.failures = self.dropped = 0
        self.changed = threading.Condition()
        self._links_of, self._is_owner = links_of, is_owner
        self._queues = [RetryQueue(self)]
        self._waiting: dict[str, list[Delivery]] = {}  # by the id of their notice, oldest first
        self._finished: dict[str, None] = {}
        self._all_targets: set[str] = set()  # known once a message has arrived, if the receiver has separate targets

    @property
    def backlog(self) -> tuple[int, float]:
        """How many notices wait, and for how many seconds the first has."""
        with self.changed:
            return len(self._waiting), next((time.time() - own[0].since for own in self._waiting.values()), 0.0)

    @property
    def unsaved(self) -> int:
        """How many of the notices that wait are in no outbox, and so end with this process."""
        with self.changed:
            return sum(not own[0].is_saved for own in self._waiting.values())

    def receipts(self, notice: Notice) -> list[str]:
        """Return this receiver's key if it is done with a notice, or else the targets that have accepted the notice.

        A target is written as LABEL/TARGET. The label is used because, unlike the key, it survives an edit of the URL.
        So if the user removes a dead mailbox from the URL, the other mailboxes do not get the notice again.
        """
        with self.changed:
            if notice.id in self._finished:
                return [self.key]
            return [
                f"{self.label}/{to}" for each in self._waiting.get(notice.id, []) for to in sorted(each.accepted_by)
            ]

    def take(self, notice: Notice, is_saved: bool = True) -> None:
        """Queue a notice unless it is known. The queue's thread then calls `attempt`, which sends it.

        A full queue gives up an update before an opening or a resolution.
        """
        with self.changed:
            if self.key in notice.done_with or notice.id in self._finished or notice.id in self._waiting:
                return
            records = notice.records_for(self.least, self.receiver.is_program)
            records = [each for each in records if not self._would_wake_needlessly(each)]
            receipts = [each.partition("/") for each in notice.done_with]
            accepted = {target for label, _, target in receipts if label == self.label}
            self._waiting[notice.id] = [Delivery(notice, record, is_saved, set(accepted)) for record in records]
            for queue in self._queues:
                queue.deliveries += self._waiting[notice.id]
            for queue in self._queues:
                while len(queue.deliveries) > MOST_WAITING:
                    self.finish(queue, min(queue.deliveries, key=lambda each: each.notice.is_news), "too many wait")
            self._finish_notice_if_done(notice)
            self._queues[0].start()

    def keep_only(self, saved: Collection[Notice]) -> None:
        """Withdraw the saved notices that are not among these, since another worker has them now or has sent them."""
        kept = {notice.id for notice in saved if self.key not in notice.done_with}
        with self.changed:
            self._waiting = {key: own for key, own in self._waiting.items() if key in kept or not own[0].is_saved}
            for queue in self._queues:
                queue.deliveries = [each for each in queue.deliveries if each.notice.id in self._waiting]
            self.changed.notify_all()

    def flush(self, deadline: float) -> None:
        with self.changed:
            self.changed.wait_for(lambda: not self._waiting, deadline - time.monotonic())

    def stop(self) -> None:
        with self.changed:
            for queue in self._queues:
                queue.is_stopped = True
            self.changed.notify_all()

    def may_send(self, delivery: Delivery) -> bool:
        return not delivery.is_saved or self._is_owner()

    def attempt(self, queue: RetryQueue, delivery: Delivery) -> DeliveryError | None:
        """Send a record to the targets of a queue that lack it. Returns the error, or None if they all have it now."""
        while True:
            targets = self._targets_to_try(queue, delivery)
            if self._all_targets and not any(map(targets.is_wanted, self._all_targets)):
                return None
            error = self._send(delivery.record, targets)
            with self.changed:
                delivery.accepted_by |= targets.accepted
                if error is None:
                    self._all_targets |= targets.seen
                    return None
                if queue.target or not targets.failed or not delivery.accepted_by:  # no target is shown to work
                    return error
                self._split_off_targets(queue, targets.failed, wait=max(FIRST_WAIT, error.retry_after))

    def finish(self, queue: RetryQueue, delivery: Delivery, dropped_because: str | None = None) -> None:
        """Take a record out of a queue. It counts as sent once it has left them all, and none has dropped it."""
        with self.changed:
            if delivery not in queue.deliveries:
                return
            queue.deliveries.remove(delivery)
            if dropped_because:
                self.dropped, delivery.is_dropped = self.dropped + 1, True
                which = {"id": delivery.record["id"], "incident": delivery.incident}
                log("notification_dropped", logging.ERROR, receiver=self.label, **which, why=dropped_because)
            if not any(delivery in each.deliveries for each in self._queues):
                self.sent += not delivery.is_dropped
                self._waiting[delivery.notice.id].remove(delivery)
                self._finish_notice_if_done(delivery.notice)

    def _would_wake_needlessly(self, record: dict[str, Any]) -> bool:
        if record["kind"] == "digest":
            return self.receiver.is_pager
        return record["status"] == "resolved" and not self.receiver.takes_resolutions

    def _targets_to_try(self, queue: RetryQueue, delivery: Delivery) -> Targets:
        others = {each.target for each in self._queues} | delivery.accepted_by
        return Targets(is_wanted=lambda name: name == queue.target if queue.target else name not in others)

    def _send(self, record: dict[str, Any], targets: Targets) -> DeliveryError | None:
        try:
            self.receiver.send(record | self._links_of(record), targets)
        except Exception as caught:  # a fault in a library must not end the thread, nor show the URL
            error = caught if isinstance(caught, DeliveryError) else DeliveryError(type(caught).__name__)
            self.failures += 1
            which = {"failed_targets": len(targets.failed)} if targets.failed else {}
            complain("notify_failed", self.label, receiver=self.label, why=str(error), **which)
            return error
        return None

    def _split_off_targets(self, queue: RetryQueue, failed: set[str], wait: float) -> None:
        """Give each failed target a copy of the queue, so that the other targets can go on without it."""
        for target in failed:
            own = RetryQueue(self, target, [each for each in queue.deliveries if target not in each.accepted_by])
            own.is_stopped = queue.is_stopped
            self._queues.append(own)
            own.start(wait)

    def _finish_notice_if_done(self, notice: Notice) -> None:
        if notice.id in self._waiting and not self._waiting[notice.id]:
            del self._waiting[notice.id]
            self._finished[notice.id] = None
            if len(self._finished) > MOST_REMEMBERED:
                del self._finished[next(iter(self._finished))]
        self.changed.notify_all()
