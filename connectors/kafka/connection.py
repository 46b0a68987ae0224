"""Connects to the brokers, with TLS and SASL if asked, and keeps calls to them from hanging."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from kafka import KafkaAdminClient, errors
from pydantic import AfterValidator, Field, SecretStr, field_validator

from edgetide.connectors.options import Options, read_secret
from edgetide.core.errors import UsageError

T = TypeVar("T")
REFUSALS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError, errors.AuthorizationError)


def _topic_name(name: str) -> str:
    if not (name.isascii() and name.translate(str.maketrans("", "", "._-")).isalnum() and len(name) <= 200):
        raise ValueError("use up to 200 letters, digits, dots, dashes and underscores")
    return name


Name = Annotated[str, AfterValidator(_topic_name)]


class BrokerError(Exception):
    """The brokers are unavailable, or this worker has lost its partitions. It should start over from saved state."""


class ConnectionOptions(Options):
    """Kafka connection"""

    brokers: str | None = Field(default=None, description="Bootstrap servers, as HOST:PORT with commas between them.")
    topic: Name = Field(default="edges", description="Topic of edge events.")
    tls: bool = Field(default=False, description="Use TLS. Any of the TLS files implies it.")
    tls_ca: Path | None = Field(default=None, description="PEM file of the authorities to trust. Unset: the system's.")
    tls_cert: Path | None = Field(default=None, description="PEM file of the client's certificate.")
    tls_key: Path | None = Field(default=None, description="PEM file of its key, unencrypted.")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(
        default=None, description="Use SASL."
    )
    sasl_username: str | None = Field(default=None, description="SASL user.")
    sasl_password: SecretStr | None = Field(default=None, description="SASL password.")
    sasl_password_file: Path | None = Field(default=None, description="File that holds the SASL password.")

    @field_validator("brokers")
    @classmethod
    def _addresses(cls, brokers: str | None) -> str | None:
        for host, _, port in (each.strip().rpartition(":") for each in (brokers or "host:1").split(",")):
            if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
                raise ValueError("write HOST:PORT, with commas between several")
        return brokers

    def client_config(self) -> dict[str, Any]:
        """Return the keyword arguments that every kafka-python client is created with."""
        secure = bool(self.tls or self.tls_ca or self.tls_cert)
        config: dict[str, Any] = {
            "bootstrap_servers": [each.strip() for each in (self.brokers or "").split(",")],
            "security_protocol": "SASL_" * bool(self.sasl_mechanism) + ("SSL" if secure else "PLAINTEXT"),
            "bootstrap_timeout_ms": 5000,
            "reconnect_backoff_max_ms": 2000,
        }
        if secure:
            config["ssl_context"] = self._tls_context()
        password = read_secret(self.sasl_password, self.sasl_password_file, "sasl-password-file")
        if any(sasl := (self.sasl_mechanism, self.sasl_username, password)):
            if not all(sasl):
                raise UsageError(
                    "SASL needs --sasl-mechanism, --sasl-username, and EDGETIDE_SASL_PASSWORD or --sasl-password-file"
                )
            config |= dict(zip(("sasl_mechanism", "sasl_plain_username", "sasl_plain_password"), sasl, strict=True))
        return config

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise UsageError(f"tls-ca, tls-cert or tls-key cannot be loaded ({error}). Pass PEM files") from None
        return context


@contextmanager
def translated() -> Iterator[None]:
    """Turn the client's errors into UsageError if retrying cannot help, and into BrokerError otherwise."""
    try:
        yield
    except REFUSALS as error:
        raise UsageError(f"the broker refused us ({error}). Check the SASL settings and this user's ACLs") from None
    except ssl.SSLCertVerificationError as error:
        raise UsageError(f"the broker's certificate is not trusted ({error.verify_message}). Check --tls-ca") from None
    except (errors.KafkaError, OSError) as error:
        raise BrokerError(str(error) or type(error).__name__) from error


def bounded(call: Callable[[], T], keep_waiting: Callable[[], bool]) -> T:
    """Run a call that may block for as long as a broker is down, and give it up when `keep_waiting` says so."""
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
            raise BrokerError("the broker did not answer in time")
    return result.result()


def open_admin(config: dict[str, Any]) -> KafkaAdminClient:
    """Open an admin client, and raise the true cause if the broker refuses the login or the certificate is bad.

    While it bootstraps, the client only logs such a refusal and then times out, so the cause is taken from its log.
    """
    refusals: list[BaseException] = []

    def note(record: logging.LogRecord) -> bool:
        refusals.extend(
            each for each in record.args or () if isinstance(each, (*REFUSALS, ssl.SSLCertVerificationError))
        )
        return True

    logger = logging.getLogger("kafka.net.connection")
    logger.addFilter(note)
    try:
        return KafkaAdminClient(**config)
    except errors.KafkaTimeoutError as error:
        raise (refusals[0] if refusals else error) from None
    finally:
        logger.removeFilter(note)


def ensure_topic(admin: KafkaAdminClient, name: str, partitions: int, config: dict[str, str] | None = None) -> None:
    """Create a topic, with the broker's default replication, unless it exists."""
    if name not in admin.list_topics():
        wanted = {name: {"num_partitions": partitions, "configs": config or {}}}
        with suppress(errors.TopicAlreadyExistsError):
            admin.create_topics(wanted, wait_for_metadata=True)
