"""The settings of reading from Prometheus."""

import contextlib
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from edgetide.connectors.durations import Duration
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.options import Options, flag_of
from edgetide.connectors.prometheus.presets import Name, with_preset
from edgetide.core.errors import UsageError

SELECTOR = re.compile(
    r"""\s*(?P<name>[A-Za-z_:][\w:]*)?\s*(\{("(\\.|[^"\\])*"|'(\\.|[^'\\])*'|`[^`]*`|[^"'`{}])*\})?\s*"""
)
QUERIES = ("query", "weight_query", "failed_query")
# The flags that name a column, each with what takes its place.
OF_FILES = {"weight": "--weight-query", "count": "--query", "time": "--since", "where": "a selector in --query"}


class PrometheusOptions(Options):
    """Prometheus as input"""

    prometheus: str | None = Field(
        default=None,
        description="URL of a Prometheus, or any server with its API, to read edges from. --src, --dst, --type and "
        "--failed then name labels. In --src and --dst, a+b joins two labels, and a|b uses b where a is empty or "
        "unknown.",
    )
    preset: Name | None = Field(
        default=None,
        description="Use the counters and labels of a known exporter. Any setting that you give overrides the "
        "preset's.",
    )
    query: str | None = Field(default=None, description='Counter of events, such as calls_total{namespace="shop"}.')
    weight_query: str | None = Field(
        default=None, description="Counter of the events' summed weight, such as the _sum of a histogram of durations."
    )
    failed_query: str | None = Field(
        default=None, description="Counter of the events that failed, for when no label of --query shows failures."
    )
    since: str = Field(
        default="7d", description="How much history to read. If `run` has a state, it goes on from there instead."
    )
    prometheus_user: str | None = Field(default=None, description="User name for basic authentication.")
    prometheus_password: SecretStr | None = Field(
        default=None, description="Password for basic authentication. Without a user, it is sent as a bearer token."
    )
    prometheus_password_file: Path | None = Field(
        default=None, description="File that holds the password or token. It is read for each request."
    )
    prometheus_tenant: str | None = Field(default=None, description="Tenant of Mimir or Cortex, for X-Scope-OrgID.")
    prometheus_ca: Path | None = Field(default=None, description="PEM file of further authorities to trust.")
    prometheus_cert: Path | None = Field(default=None, description="PEM file of a client certificate, for mutual TLS.")
    prometheus_key: Path | None = Field(
        default=None, description="PEM file of the client's private key, if the certificate's file does not include it."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in with_preset(given).items() if key in cls.model_fields or key in given}

    @field_validator("prometheus")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        with contextlib.suppress(ValueError):  # its text would quote a part of the URL, which may be a password
            parts = urlsplit(url or "")
            if url is None or (parts.scheme in ("http", "https") and parts.hostname and parts.port != 0):
                return url
        raise ValueError("write http://HOST:PORT or https://HOST/PATH")

    @field_validator(*QUERIES)
    @classmethod
    def _selector(cls, query: str | None) -> str | None:
        if query and not SELECTOR.fullmatch(query):
            raise ValueError("give a counter's name, with any labels in braces. Edgetide takes the increases and sums")
        return query and query.strip()

    @field_validator("since")
    @classmethod
    def _duration(cls, text: str) -> str:
        Duration.parse(text)
        return text

    @field_validator("prometheus_tenant")
    @classmethod
    def _fits_a_header(cls, tenant: str | None) -> str | None:
        if tenant and not (tenant.isascii() and tenant.isprintable()):
            raise ValueError("use printable ASCII")
        return tenant


class CounterOptions(PrometheusOptions, InputOptions):
    """All that says what to read"""

    def check_source(self, has_other: bool, others: str) -> None:
        """Raise UsageError unless there is exactly one source, and the settings fit it."""
        if bool(self.prometheus) == has_other:
            raise UsageError(f"pass either {others} or --prometheus URL")
        if has_other and (name := next((name for name in (*QUERIES, "preset") if getattr(self, name)), None)):
            raise UsageError(
                f"{flag_of('preset' if self.preset else name)} needs --prometheus URL, in place of {others}"
            )
        if not has_other and (name := next((name for name in OF_FILES if getattr(self, name)), None)):
            raise UsageError(f"--{name} names a column, and Prometheus has none. Pass {OF_FILES[name]}")
