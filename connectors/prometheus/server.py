"""Asks a Prometheus for raw samples and for labels. An answer that is not whole counts as no answer."""

import contextlib
import re
import ssl
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from urllib.parse import unquote, urlsplit

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.conversion import MAX_WEIGHT
from edgetide.connectors.http_client import NoAnswer, client_for, read_at_most
from edgetide.connectors.options import read_secret
from edgetide.connectors.prometheus.options import PrometheusOptions
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats, Ints

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")
Labels = dict[str, str]
TIMEOUT_SECONDS = 130  # a little more than Prometheus itself allows a query
MOST_SERIES = 20_000  # whose labels are looked at
TENANT_HEADER = "X-Scope-OrgID"
MOST_BYTES, MOST_ERROR_BYTES = 2**29, 2**20  # in an answer
LOOPBACK = ("localhost", "127.0.0.1", "::1")  # compressing their answers would only cost time
FIXES = {
    400: "Check --query",
    401: "Pass --prometheus-user and --prometheus-password-file, or --prometheus-tenant",
    403: "Check the login's rights, and --prometheus-tenant. Amazon's managed Prometheus needs a proxy that signs",
    404: "Pass the URL that stands before /api/v1/query",
}


class Unanswered(Exception):
    """The server gave no whole answer, and may give one later."""


class TooMuch(Unanswered):
    """A shorter range of time may get an answer, unless the server is under load."""


class Refused(Unanswered):
    """The server refused the request. Unless the same settings have worked before, they are wrong."""


@dataclass(frozen=True)
class Samples:
    """The samples of some series, one series after the other and each in time order."""

    labels: list[Labels]
    series: Ints  # of each sample
    times: Floats
    values: Floats

    @classmethod
    def join(cls, parts: list["Samples"]) -> "Samples":
        firsts = np.cumsum([0, *(len(part.labels) for part in parts)])
        return cls(
            labels=[labels for part in parts for labels in part.labels],
            series=np.concatenate([part.series + first for part, first in zip(parts, firsts, strict=False)]),
            times=np.concatenate([part.times for part in parts]),
            values=np.concatenate([part.values for part in parts]),
        )


NO_SAMPLES = Samples([], np.empty(0, np.int64), np.empty(0), np.empty(0))


class _Series(msgspec.Struct):
    metric: Labels
    values: msgspec.Raw = msgspec.Raw(b"[]")


class _Matrix(msgspec.Struct):
    result: list[_Series]


class _Reply(msgspec.Struct, Generic[T], rename="camel"):
    status: str
    data: T | None = None
    error: str = ""
    warnings: list[str] | None = None  # Thanos, and a remote read, say here which stores did not answer
    is_partial: bool = False  # as VictoriaMetrics says it


