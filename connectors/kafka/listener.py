"""Finds out what a broker's port expects, to explain why the client could not connect to it.

With the wrong choice of TLS or SASL, a broker only closes the connection, which the client cannot tell from an outage.
A SASL handshake for no mechanism needs no credentials, and its answer shows which kind of listener this is.
"""

import socket
import ssl
import struct
from contextlib import suppress
from typing import Any

from kafka import errors
from kafka.protocol.parser import KafkaProtocol
from kafka.protocol.sasl import SaslHandshakeRequest

from edgetide.connectors.kafka.errors import untrusted_certificate
from edgetide.core.errors import UsageError

TIMEOUT_SECONDS = 2.0
MAX_BYTES = 4096
EXPECTED_ERRORS = (errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)  # with SASL, and without it


def check_listener(address: str, config: dict[str, Any]) -> None:
    """Raise UsageError if the port at `address` answers, but not to a client with this configuration."""
    context, mechanism = config.get("ssl_context"), config.get("sasl_mechanism")
    try:
        offered = _offered_mechanisms(address, context)
    except ssl.SSLCertVerificationError as error:
        raise untrusted_certificate(error) from None
    except OSError as error:
        _check_tls(address, context, error)
        return
    if offered and mechanism not in offered:
        fix = f"Pass --sasl-mechanism {' or '.join(offered)}, with its credentials"
        raise UsageError(f"{address} {f'does not offer {mechanism}' if mechanism else 'needs a SASL login'}. {fix}")
    if mechanism and not offered:
        raise UsageError(f"{address} takes no SASL login. Drop --sasl-mechanism, or use the broker's SASL port")


def _check_tls(address: str, context: ssl.SSLContext | None, error: OSError) -> None:
    if context and "ALERT" in str(error) and ("CERTIFICATE" in str(error) or "UNKNOWN_CA" in str(error)):
        raise UsageError(f"{address} needs a client certificate that it trusts. Check --tls-cert and --tls-key")
    if context and _answers_without_tls(address):
        raise UsageError(f"{address} does not use TLS. Use the broker's TLS port, or pass --no-tls and no TLS files")
    if not context and _answers_with_tls(address):
        raise UsageError(f"{address} uses TLS. Pass --tls, or --tls-ca with the authority that signed its certificate")


def _answers_without_tls(address: str) -> bool:
    try:
        _offered_mechanisms(address, None)
    except OSError:
        return False
    return True


def _answers_with_tls(address: str) -> bool:
    """Return whether the port uses TLS. It does even if its certificate cannot be verified."""
    try:
        _connect(address, ssl.create_default_context()).close()
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError)
    return True


def _connect(address: str, context: ssl.SSLContext | None) -> socket.socket:
    host, _, port = address.rpartition(":")
    plain = socket.create_connection((host.strip("[]"), int(port)), TIMEOUT_SECONDS)
    return context.wrap_socket(plain, server_hostname=host.strip("[]")) if context else plain


def _offered_mechanisms(address: str, context: ssl.SSLContext | None) -> list[str]:
    """Return a listener's SASL mechanisms, which are none if it takes no login. Raises OSError without an answer."""
    protocol = KafkaProtocol(receive_message_max_bytes=MAX_BYTES)
    protocol.send_request(SaslHandshakeRequest(mechanism="", version=1))
    replies: list[Any] = []
    with _connect(address, context) as connection, suppress(errors.KafkaError, struct.error):
        connection.sendall(protocol.send_bytes())
        while not replies and (received := connection.recv(MAX_BYTES)):
            if received.startswith(b"HTTP/"):
                raise UsageError(f"{address} is a web server, and not a Kafka broker. Check --brokers")
            replies = [reply for _, reply in protocol.receive_bytes(received)]
    if not replies or errors.for_code(replies[0].error_code) not in EXPECTED_ERRORS:
        raise ConnectionError("no answer from Kafka")
    return list(replies[0].mechanisms)
