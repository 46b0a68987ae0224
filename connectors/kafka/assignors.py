"""Shares a topic's partitions among the workers of a group, and tells each worker where the others are.

A worker puts its address into its request to join. The group's leader sends the whole list back with every assignment.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import msgspec
from kafka import errors
from kafka.coordinator.assignors.range import RangePartitionAssignor


@dataclass(frozen=True)
class Peer:
    """A worker as the other workers of its group know it."""

    id: str  # of its process
    address: str  # HOST:PORT of its web server
    partitions: tuple[int, ...] = ()


class InRanges(RangePartitionAssignor):  # type: ignore[misc]
    """Gives each member a range of the partitions."""

    def __init__(self, own: Peer) -> None:
        self._own = own
        self.peers: list[Peer] = []  # the other workers, as of the last assignment

    def metadata(self, topics: Any) -> Any:
        subscription = super().metadata(topics)
        subscription.user_data = msgspec.json.encode(self._own)
        return subscription

    def assign(self, cluster: Any, members: Any) -> Any:
        """Without the topic's metadata the leader would assign nothing, and might never assign again. So it retries."""
        if not all(cluster.partitions_for_topic(topic) for member in members for topic in member.metadata.topics):
            raise errors.UnknownTopicOrPartitionError
        shares, peers = self._shares(cluster, members), []
        for member in members:
            partitions = tuple(each.partition for each in shares[member.member_id].partitions())
            with suppress(msgspec.MsgspecError):  # a worker of an earlier version gives no address
                peer = msgspec.json.decode(member.metadata.user_data or b"", type=Peer)
                peers.append(replace(peer, partitions=partitions))
        for share in shares.values():
            share.user_data = msgspec.json.encode(peers)
        return shares

    def on_assignment(self, assignment: Any, generation: int) -> None:
        try:
            everyone = msgspec.json.decode(assignment.user_data or b"", type=list[Peer])
        except msgspec.MsgspecError:
            everyone = []
        self.peers = [peer for peer in everyone if peer.id != self._own.id]

    def _shares(self, cluster: Any, members: Any) -> Any:
        return super().assign(cluster, members)


class AllToOldest(InRanges):
    """Assigns every partition to the oldest member, for a topic that holds a single network.

    Member ids begin with the time at which the member started, so the smallest id is the oldest.
    """

    name = "edgetide-single"

    def _shares(self, cluster: Any, members: Any) -> Any:
        oldest = min(members, key=lambda member: member.member_id)
        shares = super()._shares(cluster, [oldest])
        nothing = type(shares[oldest.member_id])(self.version, [], b"")
        return {member.member_id: shares.get(member.member_id, nothing) for member in members}
