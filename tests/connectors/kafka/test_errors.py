"""Which of the client's errors end the process, and that a client which is given up leaves nothing behind."""

import threading

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, errors

from deploy.broker.broker import free_port
from edgetide.connectors.kafka.clients import TransactionalProducer, connected
from edgetide.connectors.kafka.errors import LASTING, BrokerError, translated
from edgetide.connectors.kafka.listener import check_listener
from edgetide.core.errors import UsageError
from tests.services import eventually


@pytest.mark.parametrize("kind", LASTING, ids=lambda kind: kind.__name__)
def test_an_error_that_retrying_cannot_mend_is_refused_even_when_the_client_wraps_it(kind):
    for error in (kind(), errors.KafkaError(f"Cannot execute transactional method: {kind()}")):
        with pytest.raises(UsageError), translated():
            raise error


@pytest.mark.parametrize(
    "error", [errors.NotLeaderForPartitionError(), errors.ProducerFencedError(), errors.KafkaTimeoutError(), OSError()]
)
def test_an_outage_or_a_lost_partition_is_retried(error):
    with pytest.raises(BrokerError), translated():
        raise error


@pytest.mark.parametrize("kind", [KafkaAdminClient, KafkaConsumer, TransactionalProducer])
def test_a_client_that_cannot_connect_leaves_no_thread(kind):
    before = set(threading.enumerate())
    with pytest.raises(errors.KafkaTimeoutError):
        connected(kind, bootstrap_servers=f"127.0.0.1:{free_port()}", bootstrap_timeout_ms=200)
    eventually(lambda: set(threading.enumerate()) <= before, 5)


def test_a_closed_port_is_an_outage_and_not_a_wrong_setting():
    assert check_listener(f"127.0.0.1:{free_port()}", {}) is None
