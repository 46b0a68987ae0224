"""The shards that a worker holds. It routes events to their networks, and commits the results.

With --keyed, adding partitions to the topic sends some keys to another partition. Their events then go to the shard
that has the network, which moves to the new partition's shard once the old partition has no more for it.
"""

import logging
import threading
from collections.abc import Callable, Collection
from itertools import chain
from typing import Any

from edgetide.connectors.kafka.batches import Messages
from edgetide.connectors.kafka.clients import call_with_deadline
from edgetide.monitor.service.kafka.assigned_shard import AssignedShard
from edgetide.monitor.service.logs import log


class Assignment:
    def __init__(self, may_lack_state: bool = False) -> None:
        """`may_lack_state` says that a network which is new here may have moved from another worker's partition."""
        self.shard_of: dict[int, AssignedShard] = {}  # by partition
        self._may_lack_state = may_lack_state
        self._is_entangled = False  # a shard has changed another since the last commit, so all must commit as one

    @property
    def shards(self) -> list[AssignedShard]:
        return list(dict.fromkeys(self.shard_of.values()))

    def consume(self, partition: int, messages: Messages) -> None:
        """Feed one partition's messages to their networks, and judge the windows that close."""
        own = self.shard_of[partition]
        for name, events, rows in own.decode(partition, messages):
            holder = next((each for each in chain([own], self.shard_of.values()) if name in each.shard.watched), None)
            if holder is None and self._may_lack_state:
                why = (
                    "if its key was on another worker's partition before partitions were added, its state stayed there"
                )
                log("network_warms_up", logging.ERROR, network=name, partition=partition, why=why)
            self._is_entangled |= holder not in (None, own)
            (holder or own).feed(name, partition, events, rows)
        own.advance_offset(partition, messages.offsets[-1] + 1)

    def pass_time(self, seconds: float, caught_up: Collection[int]) -> None:
        """Count idleness, and move each network whose events now all come from another shard's partition."""
        for assigned in self.shards:
            assigned.pass_time(seconds, caught_up)
            for name, partition in assigned.strayed():
                log("network_moved", logging.WARNING, network=name, old=assigned.partitions[0], new=partition)
                assigned.hand_over(name, self.shard_of[partition])
                self._is_entangled = True

    def remove(self, names: set[str]) -> None:
        """Remove the networks of these names, and empty the set."""
        while names:
            name = names.pop()
            for assigned in (each for each in self.shards if name in each.shard.watched):
                assigned.remove(name)

    def commit(self, shards: list[AssignedShard], member: Any, timeouts: Callable[[], Callable[[], bool]]) -> None:
        """Write each shard's alerts, dead letters, state and offsets in one transaction.

        Pass no `member` if the input topic is gone, since the broker then takes no offsets for it.
        """
        for together in [self.shards] if shards and self._is_entangled else [[each] for each in shards]:
            _commit_as_one(together, member, timeouts())
            self._is_entangled = False

    def close(self) -> None:
        """Drop every shard without saving it. State topics are closed in the background, since closing can block."""
        for assigned in self.shards:
            threading.Thread(target=assigned.state_topic.close, daemon=True).start()
        self.shard_of = {}


def _commit_as_one(shards: list[AssignedShard], member: Any, keep_waiting: Callable[[], bool]) -> None:
    changes = {each: each.changes() for each in shards}
    records = [record for each, own in changes.items() for record in each.records(own)]
    offsets = {p: each.shard.progress.offsets[p] for each in shards for p in each.partitions} if member else {}
    call_with_deadline(lambda: shards[0].state_topic.commit(records, offsets, member), keep_waiting)
    for each, own in changes.items():
        each.committed(own)
