"""The main loop of `edgetide run` on Kafka.

The loop recovers from every failure in the same way: it drops what is in memory and opens the last committed state
again. Rebalances, failed transactions and lost brokers thus all use the code that runs at every start.
"""

import contextlib
import threading
import time
from collections.abc import Callable

from edgetide.connectors.kafka.connection import BrokerError, bounded, ensure_topic, open_admin
from edgetide.connectors.kafka.group import Member, OffsetsLost
from edgetide.connectors.kafka.state_topic import OFFSET_NOTE, StateTopic, ensure_state_topic
from edgetide.monitor.service.assigned_shard import AssignedShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.recovery import restore_or_reset
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Shard, fingerprint

POLL_SECONDS = 0.1
PROBE_SECONDS = 0.5  # how often the brokers are asked for the end offsets of the partitions
LONGEST_STEP = 2.0  # the most seconds of idleness that one answer from the brokers can confirm
BEHIND_SECONDS = 3.0  # a worker that has not reached the end offsets for this long is catching up
RECOVERY_SECONDS = 30.0  # idleness is not counted for this long after an outage, while producers reconnect
SLOW_SECONDS = 3.0  # a call to the brokers that takes longer puts the worker in the `broker_lost` phase
TIMEOUT_SECONDS = 45.0  # a call to the brokers is abandoned after this long
STOP_SECONDS = 5.0  # how long such a call may still take once the worker has been told to stop


