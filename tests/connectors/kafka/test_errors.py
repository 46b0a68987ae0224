"""Which of the client's errors end the process, and that a client which is given up leaves nothing behind."""

import contextlib
import socketserver
import threading

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, errors

from deploy.broker.broker import free_port
from edgetide.connectors.kafka.clients import TransactionalProducer, open_client
from edgetide.connectors.kafka.errors import PERMANENT_ERRORS, BrokerError, translated
from edgetide.connectors.kafka.listener import check_listener
from edgetide.core.errors import UsageError
from tests.services import eventually


@pytest.mark.parametrize("kind", PERMANENT_ERRORS, ids=lambda kind: kind.__name__)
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
        open_client(kind, bootstrap_servers=f"127.0.0.1:{free_port()}", bootstrap_timeout_ms=200)
    eventually(lambda: set(threading.enumerate()) <= before, 5)


def test_a_closed_port_is_an_outage_and_not_a_wrong_setting():
    assert check_listener(f"127.0.0.1:{free_port()}", {}) is None


@pytest.mark.parametrize("answer", [b"", b"SSH-2.0-OpenSSH\r\n", b"\0\0\0\2ab", b"\0\0\0\6\0\0\0\1ab", b"HTTP/1.1 400"])
def test_of_the_ports_that_do_not_speak_kafka_only_a_web_server_is_refused(answer):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(4096)
            self.request.sendall(answer)

    is_web = answer.startswith(b"HTTP")
    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        with pytest.raises(UsageError, match="web server") if is_web else contextlib.nullcontext():
            check_listener(f"127.0.0.1:{server.server_address[1]}", {})
        server.shutdown()
