"""Delivers notices to one receiver, in order and on a thread of its own, so that it can hold up nothing else."""

import logging
import re
import threading
import time
from collections.abc import Callable
from typing import Any

from edgetide.connectors.notify.receivers import DeliveryError, key_of, receiver_for, scheme_of
from edgetide.monitor.alerts.notices import Notice
from edgetide.monitor.records import SEVERITIES, Severity
from edgetide.monitor.service.logs import complain, log

FIRST_WAIT, LONGEST_WAIT = 0.5, 60.0  # seconds between attempts; the wait doubles after each failure
REFUSALS = 5  # of one message, after which it is given up so that the others can pass
MOST_WAITING = 1000
REMEMBERED = 10_000  # finished notices, which the outbox may offer again after a rebalance


class Courier:
    def __init__(self, given: str, number: int, least: Severity, link: Callable[[dict[str, Any]], str]) -> None:
        """`given` is a URL, which a severity and `=` may precede in place of `least`. Raises UsageError."""
        own = re.fullmatch(rf"(?:({'|'.join(SEVERITIES)})=)?(.*)", given.strip(), re.DOTALL)
        assert own
        self.label, self.key = f"{number}-{scheme_of(own[2])}", key_of(own[2])
        self.least = next((each for each in SEVERITIES if each == own[1]), least)
        self.receiver, self._link = receiver_for(own[2], self.label), link
        self.sent = self.failures = self.dropped = 0
        self._waiting: dict[str, tuple[Notice, float]] = {}  # by id, each with the time at which it came
        self._finished: dict[str, None] = {}
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)

    @property
    def backlog(self) -> tuple[int, float]:
        """How many notices wait, and for how many seconds the first has."""
        with self._changed:
            return len(self._waiting), next((time.time() - since for _, since in self._waiting.values()), 0.0)

    def is_done_with(self, notice: Notice) -> bool:
        return self.key in notice.done_with or notice.id in self._finished

    def take(self, notice: Notice) -> None:
        """Queue a notice unless it is known. A full queue gives up an update before an opening or a resolution."""
        with self._changed:
            if self.is_done_with(notice) or notice.id in self._waiting:
                return
            if not notice.records_for(self.least, self.receiver.is_program):
                self._finish(notice)
                return
            self._waiting[notice.id] = notice, time.time()
            if len(self._waiting) > MOST_WAITING:
                self._drop(
                    min((each for each, _ in self._waiting.values()), key=lambda each: each.is_news), "too many wait"
                )
            self._changed.notify_all()
        if self._thread.ident is None:
            self._thread.start()

    def flush(self, deadline: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, deadline - time.monotonic())

    def stop(self) -> None:
        self._stopped.set()
        with self._changed:
            self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._stopped.is_set())
                if self._stopped.is_set():
                    return
                notice, _ = next(iter(self._waiting.values()))
            records = notice.records_for(self.least, self.receiver.is_program)
            is_sent = [self._deliver(record | {"url": self._link(record)}) for record in records]
            with self._changed:
                if all(is_sent):
                    self._finish(notice)
                elif not self._stopped.is_set():
                    self._drop(notice, "the receiver refuses it")

    def _deliver(self, record: dict[str, Any]) -> bool:
        wait, refusals = FIRST_WAIT, 0
        while refusals < REFUSALS and not self._stopped.is_set():
            try:
                self.receiver.send(record)
            except Exception as error:  # a fault in a library must not end the thread, nor show the URL
                is_ours = isinstance(error, DeliveryError)
                self.failures, refusals = self.failures + 1, refusals + getattr(error, "is_refusal", False)
                why = str(error) if is_ours else type(error).__name__
                complain("notify_failed", self.label, receiver=self.label, why=why, next_try_seconds=wait)
                self._stopped.wait(wait)
                wait = min(2 * wait, LONGEST_WAIT)
            else:
                self.sent += 1
                return True
        return False

    def _drop(self, notice: Notice, why: str) -> None:
        self.dropped += 1
        log("notification_dropped", logging.ERROR, receiver=self.label, id=notice.record["id"], why=why)
        self._finish(notice)

    def _finish(self, notice: Notice) -> None:
        self._waiting.pop(notice.id, None)
        self._finished[notice.id] = None
        if len(self._finished) > REMEMBERED:
            del self._finished[next(iter(self._finished))]
        self._changed.notify_all()
