"""The source of `edgetide run` on Kafka: one member of the consumer group.

It recovers from every failure in the same way: it drops what is in memory and opens the last committed state again.
Rebalances, failed transactions, lost brokers and changed topics thus all use the code that runs at every start.
"""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from edgetide.connectors.kafka.batches import unpacked
from edgetide.connectors.kafka.binary import BinaryReader
from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.connectors.kafka.errors import BrokerError
from edgetide.connectors.kafka.group import Ends, Member, OffsetsLost, Polled
from edgetide.connectors.kafka.registry import RETRY_SECONDS
from edgetide.connectors.kafka.web_service import ServiceDown
from edgetide.core.errors import DoubtfulInput, Interruption, UsageError
from edgetide.monitor.service.advising import Sampler, settle, take_advice
from edgetide.monitor.service.contracts import Closed, Source
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.kafka.assignment import Assignment
from edgetide.monitor.service.kafka.intake import Intake
from edgetide.monitor.service.kafka.membership import Membership
from edgetide.monitor.service.kafka.sample import TopicSample
from edgetide.monitor.service.kafka.seed import Seed
from edgetide.monitor.service.kafka.store import KafkaStore
from edgetide.monitor.service.kafka.timeouts import STOP_SECONDS
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.opening import Abandoned
from edgetide.monitor.service.service import Service

POLL_SECONDS = 0.1
ASSIGNMENT = "assignment"  # the watchdog's name for the wait until this worker is assigned partitions
SLICE = 10_000  # messages that are decoded at once; a request to stop is heard between slices
PROBE_SECONDS = 0.5  # how often the brokers are asked for the end offsets of the partitions
LONGEST_STEP = 2.0  # the most seconds of idleness that one answer from the brokers can confirm
BEHIND_SECONDS = 3.0  # a worker that has not reached the end offsets for this long is catching up
REJOIN_SECONDS = 1.0  # the pause after an error, before the worker joins the group again
RECOVERY_SECONDS = 30.0  # idleness is not counted for this long after an outage, while producers reconnect


