"""A worker's place in its consumer group."""

import contextlib
from dataclasses import dataclass
from typing import Any

from edgetide.connectors.kafka.assignors import Peer
from edgetide.connectors.kafka.clients import open_admin
from edgetide.connectors.kafka.group import Member, OffsetsLost
from edgetide.connectors.kafka.state_topic import Destination
from edgetide.connectors.kafka.topics import Topic, TopicWatch, has_offsets
from edgetide.monitor.service.group import WORKER_ID, own_address
from edgetide.monitor.service.kafka.topic_setup import prepare_topics
from edgetide.monitor.service.opening import Abandoned
from edgetide.monitor.service.settings import SHARED_GROUP, RunSettings, seconds_in


@dataclass(frozen=True, kw_only=True)
class Membership:
    """A worker's membership of its group. `source` describes the input topic as it was when the worker joined."""

    source: Topic
    destination: Destination
    watch: TopicWatch
    member: Member

    @classmethod
    def join(cls, settings: RunSettings, config: dict[str, Any], listens_on: tuple[str, int]) -> "Membership":
        """Create the monitor's own topics, and join the group. `config` is that of every Kafka client."""
        kafka = settings.kafka
        source, destination = prepare_topics(kafka, config, settings.commit_seconds)
        address = kafka.advertise or own_address(listens_on, config["bootstrap_servers"][0])
        with contextlib.ExitStack() as on_failure:
            watch = on_failure.enter_context(contextlib.closing(TopicWatch(config, kafka.topic)))
            member = Member(
                config=config,
                topic=kafka.topic,
                group=kafka.group or _default_group(kafka.topic, source, config),
                share=kafka.keyed,
                own=Peer(WORKER_ID, address),
                session_seconds=seconds_in(kafka.session_timeout),
                poll_seconds=settings.poll_seconds,
            )
            on_failure.pop_all()
        return cls(source=source, destination=destination, watch=watch, member=member)

    def stay_assigned(self, change: int) -> None:
        """Poll during long work on new partitions, which are still paused.

        Raises Abandoned if the assignment with the number `change` has ended.
        """
        with contextlib.suppress(OffsetsLost):
            self.member.poll(0)
        if self.member.assignment[0] != change:
            raise Abandoned("the group has rebalanced")

    def close(self) -> None:
        with contextlib.closing(self.watch):
            self.member.close()


def _default_group(name: str, source: Topic, config: dict[str, Any]) -> str:
    """Return the default group, which is specific to the topic, so that other monitors cause no rebalances here.

    A monitor that already has offsets in the shared group `edgetide` stays in it, which keeps its offsets and its ACLs
    valid. The state topic has the same name in both cases.
    """
    with open_admin(config) as admin:
        return SHARED_GROUP if has_offsets(admin, SHARED_GROUP, name, source.partitions) else f"{SHARED_GROUP}-{name}"