class KafkaLoop:
    """One worker of the consumer group. It polls messages, passes them to its shards and commits the results."""

    def __init__(self, settings: RunSettings, status: WorkerStatus, stop: threading.Event) -> None:
        self._settings, self._status, self._stop = settings, status, stop
        self._config = settings.client_config()
        self._shard_of: dict[int, AssignedShard] = {}  # by partition
        self._ends: dict[int, int] = {}
        self._probed_at = self._current_at = self._trusted_from = 0.0
        self._stopping_since: float | None = None

    def run(self) -> int:
        """Serve until told to stop, joining the group again after every broker error. Returns the exit status."""
        while not self._stop.is_set():
            try:
                member = bounded(self._join, self._wait_policy())
                try:
                    self._serve(member)
                finally:
                    self._release()
                    with contextlib.suppress(BrokerError):
                        bounded(member.close, self._wait_policy(STOP_SECONDS))
            except BrokerError as error:
                self._note_outage(str(error))
                self._stop.wait(1)
        return 0

    def _join(self) -> Member:
        """Check that the input topic exists, create any missing state and output topics, and join the group."""
        settings = self._settings
        with open_admin(self._config) as admin:
            if settings.topic not in admin.list_topics():
                raise BrokerError(f"the topic {settings.topic} does not exist yet; create it, or pass --topic")
            partitions = len(admin.describe_topics([settings.topic])[0]["partitions"])
            ensure_state_topic(admin, settings.state_topic_name, partitions if settings.keyed else 1)
            for topic in filter(None, (settings.alerts_topic, settings.windows_topic, settings.dead_letter_topic)):
                ensure_topic(admin, topic, 1)
        return Member(
            config=self._config,
            topic=settings.topic,
            group=settings.group,
            share=settings.keyed,
            session_seconds=seconds_in(settings.session_timeout),
        )

    def _serve(self, member: Member) -> None:
        """Poll, process and commit until told to stop. The shards are opened again whenever the assignment changes."""
        last_change, identity = 0, None
        while not self._stop.is_set():
            self._status.turn()
            messages = self._poll(member)
            change, partitions = member.assignment
            if change != last_change:
                self._release()
                last_change, identity = change, member.identity()
                self._take_over(member, partitions)
                continue
            for partition, batch in messages.items():
                self._shard_of[partition].consume(partition, batch)
            if time.monotonic() - self._probed_at >= PROBE_SECONDS:
                self._probe(member)
            for assigned in self._shards():
                if assigned.is_commit_due():
                    assigned.commit(identity, self._wait_policy())
                member.pause_only(assigned.partitions_ahead(), assigned.partitions)
        for assigned in self._shards():
            if assigned.has_changes:
                assigned.commit(identity, self._wait_policy())

    def _poll(self, member: Member) -> dict[int, list[object]]:
        """Return new messages by partition. If an offset is no longer in the topic, seek again and return none."""
        try:
            return member.poll(POLL_SECONDS)
        except OffsetsLost:
            self._seek(member)
            return {}

    def _take_over(self, member: Member, partitions: list[int] | None) -> None:
        """Open the shards of newly assigned partitions: one for each with --keyed, and otherwise one for all."""
        if partitions is None:
            return
        log("assigned", partitions=partitions)
        shards = {p: [p] for p in partitions} if self._settings.keyed else {0: partitions} if partitions else {}
        for number, own in shards.items():
            self._shard_of |= dict.fromkeys(own, self._open(member, number, own))
        self._seek(member)
        self._ends, self._probed_at, self._current_at = {}, 0.0, 0.0

    def _open(self, member: Member, number: int, partitions: list[int]) -> AssignedShard:
        """Load a shard from the state topic. Its saved offsets take precedence over those of the consumer group."""
        settings, name = self._settings, self._settings.state_topic_name
        state_topic = bounded(
            lambda: StateTopic(config=self._config, topic=settings.topic, state_topic=name, shard=number),
            self._wait_policy(),
        )
        try:
            pieces = bounded(state_topic.load, self._wait_policy(seconds=float("inf"), slow=float("inf")))
            committed = {p: found for p in partitions if (found := member.committed(p))}
            shard = self._restore(pieces, any(note == OFFSET_NOTE for _, note in committed.values()))
        except Exception:
            state_topic.close()
            raise
        shard.progress.offsets = {p: offset for p, (offset, _) in committed.items()} | shard.progress.offsets
        return AssignedShard(
            settings=settings, status=self._status, shard=shard, state_topic=state_topic, partitions=partitions
        )

    def _restore(self, pieces: dict[str, bytes], was_saved: bool) -> Shard:
        """Build a shard from its stored pieces.

        `was_saved` says that the group's offsets were committed along with state, so a lack of pieces means it was
        lost.
        """
        settings = self._settings
        network = None if settings.keyed else settings.network
        expected = fingerprint(
            settings, weight=settings.weight, topic=settings.topic, keyed=settings.keyed, network=network
        )

        def restore() -> Shard:
            if was_saved and not pieces:
                raise StateError("it is missing, though this group has saved state before")
            return Shard(settings, expected, pieces)

        def reset() -> tuple[Shard, dict[str, object]]:
            return Shard(settings, expected, pieces, fresh=True), {}

        return restore_or_reset(
            restore,
            reset=reset if settings.reset_state else None,
            location=f"the topic {settings.state_topic_name}",
            advice="Pass a new --group to read the topic afresh, "
            "or --reset-state to discard the state and warm up again",
        )

    def _seek(self, member: Member) -> None:
        """Seek each partition to its saved offset, or to its first message if the topic no longer has that offset."""
        if (extent := member.extent(self._shard_of)) is None:
            raise BrokerError("the brokers gave no offsets")
        for partition, (first, end) in extent.items():
            assigned = self._shard_of[partition]
            wanted = assigned.shard.progress.offsets.setdefault(partition, first)
            if not first <= wanted <= end:
                assigned.skip_lost(partition, first, max(0, first - wanted))
            member.seek(partition, assigned.shard.progress.offsets[partition])

    def _probe(self, member: Member) -> None:
        """Ask the brokers for the end offsets, and update the lag, the phase and the idle timers.

        To `poll`, an outage looks like an idle topic, so idleness counts only when the brokers confirm it here.
        """
        extent, now = member.extent(self._shard_of or [0]), time.monotonic()
        step, self._probed_at = min(now - self._probed_at, LONGEST_STEP), now
        if extent is None:
            self._note_outage("the brokers do not answer")
            return
        positions = {partition: member.position(partition) or 0 for partition in self._shard_of}
        for partition, position in positions.items():
            self._shard_of[partition].advance_offset(partition, position)
        ends = {partition: end for partition, (_, end) in extent.items()}
        current = [p for p in positions if positions[p] >= self._ends.get(p, ends[p])]  # as of the last answer
        caught_up = current if self._settings.keyed else [p for p in positions if positions[p] >= ends[p]]
        self._ends, self._status.lag = ends, sum(max(0, ends[p] - position) for p, position in positions.items())
        self._current_at = now if len(current) == len(positions) else self._current_at
        if self._status.activity == "broker_lost":
            log("broker_back")
        behind = now - self._current_at > BEHIND_SECONDS
        self._status.activity = "standby" if not positions else "catching_up" if behind else "ready"
        for assigned in self._shards():
            assigned.pass_time(step if now >= self._trusted_from else 0.0, caught_up)

    def _note_outage(self, why: str) -> None:
        """Report that the brokers are unreachable, and stop counting idleness until producers can have reconnected."""
        complain("broker_trouble", why=why)
        if self._probed_at:
            self._trusted_from = time.monotonic() + RECOVERY_SECONDS
        self._status.activity = "broker_lost"

    def _wait_policy(self, seconds: float = TIMEOUT_SECONDS, slow: float = SLOW_SECONDS) -> Callable[[], bool]:
        """Return a callback that says whether to keep waiting for a call to the brokers.

        It gives up after `seconds`, or soon after the worker is told to stop, and reports the brokers as lost after
        `slow` seconds. It also keeps /healthz passing, because a worker that waits for the brokers is not stuck.
        """
        started = time.monotonic()

        def keep_waiting() -> bool:
            now = time.monotonic()
            self._status.turn()
            if now - started > slow:
                self._status.activity = "broker_lost"
            if self._stop.is_set():
                self._stopping_since = self._stopping_since or now
            return now - started < seconds and now - (self._stopping_since or now) < STOP_SECONDS

        return keep_waiting

    def _shards(self) -> list[AssignedShard]:
        return list(dict.fromkeys(self._shard_of.values()))

    def _release(self) -> None:
        """Drop every shard without saving it. State topics are closed in the background, since closing can block."""
        for assigned in self._shards():
            threading.Thread(target=assigned.state_topic.close, daemon=True).start()
        self._shard_of, self._status.lag = {}, 0
        self._status.show({})
