"""A member of the consumer group, on a real broker."""

import contextlib

import pytest
from kafka import KafkaConsumer

from edgetide.connectors.kafka.assignors import Peer
from edgetide.connectors.kafka.errors import BrokerError
from edgetide.connectors.kafka.group import Ends, Member
from edgetide.core.errors import UsageError
from tests.services import eventually


def test_a_partition_with_no_known_leader_is_broker_trouble_and_no_crash(cluster):
    """That is how a partition looks just after it has been added, so the monitor has to try again."""
    topic = cluster.topic(1)
    joining = {"config": cluster.config, "topic": topic.name, "group": topic.name, "own": Peer("id", "127.0.0.1:1")}
    with contextlib.closing(Member(**joining, share=False, session_seconds=6, poll_seconds=60)) as member:
        assert (member.beginnings([0]), member.ends([0], seconds=10)) == ({0: 0}, {0: Ends(readable=0, written=0)})
        for ask in (member.beginnings, member.ends):
            with pytest.raises(BrokerError, match="no leader"):
                ask([0, 1])


@pytest.mark.parametrize("leader", ["worker", "other program"])
def test_a_group_that_another_program_reads_in_is_refused(cluster, leader):
    topic = cluster.topic(2)
    joining = {"config": cluster.config, "topic": topic.name, "group": topic.name, "own": Peer("id", "127.0.0.1:1")}
    with (
        KafkaConsumer(topic.name, **cluster.config, group_id=topic.name, heartbeat_interval_ms=500) as other,
        contextlib.closing(Member(**joining, share=True, session_seconds=6, poll_seconds=60)) as member,
    ):
        if leader == "worker":
            eventually(lambda: member.poll(0.1) or member.assignment[1], 20)
        else:
            eventually(lambda: other.poll(100) or other.assignment(), 20)
        with pytest.raises(UsageError, match="in use by another program"):
            eventually(lambda: other.poll(100) or member.poll(0.1), 20)