class Server:
    def __init__(self, options: PrometheusOptions) -> None:
        parts = urlsplit(options.prometheus or "")
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2], query="", fragment="").geturl().rstrip("/")
        self._options, self._tls = options, _tls_context(options)
        self._url_login = (unquote(parts.username), unquote(parts.password or "")) if parts.username else None
        self._encoding = "identity" if parts.hostname in LOOPBACK else "gzip"
        self._credentials()  # a bad password file should be reported before the first request

    def samples(self, selector: str, start: float, end: float, most_bytes: int = MOST_BYTES) -> Samples:
        """Return the samples from `start` to `end`. Versions differ in whether they include one at the very start.

        An answer that is longer than `most_bytes` is broken off, and raises TooMuch.
        """
        query = {"query": f"{selector}[{max(1, round(1000 * (end - start)))}ms]", "time": f"{end:.3f}"}
        matrix = self._ask("query", query, _Matrix, most_bytes=most_bytes)
        found = [(each.metric, bytes(each.values)) for each in matrix.result]
        lengths = [text.count(b"[") - 1 for _, text in found]
        text = b",".join(text for (_, text), length in zip(found, lengths, strict=True) if length)
        try:
            cells = pc.split_pattern(pa.array([text.translate(None, b'[]" \t\r\n+')], pa.large_string()), ",").values
            times, values = cells[: 2 * sum(lengths)].cast(pa.float64()).to_numpy().reshape(sum(lengths), 2).T
        except (pa.ArrowException, ValueError):
            raise Unanswered("its answer has samples that are no numbers") from None
        is_known = (values >= 0) & (values <= MAX_WEIGHT)
        series = np.repeat(np.arange(len(found)), np.array(lengths, int))
        return Samples([labels for labels, _ in found], series[is_known], times[is_known], values[is_known])

    def alive(self, selector: str, time: float) -> list[Labels]:
        """Return the series that had a recent sample at some time, and had not been marked as stale."""
        return [each.metric for each in self._ask("query", {"query": selector, "time": f"{time:.3f}"}, _Matrix).result]

    def series(self, selector: str, start: float, end: float) -> list[Labels]:
        query = {"match[]": selector, "start": f"{start:.3f}", "end": f"{end:.3f}", "limit": str(MOST_SERIES)}
        return self._ask("series", query, list[Labels], may_be_cut=True)

    def metric_names(self, start: float, end: float) -> list[str]:
        return self._ask("label/__name__/values", {"start": f"{start:.3f}", "end": f"{end:.3f}"}, list[str])

    def _ask(
        self, path: str, query: dict[str, str], kind: type[T], may_be_cut: bool = False, most_bytes: int = MOST_BYTES
    ) -> T:
        body = self._get(f"{self.url}/api/v1/{path}", query, most_bytes)
        if len(body) == most_bytes:
            raise TooMuch("its answer is too long")
        try:
            reply = msgspec.json.decode(body, type=_Reply[kind])  # type: ignore[valid-type]
        except msgspec.MsgspecError:
            if body.lstrip()[:1] in (b"{", b""):
                raise Unanswered("its answer is cut off or malformed") from None
            raise Refused(f"its answer is not that of a Prometheus. {FIXES[404]}") from None
        harmless = ("PromQL ", *(["results truncated"] if may_be_cut else []))
        gaps = [each for each in reply.warnings or () if not each.startswith(harmless)]
        if reply.status != "success" or reply.data is None or reply.is_partial or gaps:
            raise Unanswered(f"its answer is not whole ({(reply.error or '; '.join(gaps) or 'it says so')[:300]})")
        return reply.data

    def _get(self, url: str, query: dict[str, str], most_bytes: int) -> bytes:
        login, token = self._credentials()
        headers = {"Accept-Encoding": self._encoding} | ({"Authorization": f"Bearer {token}"} if token else {})
        if self._options.prometheus_tenant:
            headers[TENANT_HEADER] = self._options.prometheus_tenant.strip()
        hooks = {"request": [self._hide_tenant_from_other_servers]}
        try:
            with (
                client_for(url, self._tls, timeout=TIMEOUT_SECONDS, follow_redirects=True, event_hooks=hooks) as client,
                client.stream("GET", url, params=query, headers=headers, auth=login) as response,
            ):
                if not response.is_success:
                    raise _error_for(response.status_code, read_at_most(response, MOST_ERROR_BYTES))
                return read_at_most(response, most_bytes)
        except NoAnswer as error:
            cause = error.cause
            if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
                raise Refused(f"TLS failed ({cause.reason}). Check --prometheus-ca and --prometheus-cert") from None
            kind = TooMuch if isinstance(cause, TimeoutError) else Unanswered
            raise kind(f"it cannot be reached ({error})") from None

    def _hide_tenant_from_other_servers(self, request: "httpx.Request") -> None:
        """When a redirect leads to another server, httpx drops the login but would pass the tenant on."""
        if request.url.netloc != request.url.join(self.url).netloc:
            request.headers.pop(TENANT_HEADER, None)

    def _credentials(self) -> tuple[tuple[str, str] | None, str | None]:
        """Return a basic login and a bearer token, of which at most one is set. The password file is read each time."""
        options = self._options
        secret = read_secret(options.prometheus_password, options.prometheus_password_file, "prometheus-password-file")
        if login := (options.prometheus_user, secret or "") if options.prometheus_user else self._url_login:
            return login, None
        if secret and not (secret.isascii() and secret.isprintable()):
            raise UsageError("the token of Prometheus is not one line of ASCII. For a password, pass --prometheus-user")
        return None, secret and secret.strip()


def _error_for(status: int, body: bytes) -> Unanswered:
    """Return the error for an answer whose status is no success."""
    why = ""
    with contextlib.suppress(msgspec.MsgspecError):
        why = msgspec.json.decode(body, type=_Reply[Any]).error
    told = f"it answered {status}" + f" ({why[:300]})" * bool(why)
    if status in (413, 422, 504) or (status != 429 and re.search("too many|limit|timed out", why)):
        return TooMuch(told)
    return Refused(f"{told}. {FIXES[status]}") if status in FIXES else Unanswered(told)


def _tls_context(options: PrometheusOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context()
        if options.prometheus_ca:
            context.load_verify_locations(options.prometheus_ca)
        if options.prometheus_cert:
            context.load_cert_chain(options.prometheus_cert, options.prometheus_key, password="")
    except OSError as error:
        raise UsageError(f"prometheus-ca, -cert or -key cannot be loaded ({error}). Pass PEM files") from None
    return context