class KafkaSource(Source):
    def __init__(self, store: KafkaStore, service: Service) -> None:
        """Raises UsageError at once for settings that cannot work. The group is joined by the first read."""
        self._store, self._service, self._timeouts, settings = store, service, store.timeouts, service.settings
        self._health, self._holdings, self._kafka = service.health, service.holdings, settings.kafka
        self._seed, self._config = Seed(service), settings.kafka.client_config()
        self._binary = BinaryReader(settings.source.format == "goflow2", settings.binary.avro_reader(settings.kafka))
        self._group = Group(partitions=1, is_keyed=settings.kafka.keyed)
        self._joined: Membership | None = None
        self._change = 0  # the number of the assignment whose shards are open
        self._must_rejoin = False
        self._sample: TopicSample | None = None  # while the shards wait for advice
        self._ends: dict[int, Ends] = {}
        self._retry_at: dict[int, float] = {}  # by partition, when to fetch again what could not be decoded
        self._probed_at = self._current_at = self._trusted_from = self._join_at = 0.0
        self._release()

    def read(self) -> Iterator[Closed]:
        """Poll once, and yield the windows that close.

        The topic's id and partitions are checked after each poll that brings messages. So a recreated topic is never
        read at the old topic's offsets, and no window closes without the events of a partition that was just added.
        """
        if (joined := self._membership()) is None:
            return
        member, messages = joined.member, _poll(joined.member)
        change, partitions = member.assignment
        is_probe_due = time.monotonic() - self._probed_at >= PROBE_SECONDS
        if (messages != {} or is_probe_due) and self._has_topic_changed(joined):
            self._must_rejoin = True
        elif change != self._change:
            self._release()
            self._change = change
            try:
                if partitions is not None:
                    self._take_over(joined, partitions)
            except Abandoned as why:  # leaving the group would make the other workers start their relearning again
                log("relearning_stopped", why=str(why))
                self._release()
        elif messages is None:
            self._assignment.seek(member)
        elif self._sample and (messages or self._sample.messages):
            yield from self._collect(joined, self._sample, messages)
        else:
            for partition, batches in messages.items():
                yield from self._consume(member, partition, batches)
            if not self._service.stop.is_set():
                yield from self._probe(member) if is_probe_due else ()
                self._pause_those_that_must_wait(member)
        self.is_caught_up = time.monotonic() - self._current_at < 2 * PROBE_SECONDS

    def recover(self, error: Interruption) -> None:
        self.close()
        self._note_outage(str(error))
        self._join_at = time.monotonic() + REJOIN_SECONDS

    def close(self) -> None:
        """Drop the shards, and leave the group."""
        self._release()
        joined, self._joined, self._change, self._must_rejoin = self._joined, None, 0, False
        if joined:
            with contextlib.suppress(BrokerError):
                call_with_deadline(joined.close, self._timeouts(STOP_SECONDS))

    def _membership(self) -> Membership | None:
        """Return this worker's place in the group, joining if it has none. Returns None while it pauses before that."""
        if self._must_rejoin:
            self.close()
        if self._joined is None and time.monotonic() < self._join_at:
            self._service.stop.wait(POLL_SECONDS)
        elif self._joined is None:
            join = partial(Membership.join, self._service.settings, self._config, self._service.site.bound)
            self._joined = call_with_deadline(join, self._timeouts(), discard=Membership.close)
        return self._joined

    def _consume(self, member: Member, partition: int, batches: list[Any]) -> Iterator[Closed]:
        """Feed a partition's messages. Those that need a registry which is down are fetched again a little later.

        Meanwhile the worker stays in its group, and goes on with its other partitions.
        """
        for messages in unpacked(batches, SLICE):
            if self._service.stop.is_set():
                return
            try:
                yield from self._assignment.consume(partition, messages)
            except ServiceDown as error:
                complain("registry_trouble", why=str(error), partition=partition)
                self._health.watchdog.note_trouble(str(error))
                member.seek(partition, messages.offsets[0])
                self._retry_at[partition] = time.monotonic() + RETRY_SECONDS
                return

    def _pause_those_that_must_wait(self, member: Member) -> None:
        for intake in self._assignment.intakes:
            retrying = [each for each in intake.partitions if time.monotonic() < self._retry_at.get(each, 0)]
            member.pause_only({*intake.partitions_ahead(), *retrying}, intake.partitions)

    def _has_topic_changed(self, joined: Membership) -> bool:
        """Return whether the input topic has grown or is gone, and if so have all that was read of it committed."""
        old, new = joined.source, call_with_deadline(joined.watch.look, self._timeouts())
        if new is None or new.id != old.id:
            log("topic_deleted", logging.WARNING, topic=self._kafka.topic)
            self._store.commit_as(None)
        elif new.partitions > old.partitions:
            log("partitions_added", logging.WARNING, topic=self._kafka.topic, old=old.partitions, new=new.partitions)
        else:
            return False
        for held in (each for each in self._holdings.shards if each.has_changes):
            held.commit_soon(0)
        return True

    def _take_over(self, joined: Membership, partitions: list[int]) -> None:
        """Open the shards of newly assigned partitions: one for each with --keyed, and otherwise one for all."""
        member, count = joined.member, joined.source.partitions
        if 0 < len(partitions) < count and not self._kafka.keyed:
            raise BrokerError("the group's leader has not yet seen all partitions")
        log("assigned", partitions=partitions)
        self._store.commit_as(member.identity())
        self._group = replace(self._group, partitions=count, peers=tuple(p for p in member.peers if p.partitions))
        self._holdings.release(self._group)
        self._health.watchdog.keep_only([*partitions, ASSIGNMENT])
        shards = {p: [p] for p in partitions} if self._kafka.keyed else {0: partitions} if partitions else {}
        own = {self._store.open(number, each, joined, self._seed.choices): each for number, each in shards.items()}
        if settled := next((held for held in own if not held.awaits_advice), None):
            for held in (each for each in own if each.awaits_advice):
                settle(held, settled.chosen)
        elif own:
            self._sample = self._new_sample()
        self._start_reading(joined, own)
        group, is_owner = replace(self._group, held=tuple(partitions)), partial(member.still_holds, self._change)
        self._holdings.take(list(own), group, is_owner)
        self._health.watchdog.done(ASSIGNMENT)
        self._ends, self._probed_at, self._current_at = {}, 0.0, 0.0

    def _start_reading(self, joined: Membership, partitions_of: dict[HeldShard, list[int]]) -> None:
        """Read each shard's partitions from its saved offsets, with the settings that it has now."""
        intake = partial(Intake, service=self._service, store=self._store, binary=self._binary, seed=self._seed)
        intakes, count = [intake(held, own) for held, own in partitions_of.items()], joined.source.partitions
        may_lack_state = sum(map(len, partitions_of.values())) < count > joined.destination.state_partitions
        self._assignment = Assignment(self._holdings, intakes, may_lack_state)
        ends = self._assignment.seek(joined.member)
        for each in () if self._sample else intakes:
            each.start_clock(ends)

    def _new_sample(self) -> TopicSample:
        settings = self._service.settings
        return TopicSample(Sampler(settings, self._service), self._binary, settings.detection.zone, self._kafka.keyed)

    def _collect(self, joined: Membership, sample: TopicSample, messages: Polled) -> Iterator[Closed]:
        """Add messages to the sample, without committing their offsets.

        Once the sample is large enough, take advice from it, and seek back so that the same messages are judged.
        """
        member, partitions = joined.member, list(self._assignment.intake_of)
        member.pause_only((), partitions)
        for partition, batches in messages.items():
            for each in unpacked(batches, SLICE):
                sample.add(partition, each)
        ends = {} if messages else member.ends(partitions)
        is_paused = not messages and all((member.position(each) or 0) >= ends[each].readable for each in partitions)
        self._health.report("ready")
        for partition in partitions:  # messages that wait for advice are not stalled
            self._health.watchdog.done(partition)
        try:
            if (advice := sample.sampler.advice(sample.read, is_paused)) is None:
                return
        except ServiceDown as error:
            complain("registry_trouble", why=str(error))
            self._health.watchdog.note_trouble(str(error))
            return
        except DoubtfulInput:
            raise
        except UsageError:
            advice = None
        if advice or sample.has_events(self._service.settings.source):
            self._sample = None
            take_advice(self._holdings.shards, advice)
            self._start_reading(joined, {each.held: each.partitions for each in self._assignment.intakes})
        else:  # such messages are rejected under any settings, and must not fix the choice
            self._sample = self._new_sample()
            for partition, each in sample.messages:
                yield from self._assignment.consume(partition, each)

    def _probe(self, member: Member) -> Iterator[Closed]:
        """Ask the brokers for the end offsets, and update the lag, the phase and the idle timers.

        To `poll`, an outage and a producer's open transaction both look like an idle topic. So idleness counts only
        when the brokers confirm here that nothing more has been written.
        """
        intake_of, before = self._assignment.intake_of, self._probed_at
        try:
            ends = member.ends(intake_of or [0])
        except BrokerError:
            self._note_outage("the brokers do not answer")
            return
        finally:
            self._probed_at = now = time.monotonic()
        positions = {partition: member.position(partition) or 0 for partition in intake_of}
        for partition, position in positions.items():
            intake_of[partition].advance_offset(partition, position)
        for intake in self._assignment.intakes:
            intake.note_ends(ends)
        last, self._ends = ends | self._ends, ends
        if all(position >= last[p].readable for p, position in positions.items()):
            self._current_at = now
        if self._health.activity == "broker_lost":
            log("broker_back")
        self._health.report(
            "standby" if not positions else "catching_up" if now - self._current_at > BEHIND_SECONDS else "ready",
            lag=sum(max(0, ends[p].readable - position) for p, position in positions.items()),
            uncommitted=sum(max(0, ends[p].written - ends[p].readable) for p in positions),
        )
        # Other keys, or messages that are all rejected, may keep a partition from ever being at its end.
        to_reach = {p: (last if self._kafka.keyed or p in intake_of[p].losing else ends)[p] for p in positions}
        caught_up = [p for p, position in positions.items() if position >= to_reach[p].written]
        idle_seconds = min(now - before, LONGEST_STEP) if now >= self._trusted_from else 0.0
        yield from self._assignment.pass_time(idle_seconds, caught_up)

    def _note_outage(self, why: str) -> None:
        """Report that the brokers are unreachable, and stop counting idleness until producers can have reconnected."""
        complain("broker_trouble", why=why)
        self._health.watchdog.note_trouble(why)
        if self._probed_at:
            self._trusted_from = time.monotonic() + RECOVERY_SECONDS
        self._health.report("broker_lost")

    def _release(self) -> None:
        """Drop the shards unsaved, and wait for the next assignment."""
        self._holdings.release(self._group)
        self._store.close()
        self._assignment, self._sample, self.is_caught_up = Assignment(self._holdings), None, False
        self._health.watchdog.waits(ASSIGNMENT)
        self._health.report(self._health.activity, lag=0, uncommitted=0)


def _poll(member: Member) -> Polled | None:
    """Return new messages by partition, or None if an offset is no longer in the topic."""
    try:
        return member.poll(POLL_SECONDS)
    except OffsetsLost:
        return None
