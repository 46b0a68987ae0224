"""Opens and closes kafka-python's clients so that no call hangs for ever, and no failure leaves a thread behind."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient

from edgetide.connectors.kafka.errors import OLDEST_BROKER, BrokerError, is_permanent, translated
from edgetide.connectors.kafka.listener import check_listener
from edgetide.core.errors import UsageError

T = TypeVar("T")


def call_with_deadline(
    call: Callable[[], T], keep_waiting: Callable[[], bool], discard: Callable[[T], None] | None = None
) -> T:
    """Run a call that may block while a broker is down, and raise BrokerError once `keep_waiting` returns False.

    The call goes on in its own thread. If it returns after it was given up, its result is passed to `discard`.
    """
    result: Future[T] = Future()

    def work() -> None:
        try:
            with translated():
                result.set_result(call())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([result], timeout=0.1).done:
        if not keep_waiting():
            result.add_done_callback(lambda done: discard(done.result()) if discard and not done.exception() else None)
            raise BrokerError("the broker did not answer in time")
    return result.result()


def open_client(kind: Callable[..., T], **config: Any) -> T:
    """Create a client that never creates a topic by asking for it.

    kafka-python ignores its own setting for that. It also leaves the sockets and the thread of a client that failed to
    connect, so they are closed here.
    """
    with ExitStack() as on_failure:

        def network_client(**own: Any) -> KafkaNetClient:
            made = KafkaNetClient(**own)
            made._manager.cluster.config["allow_auto_create_topics"] = False
            on_failure.callback(made.close)
            return made

        client = kind(**config, kafka_client=network_client)
        on_failure.pop_all()
    return client


def open_admin(config: dict[str, Any], **more: Any) -> KafkaAdminClient:
    """Open an admin client, and raise the true cause if the brokers cannot be used with this configuration.

    While it bootstraps, the client only logs a refusal and then times out, so the cause is taken from its log, or else
    from asking the brokers' ports what they expect.
    """
    refusals: list[BaseException] = []

    def note(record: logging.LogRecord) -> bool:
        refusals.extend(each for each in record.args or () if isinstance(each, Exception) and is_permanent(each))
        return True

    if tokens := config.get("sasl_oauth_token_provider"):
        tokens.token()  # the client would hide an error in this
    logger = logging.getLogger("kafka.net.connection")
    logger.addFilter(note)
    try:
        admin = open_client(KafkaAdminClient, **config, **more)
    except errors.KafkaTimeoutError as error:
        for address in config["bootstrap_servers"]:
            check_listener(address, config)
        raise (refusals[0] if refusals else error) from None
    finally:
        logger.removeFilter(note)
    if (version := admin._manager.broker_version) < OLDEST_BROKER:
        admin.close()
        found, needed = (".".join(map(str, each)) for each in (version, OLDEST_BROKER))
        raise UsageError(
            f"the broker runs Kafka {found}, which cannot keep alerts from doubling. Use {needed} or later"
        )
    return admin


class TransactionalProducer(KafkaProducer):  # type: ignore[misc]
    """A producer that can be given up at any moment.

    kafka-python's producer waits without a limit for the end of a transaction. Its `close` first flushes, and if that
    fails, the producer is left running with all that it has not sent.
    """

    _is_abandoned = False

    def send_offsets_to_transaction(self, offsets: Any, group_metadata: Any) -> None:
        self._await(self._transaction_manager.send_offsets_to_transaction(offsets, group_metadata))

    def commit_transaction(self) -> None:
        self._await(self._transaction_manager.begin_commit())

    def abandon(self) -> None:
        """Stop at once, and fail whatever is waiting. The next producer with this id aborts an open transaction."""
        self._is_abandoned = True
        self._sender.force_close()
        with suppress(errors.KafkaError):
            self.close(timeout=5)

    def _await(self, result: Any) -> None:
        self._sender.wakeup()
        while not result.wait(timeout_ms=200):
            if self._is_abandoned:
                raise errors.Cancelled
