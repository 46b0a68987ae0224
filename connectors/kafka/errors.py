"""Sorts the client's errors into those that retrying may mend, and those that need a change by the operator."""

import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from edgetide.core.errors import Interruption, UsageError

OLDEST_BROKER = (2, 5)  # the first that fences a transaction by its consumer group's generation
_TOO_OLD = (
    f"the broker is too old, or is a controller. Pass --brokers of Kafka {OLDEST_BROKER[0]}.{OLDEST_BROKER[1]} or later"
)
_TOO_LARGE = "a record is larger than its topic allows. Raise max.message.bytes on the alerts and state topics"
_BAD_TOPIC = "the cluster does not allow a topic that the monitor needs. Create it yourself, or pass --replication"

# What each error that retrying cannot mend means here, and its fix. Any other error is retried.
PERMANENT_ERRORS: dict[type[Exception], str] = {
    errors.SaslAuthenticationFailedError: "the broker refused the login. Check the SASL user, password or token",
    errors.UnsupportedSaslMechanismError: "the broker does not offer this SASL mechanism. Change --sasl-mechanism",
    errors.IllegalSaslStateError: "this listener takes no SASL login. Drop --sasl-mechanism, or use the SASL port",
    errors.TopicAuthorizationFailedError: "this user lacks a right on a topic. "
    "Grant Read on the input and state topics, and Write on the state and output topics",
    errors.GroupAuthorizationFailedError: "this user may not use the consumer group. Grant Read on it, or pass --group",
    errors.TransactionalIdAuthorizationFailedError: "this user may not use transactions. "
    "Grant Write on the transactional ids that start with the state topic's name",
    errors.ClusterAuthorizationFailedError: "this user lacks a right on the cluster. Grant IdempotentWrite on it",
    errors.UnsupportedCodecError: "a topic uses a compression codec that is not installed. "
    "Install the packages lz4, python-snappy and zstandard",
    errors.UnsupportedCompressionTypeError: "the broker cannot serve a topic's compression codec. Upgrade the broker",
    errors.MessageSizeTooLargeError: _TOO_LARGE,
    errors.RecordListTooLargeError: "a batch is larger than a topic's segments. Raise segment.bytes on that topic",
    errors.InvalidRecordError: "a topic refused a record. Set cleanup.policy=delete on the dead-letter topic, "
    "and turn off schema validation on the monitor's topics",
    errors.InvalidTimestampError: "a topic refused a record's timestamp. Set this machine's clock right",
    errors.InvalidReplicationFactorError: "the cluster has too few brokers for a new topic. Pass a lower --replication",
    errors.InvalidPartitionsError: _BAD_TOPIC,
    errors.InvalidConfigurationError: _BAD_TOPIC,
    errors.PolicyViolationError: _BAD_TOPIC,
    errors.InvalidTopicError: "the broker does not accept a topic's name. Pass another",
    errors.InvalidGroupIdError: "the broker does not accept the group's name. Pass another --group",
    errors.InconsistentGroupProtocolError: "the consumer group is in use by another program, or by a worker with "
    "another --keyed. Pass another --group",
    errors.InvalidSessionTimeoutError: "the broker does not allow this session timeout. Pass a --session-timeout "
    "between its group.min.session.timeout.ms and group.max.session.timeout.ms",
    errors.InvalidTransactionTimeoutError: "the broker does not allow transactions this long. "
    "Pass a --stuck-after of at most five times its transaction.max.timeout.ms",
    errors.UnsupportedVersionError: _TOO_OLD,
    errors.IncompatibleBrokerVersion: _TOO_OLD,
    errors.UnsupportedForMessageFormatError: "a topic's message format is too old for transactions. Raise it",
    errors.KafkaConfigurationError: "the client refused its settings. Check --session-timeout and --stuck-after",
}


class BrokerError(Interruption):
    """The brokers are unavailable, or this worker has lost its partitions. It should start over from saved state."""


@contextmanager
def translated() -> Iterator[None]:
    """Turn the client's errors into UsageError if retrying cannot help, and into BrokerError otherwise."""
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        raise untrusted_certificate(error) from None
    except (errors.KafkaError, OSError) as error:
        if advice := _advice(error):
            raise UsageError(f"Kafka: {advice} ({error})") from None
        raise BrokerError(str(error) or type(error).__name__) from error


def is_permanent(error: object) -> bool:
    return isinstance(error, ssl.SSLCertVerificationError) or (isinstance(error, Exception) and bool(_advice(error)))


def untrusted_certificate(error: ssl.SSLCertVerificationError) -> UsageError:
    return UsageError(f"the broker's certificate is not trusted ({error.verify_message}). Check --tls-ca and --brokers")


def _advice(error: Exception) -> str | None:
    """Return the fix for an error that retrying cannot mend, and None for any other.

    The client often wraps an error in a plain KafkaError, so the name of the error is also looked for in the text.
    """
    named = set(re.findall(r"\w+", str(error)))
    return next(
        (text for kind, text in PERMANENT_ERRORS.items() if isinstance(error, kind) or kind.__name__ in named), None
    )
