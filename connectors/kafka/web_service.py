"""Asks an HTTP service for JSON, as the token endpoint of OAuth and the schema registry need."""

import contextlib
import ipaddress
import ssl
from typing import Annotated, Any
from urllib.parse import urlsplit

import msgspec
from pydantic import AfterValidator

from edgetide.connectors.http_client import client_for, read_at_most

TIMEOUT_SECONDS = 5
MAX_BYTES = 2**22


class ServiceDown(ConnectionError):
    """A service gave no usable answer, and may give one later. The text names the service."""


def _web_address(url: str) -> str:
    with contextlib.suppress(ValueError):  # its text would quote a part of the URL, which may be a password
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc:
            return url
    raise ValueError("write http://HOST/PATH or https://HOST/PATH, without a user or a password")


Url = Annotated[str, AfterValidator(_web_address)]


def crosses_network_in_clear(url: str) -> bool:
    """Return whether a URL is plain HTTP to another machine.

    >>> [crosses_network_in_clear(url) for url in ("http://idp/token", "https://idp/token", "http://[::1]:80/token")]
    [True, False, False]
    """
    parts = urlsplit(url)
    try:
        is_local = ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        is_local = parts.hostname == "localhost"
    return parts.scheme == "http" and not is_local


def fetch_json(
    url: str, login: tuple[str, str] | None, tls: ssl.SSLContext | None, form: dict[str, str] | None = None
) -> tuple[int, dict[str, Any]]:
    """Get a URL, or post `form` to it, and return the status and the JSON object of the answer. Raises NoAnswer.

    The object is empty if the answer is anything else, or is too long. The login does not follow a redirect to another
    server.
    """
    with (
        client_for(url, tls, timeout=TIMEOUT_SECONDS, auth=login, follow_redirects=True) as client,
        client.stream("POST" if form else "GET", url, data=form, headers={"Accept-Encoding": "identity"}) as response,
    ):
        body = read_at_most(response, MAX_BYTES)
    try:
        return response.status_code, msgspec.json.decode(body, type=dict[str, Any])
    except (msgspec.MsgspecError, UnicodeError):
        return response.status_code, {}
