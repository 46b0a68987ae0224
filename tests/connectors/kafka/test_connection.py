"""When a connection to the brokers or to a token endpoint must use TLS."""

import pytest

from edgetide.core.errors import UsageError
from tests.services import settings_of


def config_of(words, monkeypatch):
    monkeypatch.setenv("EDGETIDE_SASL_PASSWORD", "secret")
    flags = "run", "--brokers", "127.0.0.1:1", "--sasl-username", "me", "--sasl-mechanism", *words.split()
    return settings_of(flags).kafka.client_config()


@pytest.mark.parametrize(
    ("words", "protocol"),
    [
        ("PLAIN", "SASL_SSL"),
        ("PLAIN --no-tls", "SASL_PLAINTEXT"),
        ("OAUTHBEARER --oauth-token-url https://login.example/token", "SASL_SSL"),
        ("OAUTHBEARER --oauth-token-url http://login.example/token --no-tls", "SASL_PLAINTEXT"),
        ("SCRAM-SHA-512", "SASL_PLAINTEXT"),
        ("SCRAM-SHA-512 --tls", "SASL_SSL"),
    ],
)
def test_a_mechanism_that_sends_its_secret_implies_tls(words, protocol, monkeypatch):
    assert config_of(words, monkeypatch)["security_protocol"] == protocol


def test_a_client_secret_is_not_sent_to_another_machine_over_plain_http(monkeypatch):
    with pytest.raises(UsageError, match="in the clear"):
        config_of("OAUTHBEARER --oauth-token-url http://login.example/token", monkeypatch)
