"""The main loop of `edgetide run` on Kafka.

The loop recovers from every failure in the same way: it drops what is in memory and opens the last committed state
again. Rebalances, failed transactions, lost brokers and changed topics thus all use the code that runs at every start.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from edgetide.connectors.kafka.assignors import Peer
from edgetide.connectors.kafka.batches import unpacked
from edgetide.connectors.kafka.binary import BinaryReader
from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.connectors.kafka.errors import BrokerError
from edgetide.connectors.kafka.group import Ends, Member, OffsetsLost, Polled
from edgetide.connectors.kafka.registry import RETRY_SECONDS
from edgetide.connectors.kafka.state_topic import Destination
from edgetide.connectors.kafka.topics import Topic, TopicWatch
from edgetide.connectors.kafka.web_service import ServiceDown
from edgetide.monitor.service.group import WORKER_ID, Group, own_address
from edgetide.monitor.service.kafka.assigned_shard import AssignedShard
from edgetide.monitor.service.kafka.assignment import Assignment
from edgetide.monitor.service.kafka.seed import Seed
from edgetide.monitor.service.kafka.shard_loading import open_shard
from edgetide.monitor.service.kafka.timeouts import STOP_SECONDS, Timeouts
from edgetide.monitor.service.kafka.topic_setup import prepare_topics
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.reloading import Reloader
from edgetide.monitor.service.settings import RunSettings, seconds_in
from edgetide.monitor.service.status import WorkerStatus

POLL_SECONDS = 0.1
ASSIGNMENT = "assignment"  # the work that the watchdog waits for while this worker has none
SLICE = 10_000  # messages that are decoded at once; a request to stop is heard between slices
PROBE_SECONDS = 0.5  # how often the brokers are asked for the end offsets of the partitions
LONGEST_STEP = 2.0  # the most seconds of idleness that one answer from the brokers can confirm
BEHIND_SECONDS = 3.0  # a worker that has not reached the end offsets for this long is catching up
FLUSH_SECONDS = 2.0  # how long notifications may still take once the worker has been told to stop
RECOVERY_SECONDS = 30.0  # idleness is not counted for this long after an outage, while producers reconnect


@dataclass(frozen=True, kw_only=True)
class Membership:
    """A worker's place in the group, for the input topic as it was when the worker joined."""

    source: Topic
    destination: Destination
    watch: TopicWatch
    member: Member

    def close(self) -> None:
        with contextlib.closing(self.watch):
            self.member.close()


