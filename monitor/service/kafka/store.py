"""The store on Kafka. One transaction writes a shard's alerts, window records, dead letters, state and offsets."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.kafka.batches import Message
from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.connectors.kafka.state_topic import Outgoing, StateTopic, in_parts
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.service.advising import Choices
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.kafka.membership import Membership
from edgetide.monitor.service.kafka.shard_loading import open_shard
from edgetide.monitor.service.kafka.timeouts import Timeouts
from edgetide.monitor.service.service import Service

MOST_STAGED, MOST_STAGED_BYTES = 5000, 2**24  # so many uncommitted records, or bytes, force a commit


@dataclass(kw_only=True)
class _Writer:
    """What the store keeps of one open shard."""

    state_topic: StateTopic
    partitions: list[int]
    committed_offsets: dict[int, int]
    staged: list[Outgoing] = field(default_factory=list)
    staged_bytes: int = 0


class KafkaStore:
    is_durable = True

    def __init__(self, service: Service) -> None:
        self._service, self._topics = service, service.settings.kafka
        self.timeouts = Timeouts(service)
        self._writers: dict[HeldShard, _Writer] = {}
        self._limits: dict[str, int] = {}
        self._generation: Any = None

    def open(self, number: int, partitions: list[int], joined: Membership, seeded: Choices) -> HeldShard:
        """Open a shard, which fences its former owner. Each of its partitions gets the offset to read next."""
        held, state_topic = open_shard(number, partitions, self._service, joined, self.timeouts, seeded)
        self._limits = dict(joined.destination.limits)
        self._writers[held] = _Writer(
            state_topic=state_topic, partitions=partitions, committed_offsets=dict(held.shard.progress.offsets)
        )
        return held

    def commit_as(self, generation: Any) -> None:
        """Set the member id and generation that commits carry, so that the brokers refuse those of a former owner.

        Pass None if the input topic is gone, since the brokers then take no offsets for it.
        """
        self._generation = generation

    def committed_offset(self, held: HeldShard, partition: int) -> int:
        return self._writers[held].committed_offsets[partition]

    def stage(self, held: HeldShard, alerts: Sequence[Alert], window: WindowRecord | None) -> None:
        for alert in alerts:
            self._stage(held, Outgoing(self._topics.alerts_topic, key=alert.network.encode(), value=alert.to_json()))
        if window and (topic := self._topics.windows_topic):
            self._stage(held, Outgoing(topic, key=window.network.encode(), value=window.to_json()))

    def stage_dead_letter(self, held: HeldShard, message: Message, reason: str, text: bytes | None) -> None:
        """Keep a rejected line or message for the dead-letter topic, if there is one."""
        if topic := self._topics.dead_letter_topic:
            about = {"reason": reason, "topic": message.topic, "partition": message.partition, "offset": message.offset}
            headers = [(name, str(value).encode()) for name, value in about.items()]
            letter = Outgoing(topic, key=message.key and message.key[:MAX_ID_BYTES], value=text, headers=headers)
            for part in in_parts(letter, self._limits[topic]):
                self._stage(held, part)

    def commit(self, shards: Sequence[HeldShard]) -> None:
        writers = {held.shard: self._writers[held] for held in shards}
        records, offsets, moved, changes = list[Outgoing](), dict[int, int](), list[int](), {}
        for shard, writer in writers.items():
            own = {partition: shard.progress.offsets[partition] for partition in writer.partitions}
            if advanced := [each for each, offset in own.items() if offset != writer.committed_offsets[each]]:
                shard.progress.waiting_since = None
            changes[shard], offsets, moved = shard.changes(), offsets | own, moved + advanced
            records += [*writer.staged, *writer.state_topic.records(changes[shard].put, changes[shard].delete)]
        state_topic, generation = self._writers[shards[0]].state_topic, self._generation
        call_with_deadline(
            lambda: state_topic.commit(records, offsets if generation else {}, generation), self.timeouts()
        )
        for shard, writer in writers.items():
            shard.saved(changes[shard])
            writer.staged, writer.staged_bytes, writer.committed_offsets = [], 0, dict(shard.progress.offsets)
        for partition in moved:
            self._service.health.watchdog.done(partition)
        self._service.telemetry.count("commits_total", bool(moved))

    def close(self) -> None:
        """Drop every shard without saving it. State topics are closed in the background, since closing can block."""
        for writer in self._writers.values():
            threading.Thread(target=writer.state_topic.close, daemon=True).start()
        self._writers = {}

    def _stage(self, held: HeldShard, record: Outgoing) -> None:
        writer = self._writers[held]
        writer.staged.append(record)
        writer.staged_bytes += len(record.value or b"")
        if len(writer.staged) >= MOST_STAGED or writer.staged_bytes >= MOST_STAGED_BYTES:
            held.commit_soon(0)
