"""This worker's membership of the consumer group: its partitions, their messages and their offsets."""

import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors

from edgetide.connectors.kafka.assignors import OldestMemberAssignor, Peer, RangeAssignor
from edgetide.connectors.kafka.batches import poll_batches_from
from edgetide.connectors.kafka.clients import open_client
from edgetide.connectors.kafka.errors import BrokerError, translated

MAX_POLL_BATCHES, MAX_FETCH_BYTES = 20_000, 2**24
STARTED = time.time_ns()  # part of this process's member ids, so that it keeps its seniority when it rejoins
Polled = dict[int, list[Any]]  # by partition, the record batches that `batches.unpacked` takes


class Ends(NamedTuple):
    """Where a partition ends."""

    readable: int  # the offset that the oldest open transaction begins at, or else the same as `written`
    written: int


class OffsetsLost(Exception):
    """The offset to read next is no longer in its partition, as happens when retention deletes messages."""


@contextmanager
def _while_assigned() -> Iterator[None]:
    """The I/O thread can take a partition away at any moment, and the client then raises plain Python errors."""
    try:
        with translated():
            yield
    except (KeyError, ValueError) as error:
        raise BrokerError("a partition was taken away") from error


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Records each change of assignment and pauses new partitions.

    It runs on the client's I/O thread, where almost no other call is allowed.
    """

    def __init__(self, consumer: KafkaConsumer) -> None:
        self._consumer = consumer
        self.assignment: tuple[int, list[int] | None] = (0, None)  # a count of changes, and the partitions once known

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.assignment = (self.assignment[0] + 1, None)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self.assignment = (self.assignment[0] + 1, sorted(each.partition for each in assigned))


class Member:
    """A consumer in the group. New partitions stay paused until `seek` and `pause_only` have been called."""

    def __init__(
        self,
        *,
        config: dict[str, Any],
        topic: str,
        group: str,
        share: bool,
        own: Peer,
        session_seconds: float,
        poll_seconds: float,
    ) -> None:
        """The partitions are lost after `session_seconds` without a heartbeat, or `poll_seconds` without a poll."""
        self._topic, self._session_seconds = topic, session_seconds
        self._assignor = RangeAssignor(own) if share else OldestMemberAssignor(own)
        self._consumer = open_client(
            KafkaConsumer,
            **config,
            client_id=f"edgetide-{STARTED}-{uuid.uuid4().hex[:6]}",
            group_id=group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(session_seconds * 1000),
            heartbeat_interval_ms=1000,
            max_poll_interval_ms=int(poll_seconds * 1000),
            max_poll_records=MAX_POLL_BATCHES,
            fetch_max_bytes=MAX_FETCH_BYTES,
            fetch_max_wait_ms=100,
            metadata_max_age_ms=30_000,
            metrics_enabled=False,
        )
        poll_batches_from(self._consumer)
        self._listener = _Listener(self._consumer)
        try:
            self._consumer.subscribe([topic], listener=self._listener)
            self._consumer.partitions_for_topic(topic)  # waits for the metadata that `RangeAssignor` needs
            self._uncommitted = open_client(KafkaConsumer, **config, metrics_enabled=False)
        except Exception:
            self._consumer.close(autocommit=False, timeout_ms=0)
            raise

    @property
    def assignment(self) -> tuple[int, list[int] | None]:
        return self._listener.assignment

    @property
    def peers(self) -> list[Peer]:
        return self._assignor.peers

    def still_holds(self, change: int) -> bool:
        """Return whether the assignment with the number `change` is surely still in force. Any thread may call this.

        A worker that was frozen or cut off learns only later that it was replaced. So this also requires a recent
        heartbeat.
        """
        heartbeat = self._consumer._coordinator.heartbeat
        silent_seconds = time.monotonic() - min(heartbeat.last_send, heartbeat.last_receive)
        return self.assignment[0] == change and bool(silent_seconds < self._session_seconds)

    def poll(self, seconds: float) -> Polled:
        with translated():
            try:
                return {each.partition: found for each, found in self._consumer.poll(int(seconds * 1000)).items()}
            except errors.OffsetOutOfRangeError:
                raise OffsetsLost from None
            except errors.NoOffsetForPartitionError:  # newly assigned, and not yet placed
                return {}

    def position(self, partition: int) -> int | None:
        with _while_assigned():
            position: int | None = self._consumer.position(self._named(partition), timeout_ms=1000)
        return position

    def beginnings(self, partitions: Collection[int]) -> dict[int, int]:
        """Ask the brokers for each partition's first offset."""
        return self._offsets(self._consumer.beginning_offsets, partitions, seconds=10)

    def ends(self, partitions: Collection[int], seconds: float = 2) -> dict[int, Ends]:
        """Ask the brokers where each partition ends. Only the second consumer sees past an open transaction."""
        readers = self._consumer, self._uncommitted
        readable, written = (self._offsets(reader.end_offsets, partitions, seconds) for reader in readers)
        return {each: Ends(readable=readable[each], written=written[each]) for each in partitions}

    def committed(self, partition: int) -> tuple[int, str] | None:
        """Return the group's committed offset, with the metadata that was committed beside it."""
        with translated():
            found = self._consumer.committed(self._named(partition), metadata=True, timeout_ms=10_000)
        return (found.offset, found.metadata) if found else None

    def seek(self, partition: int, offset: int) -> None:
        with _while_assigned():
            self._consumer.seek(self._named(partition), offset)

    def pause_only(self, paused: Collection[int], among: Collection[int]) -> None:
        with _while_assigned():
            self._consumer.pause(*map(self._named, paused))
            self._consumer.resume(*(self._named(partition) for partition in among if partition not in paused))

    def identity(self) -> Any:
        """Return the member id and generation. The broker refuses a transaction that carries stale ones."""
        return self._consumer.group_metadata()

    def close(self) -> None:
        with self._uncommitted:
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _offsets(self, ask: Callable[..., Any], partitions: Collection[int], seconds: float) -> dict[int, int]:
        """kafka-python raises KeyError if it knows the leaders of only some partitions, as just after one is added."""
        with translated():
            try:
                found = ask(list(map(self._named, partitions)), int(seconds * 1000))
            except KeyError as error:
                raise BrokerError(f"no leader is known yet for {error}") from None
        return {each.partition: offset for each, offset in found.items()}

    def _named(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)
