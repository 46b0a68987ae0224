"""A shard while this worker holds its partitions: messages go in, and one transaction takes out what came of them."""

import logging
import time
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.kafka.connection import bounded
from edgetide.connectors.kafka.group import Message
from edgetide.connectors.kafka.messages import Batch, MessageDecoder
from edgetide.connectors.kafka.state_topic import PART_BYTES, Outgoing, StateTopic
from edgetide.core.events import Events
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.shard import MonitoredNetwork, Shard

MAX_PENDING, MAX_PENDING_BYTES = 5000, 2**24  # records that wait for a transaction
LEAD_WINDOWS = 2  # how far a partition may run ahead of the slowest before it is paused
URGENT_SECONDS = 0.5  # the least time between transactions for the sake of alerts, so that a backlog is not slowed


class AssignedShard:
    def __init__(
        self, settings: RunSettings, board: WorkerStatus, shard: Shard, ledger: StateTopic, partitions: list[int]
    ) -> None:
        self.shard, self.ledger, self.partitions = shard, ledger, partitions
        self._settings, self._board = settings, board
        headers = shard.progress.headers
        self._decoders = {p: MessageDecoder(settings, settings.zone, headers.get(p, b"")) for p in partitions}
        self._quiet: dict[str, IdleTimer] = {}
        self._pending: list[Outgoing] = []
        self._has_alert, self._moved, self._committed_at = False, False, time.monotonic()
        for name in list(shard.watched) if settings.keyed else [settings.network]:
            self._watch(name)

    def take(self, partition: int, messages: list[Message]) -> None:
        decoder = self._decoders[partition]
        batch = decoder.decode([message.value for message in messages])
        self._board.counters.add("events_total", len(batch.events))
        self._board.counters.add("events_skipped_total", batch.skipped)
        for rejected in batch.rejected:
            self._reject(messages[rejected.message], rejected.reason, rejected.line)
        for name, events in self._by_network(batch, messages):
            watched = self._watch(name)
            self._quiet[name].heard(partition)
            watched.network.feed(events, partition)
            self._handle(watched, watched.network.advance(self.partitions))
        self.reach(partition, messages[-1].offset + 1)
        self.shard.progress.headers[partition] = decoder.header

    def reach(self, partition: int, offset: int) -> None:
        """All before this offset has been taken in. It may lie past the last message, after a transaction's marker."""
        if offset > self.shard.progress.offsets[partition]:
            self.shard.progress.offsets[partition], self._moved = offset, True

    def pass_time(self, seconds: float, caught_up: Collection[int]) -> None:
        """Call only on a fresh reply from the brokers: it alone allows windows to close without every partition."""
        for name, quiet in self._quiet.items():
            watched, step = self.shard.watched[name], quiet.passed(seconds, caught_up)
            if len(quiet.awaited) < len(self.partitions):
                self._handle(watched, watched.network.advance(quiet.awaited, step))

    def lose(self, partition: int, first: int, count: int) -> None:
        """Messages were deleted unread. The windows that they belonged to will count as `no_data`."""
        log("messages_lost", logging.ERROR, partition=partition, count=count, fix="raise the topic's retention")
        self._board.counters.add("messages_lost_total", count)
        self.shard.progress.offsets[partition], self._moved = first, True
        for watched in self.shard.watched.values():
            watched.network.state.watermark.lane(partition).lost = True
            watched.changed.add("watermark")

    def ahead(self) -> list[int]:
        """Partitions so far ahead of the slowest that reading on would only pile up open windows."""
        if len(self.partitions) == 1:
            return []
        name, settings = self._settings.network, self._settings
        mark = self.shard.watched[name].network.state.watermark
        slowest = min((mark.lane(partition).clock for partition in self._quiet[name].awaited), default=np.inf)
        limit = max(slowest, mark.time) + LEAD_WINDOWS * settings.length.seconds + settings.grace_seconds
        return [partition for partition in self.partitions if mark.lane(partition).clock > limit]

    def is_due(self) -> bool:
        waited = time.monotonic() - self._committed_at
        if (self._has_alert and waited >= URGENT_SECONDS) or len(self._pending) >= MAX_PENDING:
            return True
        full = sum(len(record.value or b"") for record in self._pending) >= MAX_PENDING_BYTES
        return full or (self.has_news and waited >= seconds_in(self._settings.save_every))

    @property
    def has_news(self) -> bool:
        return self._moved or any(watched.changed for watched in self.shard.watched.values())

    def commit(self, member: Any, keep_waiting: Callable[[], bool]) -> None:
        """Alerts, dead letters, state and offsets go in one transaction, so a reader sees all of them or none."""
        changes, offsets = self.shard.changes(), dict(self.shard.progress.offsets)
        bounded(lambda: self.ledger.commit(self._pending, changes.put, changes.delete, offsets, member), keep_waiting)
        self.shard.saved(changes)
        self._pending, self._has_alert, self._moved, self._committed_at = [], False, False, time.monotonic()

    def _watch(self, name: str) -> MonitoredNetwork:
        if name not in self._quiet:
            self._quiet[name] = IdleTimer(self.partitions, seconds_in(self._settings.idle))
            self._board.show(self._board.networks | {name: self.shard.watch(name)})
        return self.shard.watched[name]

    def _handle(self, watched: MonitoredNetwork, outcomes: Iterable[Outcome]) -> None:
        settings, key = self._settings, watched.network.name.encode()
        for outcome in self._board.follow(watched, outcomes):
            self._pending += [Outgoing(settings.alerts_topic, key, alert.to_json()) for alert in outcome.alerts]
            self._has_alert |= bool(outcome.alerts)
            if settings.windows_topic:
                self._pending.append(Outgoing(settings.windows_topic, key, outcome.window.to_json()))
        watched.changed |= {"watermark", "open"}

    def _by_network(self, batch: Batch, messages: list[Message]) -> Iterable[tuple[str, Events]]:
        if not self._settings.keyed:
            yield from [(self._settings.network, batch.events)] if len(batch.events) else []
            return
        keys: dict[bytes | None, int] = {}
        numbers = np.array([keys.setdefault(message.key, len(keys)) for message in messages])[batch.messages]
        order = np.argsort(numbers, kind="stable")
        for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(numbers, minlength=len(keys)))), strict=False):
            name = _network_name(key)
            full = name not in self._quiet and len(self._quiet) >= self._settings.max_networks
            if name and not full and len(rows):
                yield name, batch.events[rows]
            elif len(rows):
                for place in np.unique(batch.messages[rows]):
                    self._reject(messages[place], "max_networks" if name else "bad_key", messages[place].value)

    def _reject(self, message: Message, reason: str, text: bytes | None) -> None:
        where = {"partition": message.partition, "offset": message.offset}
        self._board.left_out(reason, 1, **where)
        if topic := self._settings.dead_letter_topic:
            headers = [
                (name, str(value).encode())
                for name, value in {"reason": reason, "topic": message.topic, **where}.items()
            ]
            key = message.key and message.key[:MAX_ID_BYTES]
            self._pending.append(Outgoing(topic, key, text and text[:PART_BYTES], headers))


def _network_name(key: bytes | None) -> str | None:
    try:
        return key.decode() if key and len(key) <= MAX_ID_BYTES else None
    except UnicodeDecodeError:
        return None
