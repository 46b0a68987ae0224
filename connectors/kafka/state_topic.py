"""Writes a shard's records, state and offsets in one transaction, and reads its state back from the state topic."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from edgetide.connectors.kafka.clients import TransactionalProducer, open_client
from edgetide.connectors.kafka.errors import BrokerError

PART_BYTES = 900_000  # the most state in one record, and less where the topic's limit is lower
OVERHEAD_BYTES = 2048  # allowed for the batch's header, the key and the headers of one record
SENDS_IN_FLIGHT_BYTES = 2**25
OFFSET_NOTE = "edgetide"  # marks group offsets that were committed together with state
STALL_SECONDS = 30  # a reader waits this much longer than an abandoned transaction can last


@dataclass(frozen=True)
class Outgoing:
    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] = field(default_factory=list)
    partition: int | None = None


@dataclass(frozen=True, kw_only=True)
class Destination:
    """Where a worker's transactions go."""

    config: dict[str, Any]
    input_topic: str  # whose offsets are committed
    state_topic: str
    state_partitions: int
    limits: Mapping[str, int]  # the largest message of each topic that is written to, in bytes
    transaction_seconds: float


class StateTopic:
    """One shard's access to the state topic.

    Opening it fences the shard's former owner, and aborts any transaction which that owner left unfinished.
    """

    def __init__(self, destination: Destination, shard: int) -> None:
        self._to, self._prefix, self._closed = destination, f"{shard}/", threading.Event()
        self._state = TopicPartition(destination.state_topic, shard % destination.state_partitions)
        self._parts: dict[str, set[int]] = {}
        self._producer = open_client(
            TransactionalProducer,
            **destination.config,
            transactional_id=f"{destination.state_topic}-{shard}",
            transaction_timeout_ms=int(1000 * destination.transaction_seconds),
            linger_ms=5,
            batch_size=min(2**18, min(destination.limits.values()) - OVERHEAD_BYTES),
            max_request_size=max(destination.limits.values()),
            max_block_ms=20_000,
            metrics_enabled=False,
        )
        try:
            self._producer.init_transactions()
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

    def records(self, put: Mapping[str, bytes], delete: Iterable[str]) -> Iterator[Outgoing]:
        """Yield each piece in parts that fit the topic, and a tombstone for each part that it no longer has."""
        size = min(PART_BYTES, self._to.limits[self._state.topic] - OVERHEAD_BYTES)
        for name, data in {**put, **dict.fromkeys(delete, b"")}.items():
            parts = dict(enumerate(_cut(data, size)))
            for number in sorted(self._parts.pop(name, set()) | set(parts)):
                key = f"{self._prefix}{name}/{number}".encode()
                yield Outgoing(self._state.topic, key=key, value=parts.get(number), partition=self._state.partition)
            if parts:
                self._parts[name] = set(parts)

    def commit(self, records: Iterable[Outgoing], offsets: Mapping[int, int], member: Any) -> None:
        """Write records and offsets atomically. After an error, drop this object and the state in memory."""
        producer, sent, in_flight = self._producer, [], 0
        producer.begin_transaction()
        for record in records:
            sent.append(producer.send(record.topic, record.value, record.key, record.headers, record.partition))
            if (in_flight := in_flight + len(record.value or b"")) > SENDS_IN_FLIGHT_BYTES:
                producer.flush()
                in_flight = 0
        producer.flush()
        for future in sent:
            future.get()
        if offsets:
            topic = self._to.input_topic
            positions = {TopicPartition(topic, p): OffsetAndMetadata(o, OFFSET_NOTE, -1) for p, o in offsets.items()}
            producer.send_offsets_to_transaction(positions, member)
        producer.commit_transaction()

    def close(self) -> None:
        self._closed.set()
        self._producer.abandon()

    def _read_topic(self) -> dict[str, bytes]:
        """Return the latest committed value of each key. An open transaction is waited for, so that none is missed."""
        config = self._to.config | {"metrics_enabled": False}
        with open_client(KafkaConsumer, **config) as plain:
            end = plain.end_offsets([self._state])[self._state]
        latest: dict[str, bytes] = {}
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        with open_client(KafkaConsumer, **config, **options, max_partition_fetch_bytes=2**24) as reader:
            reader.assign([self._state])
            reached, since = -1, time.monotonic()
            while (position := reader.position(self._state, 5000) or 0) < end:
                if position > reached:
                    reached, since = position, time.monotonic()
                if self._closed.is_set() or time.monotonic() - since > self._to.transaction_seconds + STALL_SECONDS:
                    raise BrokerError(f"reading {self._state.topic} made no progress")
                for record in reader.poll(100).get(self._state, ()):
                    key = (record.key or b"").decode(errors="replace")
                    latest[key] = record.value
                    if record.value is None:
                        del latest[key]
        return latest


def in_parts(record: Outgoing, limit: int) -> list[Outgoing]:
    """Return a record as it is if it fits the limit, or else in parts with a header such as `part: 1/3`."""
    parts = _cut(record.value or b"", limit - OVERHEAD_BYTES)
    if len(parts) < 2:
        return [record]
    headers = ([*record.headers, ("part", f"{k}/{len(parts)}".encode())] for k in range(1, len(parts) + 1))
    return [replace(record, value=part, headers=own) for part, own in zip(parts, headers, strict=True)]


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
