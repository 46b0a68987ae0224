"""`edgetide run` on Kafka.

There is one way to recover from anything: drop what is in memory and open the last committed state again. A rebalance,
a failed transaction and a lost broker all take it, so it is as well trodden as the start.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

from edgetide.connectors.kafka.connection import BrokerError, bounded, ensure_topic, open_admin
from edgetide.connectors.kafka.group import Member, OffsetsLost
from edgetide.connectors.kafka.state_topic import OFFSET_NOTE, StateTopic, ensure_state_topic
from edgetide.core.errors import UsageError
from edgetide.monitor.service.assigned_shard import AssignedShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Shard, fingerprint

POLL_SECONDS = 0.1
PROBE_SECONDS = 0.5  # between questions to the brokers on where the partitions end
LONGEST_STEP = 2.0  # seconds of silence that one answer can vouch for
BEHIND_SECONDS = 3.0  # of not reaching the end, after which the worker is catching up
RECOVERY_SECONDS = 30.0  # after an outage, in which producers are still reconnecting and silence means nothing
SLOW_SECONDS, PATIENCE_SECONDS, STOP_SECONDS = 3.0, 45.0, 5.0  # for a call to the brokers


class KafkaLoop:
    def __init__(self, settings: RunSettings, board: WorkerStatus, stop: threading.Event) -> None:
        self._settings, self._board, self._stop = settings, board, stop
        self._config = settings.client_config()
        self._holdings: dict[int, AssignedShard] = {}  # by partition
        self._ends: dict[int, int] = {}
        self._probed_at = self._current_at = self._trusted_from = 0.0
        self._stopping_since: float | None = None

    def run(self) -> int:
        while not self._stop.is_set():
            try:
                member = bounded(self._join, self._patience())
                try:
                    self._serve(member)
                finally:
                    self._release()
                    with contextlib.suppress(BrokerError):
                        bounded(member.close, self._patience(STOP_SECONDS))
            except BrokerError as error:
                self._lose_broker(str(error))
                self._stop.wait(1)
        return 0

    def _join(self) -> Member:
        settings = self._settings
        with open_admin(self._config) as admin:
            if settings.topic not in admin.list_topics():
                raise BrokerError(f"the topic {settings.topic} does not exist yet; create it, or pass --topic")
            partitions = len(admin.describe_topics([settings.topic])[0]["partitions"])
            ensure_state_topic(admin, settings.state_topic_name, partitions if settings.keyed else 1)
            for topic in filter(None, (settings.alerts_topic, settings.windows_topic, settings.dead_letter_topic)):
                ensure_topic(admin, topic, 1)
        return Member(
            self._config, settings.topic, settings.group, settings.keyed, seconds_in(settings.session_timeout)
        )

    def _serve(self, member: Member) -> None:
        held, identity = 0, None
        while not self._stop.is_set():
            self._board.turn()
            messages = self._poll(member)
            change, partitions = member.assignment
            if change != held:
                self._release()
                held, identity = change, member.identity()
                self._take_over(member, partitions)
                continue
            for partition, batch in messages.items():
                self._holdings[partition].take(partition, batch)
            if time.monotonic() - self._probed_at >= PROBE_SECONDS:
                self._probe(member)
            for holding in self._shards():
                if holding.is_due():
                    holding.commit(identity, self._patience())
                member.pause_only(holding.ahead(), holding.partitions)
        for holding in self._shards():
            if holding.has_news:
                holding.commit(identity, self._patience())

    def _poll(self, member: Member) -> dict[int, list[object]]:
        try:
            return member.poll(POLL_SECONDS)
        except OffsetsLost:
            self._place(member)
            return {}

    def _take_over(self, member: Member, partitions: list[int] | None) -> None:
        if partitions is None:
            return
        log("assigned", partitions=partitions)
        shards = {p: [p] for p in partitions} if self._settings.keyed else {0: partitions} if partitions else {}
        for number, own in shards.items():
            self._holdings |= dict.fromkeys(own, self._open(member, number, own))
        self._place(member)
        self._ends, self._probed_at, self._current_at = {}, 0.0, 0.0

    def _open(self, member: Member, number: int, partitions: list[int]) -> AssignedShard:
        settings, name = self._settings, self._settings.state_topic_name
        ledger = bounded(lambda: StateTopic(self._config, settings.topic, name, number), self._patience())
        try:
            pieces = bounded(ledger.load, self._patience(seconds=float("inf"), slow=float("inf")))
            committed = {p: found for p in partitions if (found := member.committed(p))}
            shard = self._restore(pieces, any(note == OFFSET_NOTE for _, note in committed.values()))
        except Exception:
            ledger.close()
            raise
        shard.progress.offsets = {p: offset for p, (offset, _) in committed.items()} | shard.progress.offsets
        return AssignedShard(settings, self._board, shard, ledger, partitions)

    def _restore(self, pieces: dict[str, bytes], was_saved: bool) -> Shard:
        settings = self._settings
        network = None if settings.keyed else settings.network
        expected = fingerprint(
            settings, weight=settings.weight, topic=settings.topic, keyed=settings.keyed, network=network
        )
        try:
            if was_saved and not pieces:
                raise StateError("it is missing, though this group has saved state before")
            return Shard(settings, expected, pieces)
        except StateError as error:
            if not settings.reset_state:
                raise UsageError(
                    f"the state in the topic {settings.state_topic_name} cannot be used: {error}. Pass a new "
                    "--group to read the topic afresh, or --reset-state to discard the state and warm up again"
                ) from None
            log("state_reset", logging.WARNING, why=str(error))
            return Shard(settings, expected, pieces, fresh=True)

    def _place(self, member: Member) -> None:
        """Seek to where the state left off, or as near to it as the topic still allows."""
        if (extent := member.extent(self._holdings)) is None:
            raise BrokerError("the brokers gave no offsets")
        for partition, (first, end) in extent.items():
            holding = self._holdings[partition]
            wanted = holding.shard.progress.offsets.setdefault(partition, first)
            if not first <= wanted <= end:
                holding.lose(partition, first, max(0, first - wanted))
            member.seek(partition, holding.shard.progress.offsets[partition])

    def _probe(self, member: Member) -> None:
        """An outage looks like silence to `poll`, so silence is only believed when the brokers confirm it."""
        extent, now = member.extent(self._holdings or [0]), time.monotonic()
        step, self._probed_at = min(now - self._probed_at, LONGEST_STEP), now
        if extent is None:
            self._lose_broker("the brokers do not answer")
            return
        positions = {partition: member.position(partition) or 0 for partition in self._holdings}
        for partition, position in positions.items():
            self._holdings[partition].reach(partition, position)
        ends = {partition: end for partition, (_, end) in extent.items()}
        current = [p for p in positions if positions[p] >= self._ends.get(p, ends[p])]  # as of the last answer
        caught_up = current if self._settings.keyed else [p for p in positions if positions[p] >= ends[p]]
        self._ends, self._board.lag = ends, sum(max(0, ends[p] - position) for p, position in positions.items())
        self._current_at = now if len(current) == len(positions) else self._current_at
        if self._board.activity == "broker_lost":
            log("broker_back")
        behind = now - self._current_at > BEHIND_SECONDS
        self._board.activity = "standby" if not positions else "catching_up" if behind else "ready"
        for holding in self._shards():
            holding.pass_time(step if now >= self._trusted_from else 0.0, caught_up)

    def _lose_broker(self, why: str) -> None:
        complain("broker_trouble", why=why)
        if self._probed_at:
            self._trusted_from = time.monotonic() + RECOVERY_SECONDS
        self._board.activity = "broker_lost"

    def _patience(self, seconds: float = PATIENCE_SECONDS, slow: float = SLOW_SECONDS) -> Callable[[], bool]:
        """Whether to go on waiting for the brokers. Waiting is not being stuck, and a stop cuts it short."""
        started = time.monotonic()

        def keep_waiting() -> bool:
            now = time.monotonic()
            self._board.turn()
            if now - started > slow:
                self._board.activity = "broker_lost"
            if self._stop.is_set():
                self._stopping_since = self._stopping_since or now
            return now - started < seconds and now - (self._stopping_since or now) < STOP_SECONDS

        return keep_waiting

    def _shards(self) -> list[AssignedShard]:
        return list(dict.fromkeys(self._holdings.values()))

    def _release(self) -> None:
        for holding in self._shards():
            threading.Thread(target=holding.ledger.close, daemon=True).start()
        self._holdings, self._board.lag = {}, 0
        self._board.show({})
