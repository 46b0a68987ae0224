"""Writes a shard's records, state and offsets in one transaction, and reads its state back from the state topic."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

from edgetide.connectors.kafka.connection import BrokerError, ensure_topic
from edgetide.core.errors import UsageError

PART_BYTES = 900_000  # the broker's default limit on a message is a little over a million
SENDS_IN_FLIGHT_BYTES = 2**25
OFFSET_NOTE = "edgetide"  # marks group offsets that were committed together with state
STALL_SECONDS = 90  # longer than an abandoned transaction can hold up a reader
STATE_TOPIC = {"cleanup.policy": "compact", "segment.bytes": str(2**26), "segment.ms": "3600000"}


@dataclass(frozen=True)
class Outgoing:
    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] = field(default_factory=list)


def ensure_state_topic(admin: KafkaAdminClient, name: str, partitions: int) -> None:
    ensure_topic(admin, name, partitions, STATE_TOPIC)
    described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
    policy = described["topic"][name]["cleanup.policy"]["value"]
    if policy != "compact":
        raise UsageError(
            f"state-topic: {name} has cleanup.policy={policy}, which would delete state. Set it to compact"
        )


class StateTopic:
    """One shard's access to the state topic.

    Opening it fences the shard's former owner, and aborts any transaction which that owner left unfinished.
    """

    def __init__(self, config: dict[str, Any], topic: str, state_topic: str, shard: int) -> None:
        self._config, self._topic, self._prefix = config, topic, f"{shard}/"
        self._parts: dict[str, set[int]] = {}
        self._producer = KafkaProducer(
            **config,
            transactional_id=f"{state_topic}-{shard}",
            allow_auto_create_topics=False,
            linger_ms=5,
            batch_size=2**18,
            max_block_ms=20_000,
            metrics_enabled=False,
        )
        try:
            self._producer.init_transactions()
            self._state = TopicPartition(state_topic, shard % len(self._producer.partitions_for(state_topic)))
        except Exception:
            self.close()
            raise

    def load(self) -> dict[str, bytes]:
        """Return the shard's stored pieces by name."""
        parts: dict[str, dict[int, bytes]] = {}
        for key, value in self._read_topic().items():
            name, _, number = key.removeprefix(self._prefix).rpartition("/")
            if key.startswith(self._prefix) and number.isdecimal():
                parts.setdefault(name, {})[int(number)] = value
        self._parts = {name: set(found) for name, found in parts.items()}
        return {name: b"".join(found[number] for number in sorted(found)) for name, found in parts.items()}

    def commit(
        self,
        records: Iterable[Outgoing],
        put: Mapping[str, bytes],
        delete: Iterable[str],
        offsets: Mapping[int, int],
        member: Any,
    ) -> None:
        """Write records, state and offsets atomically. After an error, drop this object and the state in memory."""
        producer, sent, in_flight = self._producer, [], 0
        producer.begin_transaction()
        for record in (*records, *self._state_records({**put, **dict.fromkeys(delete, b"")})):
            partition = self._state.partition if record.topic == self._state.topic else None
            sent.append(producer.send(record.topic, record.value, record.key, record.headers, partition))
            if (in_flight := in_flight + len(record.value or b"")) > SENDS_IN_FLIGHT_BYTES:
                producer.flush()
                in_flight = 0
        producer.flush()
        for future in sent:
            future.get()
        positions = {TopicPartition(self._topic, p): OffsetAndMetadata(o, OFFSET_NOTE, -1) for p, o in offsets.items()}
        producer.send_offsets_to_transaction(positions, member)
        producer.commit_transaction()

    def close(self) -> None:
        self._producer.close(timeout=0)

    def _state_records(self, pieces: Mapping[str, bytes]) -> Iterable[Outgoing]:
        """Yield each piece as records of at most PART_BYTES, and a tombstone for each part that it no longer has."""
        for name, data in pieces.items():
            parts = dict(enumerate(data[start : start + PART_BYTES] for start in range(0, len(data), PART_BYTES)))
            for number in sorted(self._parts.pop(name, set()) | set(parts)):
                yield Outgoing(self._state.topic, f"{self._prefix}{name}/{number}".encode(), parts.get(number))
            if parts:
                self._parts[name] = set(parts)

    def _read_topic(self) -> dict[str, bytes]:
        """Return the latest committed value of each key. An open transaction is waited for, so that none is missed."""
        with KafkaConsumer(**self._config, metrics_enabled=False) as plain:
            end = plain.end_offsets([self._state])[self._state]
        latest: dict[str, bytes] = {}
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        with KafkaConsumer(**self._config, **options, max_partition_fetch_bytes=2**24, metrics_enabled=False) as reader:
            reader.assign([self._state])
            reached, since = -1, time.monotonic()
            while (position := reader.position(self._state, 5000) or 0) < end:
                if position > reached:
                    reached, since = position, time.monotonic()
                if time.monotonic() - since > STALL_SECONDS:
                    raise BrokerError(f"reading {self._state.topic} made no progress")
                for record in reader.poll(100).get(self._state, ()):
                    key = (record.key or b"").decode(errors="replace")
                    latest[key] = record.value
                    if record.value is None:
                        del latest[key]
        return latest
