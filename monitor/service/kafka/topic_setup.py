"""Checks the input topic, and creates the monitor's own topics to match it."""

import logging
from typing import Any

from kafka import KafkaAdminClient, errors

from edgetide.connectors.kafka.clients import open_admin
from edgetide.connectors.kafka.errors import BrokerError
from edgetide.connectors.kafka.state_topic import OVERHEAD_BYTES, Destination
from edgetide.connectors.kafka.topics import Topic, describe, ensure_topic, message_limit, settings_of
from edgetide.core.errors import UsageError
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.settings import KafkaSettings

STATE_TOPIC = {"cleanup.policy": "compact", "segment.bytes": str(2**26), "segment.ms": "3600000"}
LEAST_MESSAGE_BYTES = 2**14  # an alert that names 20 vertices has to fit


def prepare_topics(settings: KafkaSettings, config: dict[str, Any], commit_seconds: float) -> tuple[Topic, Destination]:
    """Return the input topic, and where transactions go. Raises BrokerError while the input topic does not exist."""
    with open_admin(config) as admin:
        if (source := describe(admin, settings.topic)) is None:
            raise BrokerError(f"the topic {settings.topic} does not exist yet; create it, or pass --topic")
        try:
            return source, _ensure_own_topics(admin, settings, config, source, commit_seconds)
        except errors.InvalidReplicationFactorError:
            if settings.replication:
                raise
            raise BrokerError(f"new topics need {source.replicas} live brokers; wait, or pass --replication") from None


def _ensure_own_topics(
    admin: KafkaAdminClient, settings: KafkaSettings, config: dict[str, Any], source: Topic, commit_seconds: float
) -> Destination:
    name, replicas = settings.state_topic_name, settings.replication or source.replicas
    partitions = source.partitions if settings.keyed else 1
    state = ensure_topic(admin, name, partitions=partitions, replicas=replicas, config=STATE_TOPIC)
    if state.replicas < source.replicas:
        why = f"it has {state.replicas} of the {source.replicas} replicas that the input topic has"
        log("weak_state_topic", logging.WARNING, topic=name, why=why, fix="reassign it with as many replicas")
    limits = {name: message_limit(_state_settings(admin, name))}
    largest = message_limit(settings_of(admin, settings.topic)) + OVERHEAD_BYTES
    for output in filter(None, (settings.alerts_topic, settings.windows_topic, settings.dead_letter_topic)):
        own = {"max.message.bytes": str(largest)} if output == settings.dead_letter_topic else {}
        ensure_topic(admin, output, replicas=replicas, config=own if largest > 2**20 else {})
        limits[output] = message_limit(settings_of(admin, output))
    for topic in (topic for topic, limit in limits.items() if limit < LEAST_MESSAGE_BYTES):
        raise UsageError(f"the topic {topic} has max.message.bytes={limits[topic]}. Raise it to {LEAST_MESSAGE_BYTES}")
    return Destination(
        config=config,
        input_topic=settings.topic,
        state_topic=name,
        state_partitions=state.partitions,
        limits=limits,
        transaction_seconds=commit_seconds,
    )


def _state_settings(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """Return the state topic's configuration, and refuse one under which Kafka would delete state."""
    found = settings_of(admin, name)
    if "cleanup.policy" not in found:
        raise UsageError(f"this Kafka user may not read the configuration of {name}. Grant DescribeConfigs on it")
    if (policy := found["cleanup.policy"]) != "compact":
        raise UsageError(
            f"state-topic: {name} has cleanup.policy={policy}, which would delete state. Set it to compact"
        )
    return found
