"""Processes the Kafka messages of one shard, and buffers the results for its next transaction."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from edgetide.connectors.events.rows import MAX_ID_BYTES, Rows
from edgetide.connectors.kafka.batches import Message, Messages
from edgetide.connectors.kafka.binary import BinaryReader, looks_like
from edgetide.connectors.kafka.group import Ends
from edgetide.connectors.kafka.messages import Batch, MessageDecoder
from edgetide.connectors.kafka.state_topic import Outgoing, StateTopic, in_parts
from edgetide.core.graph.events import Events
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.kafka.seed import Seed
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.paging.rules import last_words
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.checkpoint import Changes
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Shard

MAX_PENDING, MAX_PENDING_BYTES = 5000, 2**24  # this many uncommitted records, or bytes, force a commit
LEAD_WINDOWS = 2  # how far a partition may run ahead of the slowest before it is paused
URGENT_SECONDS = 0.5  # alerts force a commit at most this often, so that they do not slow down catching up


class AssignedShard:
    """A shard whose partitions are currently assigned to this worker.

    A shard is a set of networks that are saved together with their input offsets. This class decodes messages, feeds
    the events to those networks, and buffers the resulting records until they are committed with the state.
    """

    def __init__(
        self,
        *,
        settings: RunSettings,
        status: WorkerStatus,
        shard: Shard,
        state_topic: StateTopic,
        partitions: list[int],
        binary: BinaryReader,
        limits: Mapping[str, int],
        seed: Seed,
    ) -> None:
        self.shard, self.state_topic, self.partitions = shard, state_topic, partitions
        self._settings, self._status, self._limits, self._seed = settings, status, limits, seed
        headers = shard.progress.headers
        self._decoders = {p: MessageDecoder(settings, settings.zone, headers.get(p, b""), binary) for p in partitions}
        self._idle_timers: dict[str, IdleTimer] = {}
        self._pending: list[Outgoing] = []
        self._is_urgent, self._progressed, self._committed_at = False, False, time.monotonic()
        self._committed_offsets: dict[int, int] = {}
        for name in list(shard.watched) if settings.keyed else [settings.network]:
            self._watch(name)

    def start_clock(self, ends: Mapping[int, Ends]) -> bool:
        """Start the watchdog's clock if events wait, and return whether that must be committed before they are read.

        The time is saved with the state, so that it runs on if this worker crashes on them or loses the partitions.
        """
        progress, self._committed_offsets = self.shard.progress, dict(self.shard.progress.offsets)
        saved = progress.waiting_since
        progress.waiting_since = self.note_ends(ends, since=saved)
        return (saved is None) != (progress.waiting_since is None)

    def note_ends(self, ends: Mapping[int, Ends], since: float | None = None) -> float | None:
        """Tell the watchdog which partitions go on beyond what is committed, and return since when the first has.

        One that is paused for being ahead of the others does not wait in that sense.
        """
        watchdog, ahead, times = self._status.watchdog, self.partitions_ahead(), []
        for partition in self.partitions:
            if ends[partition].written > self._committed_offsets[partition] and partition not in ahead:
                times.append(watchdog.waits(partition, since))
            else:
                watchdog.done(partition)
        return min(times, default=None)

    def decode(self, partition: int, messages: Messages) -> Iterator[tuple[str, Events, list[Rows]]]:
        """Yield each network's events in one partition's messages, and the rows that they were made from."""
        decoder = self._decoders[partition]
        self._status.watchdog.waits(partition)
        batch = decoder.decode(messages.values)
        self.shard.progress.headers[partition] = decoder.header
        self._status.counters.add("events_total", len(batch.events))
        self._status.counters.add("events_skipped_total", batch.skipped)
        for rejected in batch.rejected:
            self._reject(messages[rejected.message], rejected.reason, rejected.line)
        for name, events in self._by_network(batch, messages):
            yield name, events, batch.rows

    def feed(self, name: str, partition: int, events: Events, rows: list[Rows]) -> None:
        """Feed events to a network, starting it if it is new, and judge the windows that close."""
        monitored = self._watch(name)
        self._idle_timers[name].heard(partition)
        monitored.note_rows(rows)
        monitored.network.feed(events, partition)
        self._judge_and_buffer(monitored, monitored.network.advance(self._idle_timers[name].lanes))

    def advance_offset(self, partition: int, offset: int) -> None:
        """Record that everything before `offset` has been consumed.

        The offset may lie beyond the last message, because transaction markers take up offsets too.
        """
        if offset > self.shard.progress.offsets[partition]:
            self.shard.progress.offsets[partition], self._progressed = offset, True

    def pass_time(self, seconds: float, caught_up: Collection[int]) -> None:
        """Count `seconds` of idleness for the `caught_up` partitions, and close windows without the idle ones.

        Call this only after a fresh reply from the brokers. Nothing else proves that a partition is idle and not
        unreachable, so nothing else may close a window without every partition.
        """
        for name, idle_timer in self._idle_timers.items():
            monitored, step = self.shard.watched[name], idle_timer.passed(seconds, caught_up)
            if len(idle_timer.awaited) < len(idle_timer.lanes):
                self._judge_and_buffer(
                    monitored, monitored.network.advance(idle_timer.awaited, step), is_idle=not idle_timer.awaited
                )
                if self._settings.keyed:
                    idle_timer.forget_idle()

    def strayed(self) -> list[tuple[str, int]]:
        """Return the networks that no longer get events from this shard's partitions, each with one that they do."""
        timers = self._idle_timers.items()
        return [(name, min(timer.lanes)) for name, timer in timers if set(timer.lanes).isdisjoint(self.partitions)]

    def hand_over(self, name: str, other: "AssignedShard") -> None:
        other.shard.adopt(self.shard.give_up(name))
        other._idle_timers[name] = self._idle_timers.pop(name)

    def remove(self, name: str) -> None:
        """Forget a network and free its place. Its open incidents end, for the alerts topic and for the pagers."""
        for alert, notice in last_words(self.shard.give_up(name)):
            self._pending.append(Outgoing(self._settings.alerts_topic, key=name.encode(), value=alert.to_json()))
            self.shard.progress.notices += [notice] if notice and self._status.notifier.couriers else []
        del self._idle_timers[name]
        self._status.show({key: each for key, each in self._status.networks.items() if key != name})
        self._status.counters.drop_network(name)
        self.commit_soon()

    def skip_lost(self, partition: int, first: int, count: int) -> None:
        """Move on to offset `first`, because `count` messages were deleted before they were read.

        The windows that those messages belonged to will be reported as `no_data`.
        """
        log("messages_lost", logging.ERROR, partition=partition, count=count, fix="raise the topic's retention")
        self._status.counters.add("messages_lost_total", count)
        self.shard.progress.offsets[partition], self._progressed = first, True
        for monitored in self.shard.watched.values():
            monitored.network.note_lost_events(partition)

    def partitions_ahead(self) -> list[int]:
        """Return the partitions so far ahead of the slowest that reading more would only pile up open windows."""
        if len(self.partitions) == 1:
            return []
        name, settings = self._settings.network, self._settings
        network = self.shard.watched[name].network
        clocks = {partition: network.lane_clock(partition) for partition in self.partitions}
        slowest = min((clocks[partition] for partition in self._idle_timers[name].awaited), default=np.inf)
        limit = max(slowest, network.event_time) + LEAD_WINDOWS * settings.length.seconds + settings.grace_seconds
        return [partition for partition, clock in clocks.items() if clock > limit]

    def commit_soon(self) -> None:
        """Take note that the outbox has changed."""
        self._is_urgent = self._progressed = True

    def is_commit_due(self) -> bool:
        """Return whether to commit now: an alert is waiting, the buffer is full, or --save-every has passed."""
        waited = time.monotonic() - self._committed_at
        if (self._is_urgent and waited >= URGENT_SECONDS) or len(self._pending) >= MAX_PENDING:
            return True
        full = sum(len(record.value or b"") for record in self._pending) >= MAX_PENDING_BYTES
        return full or (self.has_changes and waited >= self._settings.save_seconds)

    @property
    def has_changes(self) -> bool:
        return self._progressed or any(monitored.has_changed for monitored in self.shard.watched.values())

    def changes(self) -> Changes:
        """Return what the next transaction must change in the shard's state."""
        if self.shard.progress.offsets != self._committed_offsets:
            self.shard.progress.waiting_since = None
        return self.shard.changes()

    def records(self, changes: Changes) -> list[Outgoing]:
        """Return all that the next transaction must write, given the changes to the shard's state."""
        return [*self._pending, *self.state_topic.records(changes.put, changes.delete)]

    def committed(self, changes: Changes) -> None:
        """After a successful transaction, hand the saved notices to the notifier. Nobody is paged before this."""
        self.shard.saved(changes)
        offsets = self.shard.progress.offsets
        moved = [partition for partition in self.partitions if offsets[partition] != self._committed_offsets[partition]]
        for partition in moved:
            self._status.watchdog.done(partition)
        self._committed_offsets = dict(offsets)
        self._status.counters.add("commits_total", bool(moved))
        self._status.notifier.post(self.shard.progress.notices)
        self._pending, self._is_urgent, self._progressed, self._committed_at = [], False, False, time.monotonic()

    def _watch(self, name: str) -> MonitoredNetwork:
        """Return the network of this name. On first use, give it an idle timer and publish it in the status."""
        if name not in self.shard.watched and (seeded := self._seed.network(name, self._settings)):
            log("seeded", network=name, directory=self._settings.state)
            seeded.network.configure(self.shard.settings)
            self.shard.adopt(seeded)
        if name not in self._idle_timers:
            self._idle_timers[name] = IdleTimer(self.partitions, seconds_in(self._settings.idle))
            self._status.show(self._status.networks | {name: self.shard.watch(name)})
        return self.shard.watched[name]

    def _judge_and_buffer(
        self, monitored: MonitoredNetwork, outcomes: Iterable[Outcome], is_idle: bool = False
    ) -> None:
        """Buffer records for the next transaction. Windows are closed and judged as this reads the lazy `outcomes`."""
        settings, key = self._settings, monitored.network.name.encode()
        notices = len(self.shard.progress.notices)
        for outcome in self._status.record_and_queue(monitored, outcomes, self.shard.progress, is_idle):
            self._pending += [
                Outgoing(settings.alerts_topic, key=key, value=alert.to_json()) for alert in outcome.alerts
            ]
            self._is_urgent |= bool(outcome.alerts)
            if settings.windows_topic:
                self._pending.append(Outgoing(settings.windows_topic, key=key, value=outcome.window.to_json()))
        self._is_urgent |= len(self.shard.progress.notices) > notices

    def _by_network(self, batch: Batch, messages: Messages) -> Iterable[tuple[str, Events]]:
        """Split a batch's events by network, which with --keyed is named by the message key.

        Messages are rejected if their key is no valid name, or would start a network beyond --max-networks.
        """
        if not self._settings.keyed:
            yield from [(self._settings.network, batch.events)] if len(batch.events) else []
            return
        keys: dict[bytes | None, int] = {}
        numbers = np.array([keys.setdefault(key, len(keys)) for key in messages.keys])[batch.messages]
        order = np.argsort(numbers, kind="stable")
        for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(numbers, minlength=len(keys)))), strict=False):
            name = _network_name(key)
            full = name not in self._status.networks and len(self._idle_timers) >= self._settings.max_networks
            if name and not full and len(rows):
                yield name, batch.events[rows]
            elif len(rows):
                for place in np.unique(batch.messages[rows]):
                    self._reject(messages[place], "max_networks" if name else "bad_key", messages[place].value)

    def _reject(self, message: Message, reason: str, text: bytes | None) -> None:
        """Count and log a rejected message, and buffer it for the dead-letter topic if there is one."""
        where = {"partition": message.partition, "offset": message.offset}
        seen = {"looks_like": looks_like(message.value or b"")} if reason == "binary" else {}
        self._status.left_out(reason, 1, **where, **seen)
        if topic := self._settings.dead_letter_topic:
            headers = [
                (name, str(value).encode())
                for name, value in {"reason": reason, "topic": message.topic, **where}.items()
            ]
            key = message.key and message.key[:MAX_ID_BYTES]
            self._pending += in_parts(Outgoing(topic, key=key, value=text, headers=headers), self._limits[topic])


def _network_name(key: bytes | None) -> str | None:
    """Return the network that a message key names, or None if the key is empty, too long or not UTF-8."""
    try:
        return key.decode() if key and len(key) <= MAX_ID_BYTES else None
    except UnicodeDecodeError:
        return None
