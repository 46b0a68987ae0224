"""Shares a topic's partitions among the workers of a group, and tells each worker where the others are.

A worker puts its address into its request to join. The group's leader sends the whole list back with every assignment.
Workers that read different topics are different monitors, even in one group, and learn nothing of each other.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import msgspec
from kafka import errors
from kafka.coordinator.assignors.range import RangePartitionAssignor

T = TypeVar("T")


@dataclass(frozen=True)
class Peer:
    """A worker as the other workers of its group know it."""

    id: str  # of its process
    address: str  # HOST:PORT of its web server
    partitions: tuple[int, ...] = ()


class RangeAssignor(RangePartitionAssignor):  # type: ignore[misc]
    """Gives each member a range of the partitions."""

    def __init__(self, own: Peer) -> None:
        self._own = own
        self.peers: list[Peer] = []  # the other workers, as of the last assignment

    def metadata(self, topics: Any) -> Any:
        subscription = super().metadata(topics)
        subscription.user_data = msgspec.json.encode(self._own)
        return subscription

    def assign(self, cluster: Any, members: Any) -> Any:
        """Return each member's partitions, with the list of its topic's workers. Only the leader is asked.

        Without the topic's metadata it would assign nothing, and might never assign again. Raising makes it retry.
        """
        if not all(cluster.partitions_for_topic(topic) for member in members for topic in member.metadata.topics):
            raise errors.UnknownTopicOrPartitionError
        shares: dict[str, Any] = {}
        for topics in {tuple(member.metadata.topics) for member in members}:
            shares |= self._assign_topic(cluster, [each for each in members if tuple(each.metadata.topics) == topics])
        return shares

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.peers = [peer for peer in _decode(assignment.user_data, list[Peer]) if peer.id != self._own.id]

    def _assign_topic(self, cluster: Any, members: Any) -> Any:
        shares, peers = self._share_out(cluster, members), []
        for member in members:
            partitions = tuple(each.partition for each in shares[member.member_id].partitions())
            peers.append(replace(_decode(member.metadata.user_data, Peer), partitions=partitions))
        for share in shares.values():
            share.user_data = msgspec.json.encode(peers)
        return shares

    def _share_out(self, cluster: Any, members: Any) -> Any:
        return super().assign(cluster, members)


class OldestMemberAssignor(RangeAssignor):
    """Assigns every partition to the oldest member, for a topic that holds a single network.

    Member ids begin with the time at which the member started, so the smallest id is the oldest.
    """

    name = "edgetide-single"

    def _share_out(self, cluster: Any, members: Any) -> Any:
        oldest = min(members, key=lambda member: member.member_id)
        shares = super()._share_out(cluster, [oldest])
        nothing = type(shares[oldest.member_id])(self.version, [], b"")
        return {member.member_id: shares.get(member.member_id, nothing) for member in members}


def _decode(user_data: bytes | None, kind: type[T]) -> T:
    """Decode what another member has sent.

    A member that is not an Edgetide worker is refused, because nobody would watch the partitions that it took.
    """
    try:
        return msgspec.json.decode(user_data or b"", type=kind)
    except msgspec.MsgspecError:
        raise errors.InconsistentGroupProtocolError("a member of the group is not an Edgetide worker") from None
