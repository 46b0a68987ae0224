"""Takes whole record batches from kafka-python, and unpacks them in bulk.

kafka-python spends several microseconds on each record, so this module presents each batch to it as a single record.
The library still checks the batch's checksum, skips aborted transactions and control batches, and tracks the position.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kafka import KafkaConsumer, errors
from kafka.consumer.fetcher import Fetcher

from edgetide.connectors.kafka.errors import translated

try:
    from edgetide.connectors.kafka import _records
except ImportError:  # the install had no C compiler, so the client unpacks the records one by one
    IS_COMPILED = False
else:
    IS_COMPILED = True


class Message(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class Messages:
    """Consecutive messages of one partition, in columns."""

    topic: str
    partition: int
    offsets: list[int] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, place: int) -> Message:
        return Message(self.topic, self.partition, self.offsets[place], self.keys[place], self.values[place])


class Packed:
    """Wraps a batch so that iterating over it gives one record. All other attributes are those of the batch."""

    def __init__(self, batch: Any, least: int) -> None:
        self._batch, self._least = batch, least  # a fetch may begin in the middle of a batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator["_Record"]:
        if self._batch.magic == 2:
            yield _Record(self._batch.last_offset, [self])
        elif records := list(self._batch):  # an older format does not tell its last offset
            self._batch = records
            yield _Record(records[-1].offset, [self])

    def __next__(self) -> Any:
        """The client reads the marker of a control batch in this way."""
        return next(self._batch)

    def unpack(self, into: Messages) -> None:
        batch = self._batch
        if IS_COMPILED and not isinstance(batch, list):
            batch._maybe_uncompress()
            body, columns = memoryview(batch._buffer)[batch._pos :], (into.offsets, into.keys, into.values)
            try:
                _records.unpack(body, batch.records_count, batch.base_offset, self._least, *columns)
            except ValueError:
                raise errors.CorruptRecordError(f"the batch at offset {batch.base_offset} is malformed") from None
            return
        for record in (each for each in batch if each.offset >= self._least):
            into.offsets.append(record.offset)
            into.keys.append(record.key)
            into.values.append(record.value)


class _Record:
    """A stand-in record with the attributes that kafka-python reads. The value is a list, since it needs a length."""

    key, headers, checksum, timestamp, timestamp_type, size_in_bytes = None, (), None, 0, 0, 0

    def __init__(self, offset: int, value: list[Packed]) -> None:
        self.offset, self.value = offset, value

    def validate_crc(self) -> bool:
        return True  # the batch's own checksum has been checked


class _Batches(NamedTuple):
    fetched: Any
    least: int

    def next_batch(self) -> Packed | None:
        batch = self.fetched.next_batch()
        return None if batch is None else Packed(batch, self.least)


class _PartitionBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, partition: Any, fetched: Any, *deserializers: Any) -> Any:
        return super()._unpack_records(partition, _Batches(fetched, self.fetch_offset), *deserializers)


def poll_batches_from(consumer: KafkaConsumer) -> None:
    """Make each record that this consumer polls a whole batch, for `unpacked`."""
    consumer._fetcher.PartitionRecords = _PartitionBatches


def unpacked(polled: list[Any], size: int) -> Iterator[Messages]:
    """Yield the messages of one partition's polled batches, about `size` at a time. A batch is never split."""
    messages = Messages(polled[0].topic, polled[0].partition)
    for record in polled:
        with translated():
            record.value[0].unpack(messages)
        if len(messages) >= size or (len(messages) and record is polled[-1]):
            yield messages
            messages = Messages(record.topic, record.partition)