class KafkaLoop:
    """One worker of the consumer group. It polls messages, passes them to its shards and commits the results."""

    def __init__(self, reloader: Reloader, status: WorkerStatus, stop: threading.Event) -> None:
        self._reloader, self._status, self._stop, settings = reloader, status, stop, reloader.settings
        self._seed, status.group = Seed(settings), Group(partitions=1, is_keyed=settings.keyed)
        self._config, self._timeouts = settings.client_config(), Timeouts(status, stop, settings.commit_seconds)
        self._binary = BinaryReader(goflow2=settings.format == "goflow2", avro=settings.avro_reader(settings))
        self._assignment = Assignment()
        self._ends: dict[int, Ends] = {}
        self._retry_at: dict[int, float] = {}  # by partition, when to fetch again what could not be decoded
        self._probed_at = self._current_at = self._trusted_from = 0.0

    @property
    def _settings(self) -> RunSettings:
        return self._reloader.settings

    def run(self) -> int:
        """Serve until told to stop, joining the group again after every broker error. Returns the exit status."""
        self._release()
        while not self._stop.is_set():
            try:
                joined = call_with_deadline(self._join, self._timeouts(), discard=Membership.close)
                try:
                    self._serve(joined)
                finally:
                    self._release()
                    with contextlib.suppress(BrokerError):
                        call_with_deadline(joined.close, self._timeouts(STOP_SECONDS))
            except BrokerError as error:
                self._note_outage(str(error))
                self._attend()
                self._stop.wait(1)
        return 0

    def _join(self) -> Membership:
        settings = self._settings
        source, destination = prepare_topics(settings, self._config)
        address = settings.advertise or own_address(self._status.bound, self._config["bootstrap_servers"][0])
        with contextlib.ExitStack() as on_failure:
            watch = on_failure.enter_context(contextlib.closing(TopicWatch(self._config, settings.topic)))
            member = Member(
                config=self._config,
                topic=settings.topic,
                group=settings.group,
                share=settings.keyed,
                own=Peer(WORKER_ID, address),
                session_seconds=seconds_in(settings.session_timeout),
                poll_seconds=settings.poll_seconds,
            )
            on_failure.pop_all()
        return Membership(source=source, destination=destination, watch=watch, member=member)

    def _serve(self, joined: Membership) -> None:
        """Poll, process and commit until told to stop, or until the topic changes.

        The topic is looked at after each poll. So no message is taken from a new topic at the old one's offset, and no
        window is closed without a partition that was added before its last message.
        """
        member, last_change, identity = joined.member, 0, None
        while not self._stop.is_set():
            self._status.turn()
            messages = self._poll(member)
            change, partitions = member.assignment
            is_probe_due = time.monotonic() - self._probed_at >= PROBE_SECONDS
            if (messages != {} or is_probe_due) and self._has_topic_changed(joined, identity):
                return
            if change != last_change:
                self._release()
                last_change, identity = change, member.identity()
                if partitions is not None:
                    self._take_over(joined, partitions, identity)
                    outbox = [notice for each in self._assignment.shards for notice in each.shard.progress.notices]
                    self._status.notifier.resume(outbox, is_owner=partial(member.still_holds, change))
            elif messages is None:
                self._seek(member)
            else:
                self._step(member, messages, identity, is_probe_due)
        self._commit(lambda assigned: assigned.has_changes, identity)
        self._status.notifier.flush(FLUSH_SECONDS)
        self._attend()
        self._commit(lambda assigned: assigned.has_changes, identity)

    def _step(self, member: Member, messages: Polled, identity: Any, is_probe_due: bool) -> None:
        for partition, batch in messages.items():
            self._consume(member, partition, batch)
        if self._stop.is_set():
            return
        if is_probe_due:
            self._probe(member)
        self._attend()
        if self._status.main_loop_calls.needs_saving:
            self._commit(lambda assigned: assigned.has_changes, identity)
            self._status.main_loop_calls.saved()
        self._commit(AssignedShard.is_commit_due, identity)
        for assigned in self._assignment.shards:
            waiting = [each for each in assigned.partitions if time.monotonic() < self._retry_at.get(each, 0)]
            member.pause_only({*assigned.partitions_ahead(), *waiting}, assigned.partitions)

    def _consume(self, member: Member, partition: int, batches: list[Any]) -> None:
        """Process a partition's messages. Those that need a registry which is down are fetched again a little later.

        Meanwhile the worker stays in its group, and goes on with its other partitions.
        """
        for messages in unpacked(batches, SLICE):
            if self._stop.is_set():
                return
            try:
                self._assignment.consume(partition, messages)
            except ServiceDown as error:
                complain("registry_trouble", why=str(error), partition=partition)
                self._status.watchdog.note_trouble(str(error))
                member.seek(partition, messages.offsets[0])
                self._retry_at[partition] = time.monotonic() + RETRY_SECONDS
                return

    def _attend(self) -> None:
        """Do what has been asked of the loop since its last turn, and see to the outboxes."""
        shards, notifier = self._assignment.shards, self._status.notifier
        self._status.turn()
        self._status.main_loop_calls.run()
        self._assignment.remove(self._status.to_remove)
        changed = [each for each in shards if notifier.settle(each.shard.progress)]
        is_caught_up = time.monotonic() - self._current_at < 2 * PROBE_SECONDS
        is_summarised = is_caught_up and notifier.summarise([each.shard.progress for each in shards])
        is_reloaded = self._reloader.reload_if_asked(each.shard for each in shards)
        for assigned in shards if is_summarised or is_reloaded else changed:
            assigned.commit_soon()

    def _commit(self, is_due: Callable[[AssignedShard], bool], identity: Any) -> None:
        self._assignment.commit(list(filter(is_due, self._assignment.shards)), identity, self._timeouts)

    def _poll(self, member: Member) -> Polled | None:
        """Return new messages by partition, or None if an offset is no longer in the topic."""
        try:
            return member.poll(POLL_SECONDS)
        except OffsetsLost:
            return None

    def _has_topic_changed(self, joined: Membership, identity: Any) -> bool:
        """Return whether the input topic has grown or is gone, and if so commit what has been read of it."""
        old, new = joined.source, call_with_deadline(joined.watch.look, self._timeouts())
        is_same = new is not None and new.id == old.id
        if new and is_same and new.partitions <= old.partitions:
            return False
        if new and is_same:
            log("partitions_added", logging.WARNING, topic=self._settings.topic, old=old.partitions, new=new.partitions)
        else:
            log("topic_deleted", logging.WARNING, topic=self._settings.topic)
        self._commit(lambda assigned: assigned.has_changes, identity if is_same else None)
        return True

    def _take_over(self, joined: Membership, partitions: list[int], identity: Any) -> None:
        """Open the shards of newly assigned partitions: one for each with --keyed, and otherwise one for all."""
        settings, source, destination = self._settings, joined.source, joined.destination
        is_partial = 0 < len(partitions) < source.partitions
        if is_partial and not settings.keyed:
            raise BrokerError("the group's leader has not yet seen all partitions")
        log("assigned", partitions=partitions)
        peers = tuple(peer for peer in joined.member.peers if peer.partitions)
        self._status.group = replace(self._status.group, partitions=source.partitions, peers=peers)
        self._status.watchdog.keep_only([*partitions, ASSIGNMENT])
        self._assignment = Assignment(may_lack_state=is_partial and destination.state_partitions < source.partitions)
        shards = {p: [p] for p in partitions} if settings.keyed else {0: partitions} if partitions else {}
        for number, own in shards.items():
            shard, state_topic = open_shard(
                number,
                own,
                settings=settings,
                source=source,
                destination=destination,
                member=joined.member,
                timeouts=self._timeouts,
            )
            assigned = AssignedShard(
                settings=settings,
                status=self._status,
                shard=shard,
                state_topic=state_topic,
                partitions=own,
                binary=self._binary,
                limits=destination.limits,
                seed=self._seed,
            )
            self._assignment.shard_of |= dict.fromkeys(own, assigned)
        ends = self._seek(joined.member)
        starting = [assigned for assigned in self._assignment.shards if assigned.start_clock(ends)]
        self._assignment.commit(starting, identity, self._timeouts)
        self._status.watchdog.done(ASSIGNMENT)
        self._status.group = replace(self._status.group, held=tuple(partitions))
        self._ends, self._probed_at, self._current_at = {}, 0.0, 0.0

    def _seek(self, member: Member) -> dict[int, Ends]:
        """Seek each partition to its saved offset, or to its first message if that is gone. Returns their ends."""
        shard_of = self._assignment.shard_of
        beginnings, ends = member.beginnings(shard_of), member.ends(shard_of, seconds=10)
        for partition, assigned in shard_of.items():
            first = beginnings[partition]
            wanted = assigned.shard.progress.offsets.setdefault(partition, first)
            if not first <= wanted <= ends[partition].written:
                assigned.skip_lost(partition, first, max(0, first - wanted))
            member.seek(partition, assigned.shard.progress.offsets[partition])
        return ends

    def _probe(self, member: Member) -> None:
        """Ask the brokers for the end offsets, and update the lag, the phase and the idle timers.

        To `poll`, an outage and a producer's open transaction both look like an idle topic. So idleness counts only
        when the brokers confirm here that nothing more has been written.
        """
        shard_of, before = self._assignment.shard_of, self._probed_at
        try:
            ends = member.ends(shard_of or [0])
        except BrokerError:
            self._note_outage("the brokers do not answer")
            return
        finally:
            self._probed_at = now = time.monotonic()
        positions = {partition: member.position(partition) or 0 for partition in shard_of}
        for partition, position in positions.items():
            shard_of[partition].advance_offset(partition, position)
        for assigned in self._assignment.shards:
            assigned.note_ends(ends)
        last, self._ends = ends | self._ends, ends
        self._status.lag = sum(max(0, ends[p].readable - position) for p, position in positions.items())
        self._status.uncommitted = sum(max(0, ends[p].written - ends[p].readable) for p in positions)
        if all(position >= last[p].readable for p, position in positions.items()):
            self._current_at = now
        if self._status.activity == "broker_lost":
            log("broker_back")
        behind = now - self._current_at > BEHIND_SECONDS
        self._status.activity = "standby" if not positions else "catching_up" if behind else "ready"
        to_reach = last if self._settings.keyed else ends  # other keys may keep a partition from ever being at its end
        caught_up = [p for p, position in positions.items() if position >= to_reach[p].written]
        self._assignment.pass_time(min(now - before, LONGEST_STEP) if now >= self._trusted_from else 0.0, caught_up)

    def _note_outage(self, why: str) -> None:
        """Report that the brokers are unreachable, and stop counting idleness until producers can have reconnected."""
        complain("broker_trouble", why=why)
        self._status.watchdog.note_trouble(why)
        if self._probed_at:
            self._trusted_from = time.monotonic() + RECOVERY_SECONDS
        self._status.activity = "broker_lost"

    def _release(self) -> None:
        """Drop the shards. Until this worker has opened its next assignment, it notifies nobody of their incidents."""
        self._status.notifier.suspend()
        self._status.watchdog.waits(ASSIGNMENT)
        self._status.group = replace(self._status.group, held=())
        self._status.to_remove.clear()
        self._assignment.close()
        self._status.main_loop_calls.saved(
            failure="this worker lost its partitions before it could save that. Try again"
        )
        self._status.lag = self._status.uncommitted = 0
        self._status.show({})
