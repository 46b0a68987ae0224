"""Describes, creates and watches topics."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource

from edgetide.connectors.kafka.clients import open_admin
from edgetide.core.errors import UsageError

DEFAULT_MESSAGE_BYTES = 1_000_000  # a little under a stock broker's limit
ANSWER_MS = 3000  # after this, a broker is taken to have stalled, and another is asked
ATTEMPTS = 5


@dataclass(frozen=True)
class Topic:
    id: str | None  # it changes when a topic is deleted and made anew; brokers before 2.8 have none
    partitions: int
    replicas: int  # of the partition that has the fewest


def describe(admin: KafkaAdminClient, name: str) -> Topic | None:
    """Return a topic, or None if it does not exist. The broker refuses a user without rights on it either way."""
    (found,) = admin.describe_topics([name])
    error = errors.for_code(found["error_code"])
    if error is errors.TopicAuthorizationFailedError:
        raise UsageError(f"this Kafka user has no rights on the topic {name}. Grant those that docs/kafka.md lists")
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if not found["partitions"]:
        raise errors.LeaderNotAvailableError(name) if error is errors.NoError else error(name)
    identifier = str(found.get("topic_id") or "")
    return Topic(
        id=identifier if identifier.strip("0-") else None,
        partitions=len(found["partitions"]),
        replicas=min(len(partition["replica_nodes"]) for partition in found["partitions"]),
    )


def settings_of(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """Return a topic's configuration, which is empty if this user lacks the right DescribeConfigs."""
    described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
    return {key: each["value"] for key, each in described["topic"][name].items()}


def message_limit(settings: dict[str, str]) -> int:
    return int(settings.get("max.message.bytes", DEFAULT_MESSAGE_BYTES))


def has_offsets(admin: KafkaAdminClient, group: str, name: str, partitions: int) -> bool:
    """Return whether a consumer group has committed an offset in a topic. One that this user may not see has not."""
    try:
        found = admin.list_group_offsets({group: [TopicPartition(name, number) for number in range(partitions)]})
    except errors.GroupAuthorizationFailedError:
        return False
    return any(each.offset >= 0 for each in found[group].values())


def ensure_topic(
    admin: KafkaAdminClient, name: str, *, partitions: int = 1, replicas: int = -1, config: dict[str, str] | None = None
) -> Topic:
    """Return a topic, creating it if it is missing. By default it gets the broker's own replication."""
    if found := describe(admin, name):
        return found
    wanted = {name: {"num_partitions": partitions, "replication_factor": replicas, "configs": config or {}}}
    try:
        with suppress(errors.TopicAlreadyExistsError):
            admin.create_topics(wanted)
    except errors.AuthorizationError:
        fix = "Grant Create on it, or create it yourself as docs/kafka.md describes"
        raise UsageError(f"the topic {name} is missing, and this Kafka user may not create it. {fix}") from None
    admin.wait_for_topics([name])
    if found := describe(admin, name):
        return found
    raise errors.UnknownTopicOrPartitionError(name)


class TopicWatch:
    """Asks the brokers about one topic. The consumer notices added partitions late, and never a recreated topic."""

    def __init__(self, config: dict[str, Any], name: str) -> None:
        self._name = name
        self._admin = open_admin(config, request_timeout_ms=ANSWER_MS)

    def look(self) -> Topic | None:
        for _ in range(ATTEMPTS - 1):
            with suppress(errors.RetriableError, errors.UnknownBrokerIdError):
                return describe(self._admin, self._name)
            time.sleep(0.2)
        return describe(self._admin, self._name)

    def close(self) -> None:
        self._admin.close()
