"""Posts each record as JSON to an http:// or https:// URL."""

from typing import Any
from urllib.parse import urlsplit

import msgspec

from edgetide.connectors.http_client import NoAnswer, client_for
from edgetide.connectors.notify.delivery import DeliveryError, Targets

TIMEOUT_SECONDS = 10
HEADERS = {"Content-Type": "application/json", "User-Agent": "Edgetide"}
REFUSALS = (400, 413, 415, 422)  # the statuses that blame the message, which would be refused again


class Webhook:
    is_program = takes_resolutions = True
    is_pager = False
    warning: str | None = None

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or not url.isascii() or not url.isprintable() or " " in url:
            raise ValueError(url)
        self._url = url

    def send(self, record: dict[str, Any], targets: Targets | None = None) -> None:
        """Post the record, with any login in the URL as basic authentication. The answer's body is not read.

        A redirect is not followed. It could turn the POST into a GET without the record, and yet look like a success.
        """
        try:
            with (
                client_for(self._url, timeout=TIMEOUT_SECONDS, headers=HEADERS) as client,
                client.stream("POST", self._url, content=msgspec.json.encode(record)) as response,
            ):
                status, retry_after = response.status_code, response.headers.get("Retry-After")
        except NoAnswer as error:
            raise DeliveryError(str(error), is_outage=True) from None
        if not response.is_success:
            raise DeliveryError.of_status(status, retry_after, is_refusal=status in REFUSALS)
