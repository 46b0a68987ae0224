"""Sends messages in order, on a thread of its own, and tells a receiver that is down from a message that is bad.

While the first message fails, it is tried again with a growing wait. If the receiver answers but keeps failing it,
later messages are tried too. Only when one of those arrives, and the first still keeps failing, is it set aside.
So a receiver that takes nothing loses nothing.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from edgetide.connectors.notify.delivery import DeliveryError
from edgetide.monitor.history.notices import Notice

FIRST_WAIT, LONGEST_WAIT = 0.5, 60.0  # seconds between attempts; the wait doubles after each failure
ATTEMPTS = 5  # failures of one message, after which it is suspected of being bad
MOST_PROBES = 5  # later messages that are tried in one round
TICK_SECONDS = 0.1  # how often a waiting queue checks whether it may go on


@dataclass(eq=False)
class Delivery:
    """One record on its way to one receiver."""

    notice: Notice
    record: dict[str, Any]
    is_saved: bool  # it is from a shard's outbox, so only the owner of that shard may send it
    accepted_by: set[str] = field(default_factory=set)  # the targets that have it
    since: float = field(default_factory=time.time)
    probed_at: float = 0.0  # when it was last tried ahead of its turn
    is_dropped: bool = False

    @property
    def incident(self) -> str:
        return str(self.record.get("incident", self.record["id"]))


class Sender(Protocol):
    """What a queue needs of the courier that it belongs to."""

    changed: threading.Condition  # guards the deliveries of all its queues

    def may_send(self, delivery: Delivery) -> bool: ...

    def attempt(self, queue: "RetryQueue", delivery: Delivery) -> DeliveryError | None: ...

    def finish(self, queue: "RetryQueue", delivery: Delivery, dropped_because: str | None = None) -> None: ...


class RetryQueue:
    def __init__(self, sender: Sender, target: str | None = None, deliveries: list[Delivery] | None = None) -> None:
        """`target` is the mailbox or channel that this queue serves. With None, it serves all that have no queue."""
        self.target, self.deliveries, self.is_stopped = target, deliveries or [], False
        self._sender, self._thread = sender, threading.Thread(target=self._work, daemon=True)
        self._not_before = 0.0  # when the receiver's Retry-After ends

    def start(self, wait: float = 0.0) -> None:
        if self._thread.ident is None:
            self._not_before = time.monotonic() + wait
            self._thread.start()

    def _work(self) -> None:
        while self._wait_until(self._sendable, is_idle=True):
            for first in self._sendable()[:1]:
                self._deliver_first(first)

    def _deliver_first(self, first: Delivery) -> None:
        """Try a message until it arrives, is set aside, or is no longer the first."""
        wait, failures, refusals = FIRST_WAIT, 0, 0
        while self._sendable()[:1] == [first] and not self.is_stopped:
            if (error := self._attempt(first)) is None:
                return self._sender.finish(self, first)
            failures, refusals = failures + (not error.is_outage), refusals + error.is_refusal
            if refusals >= ATTEMPTS:
                return self._sender.finish(self, first, "the receiver refuses it")
            is_suspect = failures >= ATTEMPTS and not error.is_outage
            if is_suspect and (later := self._probe_later_messages(first)):
                return self._retry_or_set_aside(first, later)
            self._wait_before_retry(wait, wake_on_new_message=is_suspect)
            wait = min(2 * wait, LONGEST_WAIT)
        return None

    def _probe_later_messages(self, first: Delivery) -> Delivery | None:
        """Try the oldest later message of some incidents, and return the one that arrived. The incidents take turns."""
        oldest: dict[str, Delivery] = {}
        for each in self._sendable():
            if each is not first:
                oldest.setdefault(each.incident, each)
        in_turn = sorted(oldest.values(), key=lambda each: (each.probed_at, each.incident == first.incident))
        for later in in_turn[:MOST_PROBES]:
            later.probed_at = time.monotonic()
            if (error := self._attempt(later)) is None:
                return later
            if error.is_outage:
                break
        return None

    def _retry_or_set_aside(self, first: Delivery, later: Delivery) -> None:
        """Now that a later message has arrived, set the first aside if it goes on failing.

        If it arrives after all, the receiver has just come back. A later message of the same incident is then sent
        again in its turn, so that an incident's end comes last.
        """
        is_same_incident = later.incident == first.incident
        if not is_same_incident:
            self._sender.finish(self, later)
        for attempt in range(ATTEMPTS):
            self._wait_before_retry(FIRST_WAIT * attempt, wake_on_new_message=False)
            if self.is_stopped or not self._sender.may_send(first):
                return
            if (error := self._attempt(first)) is None:
                self._sender.finish(self, first)
            if error is None or error.is_outage:
                later.accepted_by = set() if is_same_incident else later.accepted_by
                return
        self._sender.finish(self, first, "it keeps failing, though a later message arrived")
        self._sender.finish(self, later)

    def _attempt(self, delivery: Delivery) -> DeliveryError | None:
        error = self._sender.attempt(self, delivery)
        self._not_before = time.monotonic() + (error.retry_after if error else 0)
        return error

    def _wait_before_retry(self, seconds: float, wake_on_new_message: bool) -> None:
        """Wait before the next attempt.

        With `wake_on_new_message`, a new message ends the wait, since sending it can show whether the first is bad.
        """
        end, last = time.monotonic() + seconds, self.deliveries[-1:]
        self._wait_until(lambda: time.monotonic() >= end or (wake_on_new_message and self.deliveries[-1:] != last))

    def _wait_until(self, is_due: Callable[[], object], is_idle: bool = False) -> bool:
        """Wait for a condition and for the end of Retry-After. Returns False if the queue was stopped."""
        with self._sender.changed:
            while not (self.is_stopped or (time.monotonic() >= self._not_before and is_due())):
                self._sender.changed.wait(None if is_idle and not self.deliveries else min(TICK_SECONDS, FIRST_WAIT))
        return not self.is_stopped

    def _sendable(self) -> list[Delivery]:
        with self._sender.changed:
            return [each for each in self.deliveries if self._sender.may_send(each)]
