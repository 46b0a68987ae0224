"""Turns the messages of one shard's partitions into events, and feeds them to its networks."""

import logging
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edgetide.connectors.events.lost_rows import Rejections, rejections_among
from edgetide.connectors.events.rows import MAX_ID_BYTES, Rows
from edgetide.connectors.kafka.batches import Message, Messages
from edgetide.connectors.kafka.binary import BinaryReader, looks_like
from edgetide.connectors.kafka.group import Ends
from edgetide.connectors.kafka.messages import Batch, MessageDecoder
from edgetide.core.graph.events import Events
from edgetide.monitor.service.contracts import Closed
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.kafka.seed import Seed
from edgetide.monitor.service.kafka.store import KafkaStore
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import seconds_in
from edgetide.monitor.state.monitored import MonitoredNetwork

LEAD_WINDOWS = 2  # how far a partition may run ahead of the slowest before it is paused


class Part(NamedTuple):
    """What some messages of one partition hold for one network."""

    name: str
    events: Events
    rejections: Rejections
    rows: list[Rows]  # that the events were made from


class Intake:
    def __init__(
        self,
        held: HeldShard,
        partitions: list[int],
        *,
        service: Service,
        store: KafkaStore,
        binary: BinaryReader,
        seed: Seed,
    ) -> None:
        self.held, self.shard, self.partitions = held, held.shard, partitions
        self._service, self._store, self._seed, settings = service, store, seed, held.settings
        self._keyed, self._only_network = settings.kafka.keyed, settings.output.network
        zone, headers = self.shard.settings.zone, self.shard.progress.headers
        self._decoders = {p: MessageDecoder(settings.source, zone, headers.get(p, b""), binary) for p in partitions}
        self._idle_timers: dict[str, IdleTimer] = {}
        self.losing: set[int] = set()  # the partitions whose last messages were all left out
        for name in list(self.shard.watched) if self._keyed else [self._only_network]:
            self._watch(name)

    def start_clock(self, ends: Mapping[int, Ends]) -> None:
        """Start the watchdog's timer if events are waiting, and commit its start before they are read.

        The start is saved with the state, so the timer keeps running if this worker crashes on those events or loses
        the partitions.
        """
        progress, saved = self.shard.progress, self.shard.progress.waiting_since
        progress.waiting_since = self.note_ends(ends, since=saved)
        if (saved is None) != (progress.waiting_since is None):
            self.held.commit_soon(0)

    def note_ends(self, ends: Mapping[int, Ends], since: float | None = None) -> float | None:
        """Tell the watchdog which partitions have uncommitted messages, and return when the longest wait began.

        A partition that is paused for being ahead of the others does not count as waiting.
        """
        watchdog, ahead, times = self._service.health.watchdog, self.partitions_ahead(), []
        for partition in self.partitions:
            if ends[partition].written > self._store.committed_offset(self.held, partition) and partition not in ahead:
                times.append(watchdog.waits(partition, since))
            else:
                watchdog.done(partition)
        return min(times, default=None)

    def decode(self, partition: int, messages: Messages) -> Iterator[Part]:
        """Yield each network's part of one partition's messages."""
        decoder, telemetry = self._decoders[partition], self._service.telemetry
        self._service.health.watchdog.waits(partition)
        batch = decoder.decode(messages.values)
        self.shard.progress.headers[partition] = decoder.header
        telemetry.count("events_total", len(batch.events))
        telemetry.count("events_skipped_total", batch.skipped)
        for rejected in batch.rejected:
            self._reject(messages[rejected.message], rejected.reason, rejected.line)
        yield from self._by_network(batch, messages)

    def feed(self, part: Part, partition: int) -> Closed:
        """Feed a network, starting it if it is new. Rows that are all left out do not keep a partition from idling."""
        monitored = self._watch(part.name)
        network, timer = monitored.network, self._idle_timers[part.name]
        monitored.note_rows(part.rows, self.held.settings.source)
        network.feed(part.events, partition, part.rejections)
        if network.is_heard:
            timer.heard(partition)
        self.losing = self.losing - {partition} if network.is_heard else self.losing | {partition}
        return Closed(self.held, monitored, network.advance(timer.lanes))

    def advance_offset(self, partition: int, offset: int) -> None:
        """Record that everything before `offset` has been consumed.

        The offset may lie beyond the last message, because transaction markers take up offsets too.
        """
        if offset > self.shard.progress.offsets[partition]:
            self.shard.progress.offsets[partition] = offset
            self.held.note_progress()

    def pass_time(self, seconds: float, caught_up: Collection[int]) -> Iterator[Closed]:
        """Count `seconds` of idleness for the `caught_up` partitions, and close windows without the idle ones.

        Call this only after a fresh reply from the brokers. Nothing else proves that a partition is idle and not
        unreachable, so nothing else may close a window without every partition.
        """
        self._idle_timers = {name: self._idle_timers[name] for name in self._idle_timers if name in self.shard.watched}
        for name, timer in self._idle_timers.items():
            monitored, step = self.shard.watched[name], timer.passed(seconds, caught_up)
            if not self._keyed and (set(caught_up) >= set(self.partitions) or monitored.network.delay):
                monitored.network.check_zone()  # with --keyed, one network must not stop the others
            if len(timer.awaited) < len(timer.lanes):
                yield Closed(self.held, monitored, monitored.network.advance(timer.awaited, step), not timer.awaited)
                if self._keyed:
                    timer.forget_idle()

    def strayed(self) -> list[tuple[str, int]]:
        """Return the networks that no longer get events from this shard's partitions, each with one that they do."""
        timers = self._idle_timers.items()
        return [(name, min(timer.lanes)) for name, timer in timers if set(timer.lanes).isdisjoint(self.partitions)]

    def move_network(self, name: str, to: "Intake") -> None:
        to.shard.adopt(self.shard.give_up(name))
        to._idle_timers[name] = self._idle_timers.pop(name)

    def skip_lost(self, partition: int, first: int, count: int) -> None:
        """Move on to offset `first`, because `count` messages were deleted before they were read.

        The windows that those messages belonged to will be reported as `no_data`.
        """
        log("messages_lost", logging.ERROR, partition=partition, count=count, fix="raise the topic's retention")
        self._service.telemetry.count("messages_lost_total", count)
        self.shard.progress.offsets[partition] = first
        self.held.note_progress()
        for monitored in self.shard.watched.values():
            monitored.network.note_lost_events(partition)

    def partitions_ahead(self) -> list[int]:
        """Return the partitions so far ahead of the slowest that reading more would only pile up open windows."""
        if len(self.partitions) == 1:
            return []
        network, settings = self.shard.watched[self._only_network].network, self.shard.settings
        clocks = {partition: network.lane_clock(partition) for partition in self.partitions}
        slowest = min((clocks[each] for each in self._idle_timers[network.name].awaited), default=np.inf)
        limit = max(slowest, network.event_time) + LEAD_WINDOWS * settings.length.seconds + network.grace
        return [partition for partition, clock in clocks.items() if clock > limit]

    def _watch(self, name: str) -> MonitoredNetwork:
        """Return the network of this name. A new one starts from the seed, if that has it."""
        if name not in self.shard.watched:
            self._idle_timers.pop(name, None)  # it may have had one before it was removed
            if seeded := self._seed.network(name, self.held.settings):
                self.shard.adopt(seeded)
            self.shard.watch(name)
            self._service.holdings.publish()
        if name not in self._idle_timers:
            self._idle_timers[name] = IdleTimer(self.partitions, seconds_in(self._service.settings.stream.idle))
        return self.shard.watched[name]

    def _by_network(self, batch: Batch, messages: Messages) -> Iterator[Part]:
        """Split a batch by network, which with --keyed is named by the message key.

        A message is rejected if its key is not a valid name, or would start a network beyond --max-networks. Until some
        message has had a valid key, such losses are charged to the network that --network names, so that they raise an
        incident.
        """
        if not self._keyed:
            lost = rejections_among(batch.lines, ((each.number, each.reason) for each in batch.rejected))
            yield from [Part(self._only_network, batch.events, lost, batch.rows)] if len(batch.events) or lost else []
            return
        keys: dict[bytes | None, int] = {}
        of_messages = [keys.setdefault(key, len(keys)) for key in messages.keys]
        numbers, unnamed, bad = np.array(of_messages)[batch.messages], 0, dict[int, list[tuple[int, str]]]()
        for each in (each for each in batch.rejected if each.reason != "tombstone"):  # that is how a key is retired
            bad.setdefault(of_messages[each.message], []).append((each.number, each.reason))
        order, most = np.argsort(numbers, kind="stable"), self._service.settings.kafka.max_networks
        for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(numbers, minlength=len(keys)))), strict=False):
            name, lost = _network_name(key), rejections_among(batch.lines[rows], bad.get(keys[key], ()))
            is_full = name not in self._service.holdings.networks and len(self.shard.watched) >= most
            if name and not is_full and (len(rows) or lost):
                yield Part(name, batch.events[rows], lost, batch.rows)
            else:
                unnamed += 0 if name else len(rows) + lost.total()
                for place in np.unique(batch.messages[rows]):
                    self._reject(messages[place], "max_networks" if name else "bad_key", messages[place].value)
        if unnamed and self._service.holdings.networks.keys() <= {self._only_network}:
            yield Part(self._only_network, batch.events[:0], Rejections({(0, "bad_key"): unnamed}), [])

    def _reject(self, message: Message, reason: str, text: bytes | None) -> None:
        seen = {"looks_like": looks_like(message.value or b"")} if reason == "binary" else {}
        self._service.telemetry.left_out(reason, 1, partition=message.partition, offset=message.offset, **seen)
        self._store.stage_dead_letter(self.held, message, reason, text)


def _network_name(key: bytes | None) -> str | None:
    """Return the network that a message key names, or None if the key is empty, too long or not UTF-8."""
    try:
        return key.decode() if key and len(key) <= MAX_ID_BYTES else None
    except UnicodeDecodeError:
        return None
