"""Publishes simulated events to a topic, many in each message."""

from collections.abc import Iterable
from itertools import cycle

from kafka import KafkaProducer

from edgetide.connectors.kafka.clients import open_admin
from edgetide.connectors.kafka.connection import ConnectionOptions
from edgetide.connectors.kafka.errors import BrokerError, translated
from edgetide.connectors.kafka.topics import ensure_topic
from edgetide.connectors.text.writer import as_json_lines
from edgetide.core.graph.events import Events

EVENTS_PER_MESSAGE = 1000


def publish(batches: Iterable[Events], options: ConnectionOptions, key: str | None) -> None:
    """Send the events, creating the topic if it is missing. Without a key, messages go to the partitions in turn."""
    config = options.client_config()
    try:
        with translated():
            with open_admin(config) as admin:
                ensure_topic(admin, options.topic)
            with KafkaProducer(**config, linger_ms=5, batch_size=2**18) as producer:
                partitions = cycle(sorted(producer.partitions_for(options.topic)))
                for batch in batches:
                    messages = (
                        as_json_lines(batch[k : k + EVENTS_PER_MESSAGE])
                        for k in range(0, len(batch), EVENTS_PER_MESSAGE)
                    )
                    where = {"key": key.encode()} if key else {}
                    sent = [
                        producer.send(options.topic, m, **(where or {"partition": next(partitions)})) for m in messages
                    ]
                    for future in sent:
                        future.get()
    except BrokerError as error:
        raise ConnectionError(f"Kafka at {options.brokers} cannot be used ({error}). Check --brokers") from None
