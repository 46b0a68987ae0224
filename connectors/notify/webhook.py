"""Posts each record as JSON to an http:// or https:// URL."""

import base64
import urllib.error
import urllib.parse
import urllib.request
from http.client import HTTPException
from typing import Any

import msgspec

from edgetide.connectors.notify.delivery import DeliveryError, Targets

SECONDS = 10  # that a receiver may take to answer
REFUSALS = (400, 413, 415, 422)  # the statuses that blame the message, which would be refused again


class Webhook:
    is_program = takes_resolutions = True
    warning: str | None = None

    def __init__(self, url: str) -> None:
        parts = urllib.parse.urlsplit(url)
        if not parts.hostname or parts.port == 0 or not url.isascii() or not url.isprintable() or " " in url:
            raise ValueError(url)
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "Edgetide"}
        if parts.username:
            login = urllib.parse.unquote(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def send(self, record: dict[str, Any], targets: Targets | None = None) -> None:
        request = urllib.request.Request(self._url, msgspec.json.encode(record), self._headers)
        try:
            self._opener.open(request, timeout=SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise DeliveryError.of_status(error.code, error.headers["Retry-After"], error.code in REFUSALS) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise DeliveryError(getattr(cause, "strerror", None) or type(cause).__name__, is_outage=True) from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET without the record, and yet look like a success."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None
