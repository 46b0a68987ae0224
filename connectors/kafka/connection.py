"""The settings of the connection to the brokers, with TLS and SASL if asked."""

import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, SecretStr, field_validator

from edgetide.connectors.kafka.oauth import ClientCredentials, TokenProvider
from edgetide.connectors.kafka.web_service import Url, crosses_network_in_clear
from edgetide.connectors.options import Options, read_secret
from edgetide.core.errors import UsageError

SEND_THEIR_SECRET = ("PLAIN", "OAUTHBEARER")  # SCRAM only proves that it knows the password


def _topic_name(name: str) -> str:
    if not (name.isascii() and name.translate(str.maketrans("", "", "._-")).isalnum() and len(name) <= 200):
        raise ValueError("use up to 200 letters, digits, dots, dashes and underscores")
    return name


Name = Annotated[str, AfterValidator(_topic_name)]


class ConnectionOptions(Options):
    """Kafka connection"""

    brokers: str | None = Field(default=None, description="Bootstrap servers, as HOST:PORT with commas between them.")
    topic: Name = Field(default="edges", description="Topic of edge events.")
    tls: bool = Field(
        default=False,
        description="Use TLS. Giving any of the TLS files switches it on. So do the SASL mechanisms PLAIN and "
        "OAUTHBEARER, which would otherwise send their secret unencrypted, unless you pass --no-tls.",
    )
    tls_ca: Path | None = Field(
        default=None,
        description="PEM file of the certificate authorities to trust. By default, the system's are trusted.",
    )
    tls_cert: Path | None = Field(default=None, description="PEM file of the client's certificate.")
    tls_key: Path | None = Field(
        default=None, description="PEM file of the client's private key, which must not be encrypted."
    )
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = Field(
        default=None, description="Log in with this SASL mechanism."
    )
    sasl_username: str | None = Field(default=None, description="SASL user, or OAuth client id.")
    sasl_password: SecretStr | None = Field(default=None, description="SASL password, or OAuth client secret.")
    sasl_password_file: Path | None = Field(default=None, description="File that holds the SASL password.")
    oauth_token_url: Url | None = Field(default=None, description="Endpoint that issues tokens for OAUTHBEARER.")
    oauth_scope: str | None = Field(default=None, description="Scope to request from the OAuth token endpoint.")
    oauth_token_file: Path | None = Field(
        default=None,
        description="File that holds an OAuth token, to use instead of a token endpoint. It is read again at each "
        "login.",
    )
    oauth_extension: list[str] = Field(
        default=[], description="A SASL extension as KEY=VALUE, such as a managed cluster's logicalCluster."
    )

    @field_validator("brokers")
    @classmethod
    def _addresses(cls, brokers: str | None) -> str | None:
        for host, _, port in (each.strip().rpartition(":") for each in (brokers or "host:1").split(",")):
            if not host or "/" in host or "@" in host or not port.isdecimal() or not 0 < int(port) < 65536:
                raise ValueError("write HOST:PORT, with commas between several")
        return brokers

    @field_validator("oauth_extension")
    @classmethod
    def _pairs(cls, extensions: list[str]) -> list[str]:
        if not all(re.fullmatch(r"[A-Za-z]+=[ -~]+", each) for each in extensions):
            raise ValueError("write KEY=VALUE, with only letters in the key")
        return extensions

    def web_tls_context(self) -> ssl.SSLContext:
        """Return the TLS context for a token endpoint or a schema registry. It trusts --tls-ca and the system."""
        context = self._tls_context()
        context.load_default_certs()
        return context

    def client_config(self) -> dict[str, Any]:
        """Return the keyword arguments that every kafka-python client is created with."""
        must_hide_secret = self.sasl_mechanism in SEND_THEIR_SECRET and not self._is_tls_refused
        secure = bool(self.tls or self.tls_ca or self.tls_cert or self.tls_key or must_hide_secret)
        config: dict[str, Any] = {
            "bootstrap_servers": [each.strip() for each in (self.brokers or "").split(",")],
            "security_protocol": "SASL_" * bool(self.sasl_mechanism) + ("SSL" if secure else "PLAINTEXT"),
            "bootstrap_timeout_ms": 5000,
            "reconnect_backoff_max_ms": 2000,
        }
        if secure:
            config["ssl_context"] = self._tls_context()
        password = read_secret(self.sasl_password, self.sasl_password_file, "sasl-password-file")
        if self.sasl_mechanism == "OAUTHBEARER":
            config |= {"sasl_mechanism": self.sasl_mechanism, "sasl_oauth_token_provider": self._tokens(password)}
        elif self.oauth_token_url or self.oauth_token_file:
            raise UsageError("an OAuth token is given but not used. Pass --sasl-mechanism OAUTHBEARER")
        elif any(sasl := (self.sasl_mechanism, self.sasl_username, password)):
            if not all(sasl):
                raise UsageError(
                    "SASL needs --sasl-mechanism, --sasl-username, and EDGETIDE_SASL_PASSWORD or --sasl-password-file"
                )
            config |= dict(zip(("sasl_mechanism", "sasl_plain_username", "sasl_plain_password"), sasl, strict=True))
        return config

    @property
    def _is_tls_refused(self) -> bool:
        return "tls" in self.model_fields_set and not self.tls

    def _tokens(self, secret: str | None) -> TokenProvider:
        extensions = dict(each.split("=", 1) for each in self.oauth_extension)
        if self.oauth_token_file:
            return TokenProvider(lambda: read_secret(None, self.oauth_token_file, "oauth-token-file") or "", extensions)
        if not (self.oauth_token_url and self.sasl_username and secret):
            raise UsageError(
                "OAUTHBEARER needs --oauth-token-file, or else --oauth-token-url with the client's id in "
                "--sasl-username and its secret in EDGETIDE_SASL_PASSWORD or --sasl-password-file"
            )
        if crosses_network_in_clear(self.oauth_token_url) and not self._is_tls_refused:
            raise UsageError("--oauth-token-url would get the client's secret in the clear. Use https, or --no-tls")
        fetch = ClientCredentials(
            url=self.oauth_token_url,
            client=self.sasl_username,
            secret=secret,
            scope=self.oauth_scope,
            tls=self.web_tls_context(),
        )
        return TokenProvider(fetch, extensions)

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise UsageError(f"tls-ca, tls-cert or tls-key cannot be loaded ({error}). Pass PEM files") from None
        return context
