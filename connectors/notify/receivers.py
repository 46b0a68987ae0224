"""The receivers that --notify names. Their URLs hold secrets, so no error, log line or metric ever shows one."""

import base64
import hashlib
import logging
import urllib.error
import urllib.parse
import urllib.request
from http.client import HTTPException
from typing import Any, Protocol

import msgspec

from edgetide.connectors.notify.messages import as_message, without_markup
from edgetide.core.errors import UsageError

SECONDS = 10  # that a receiver may take to answer
LITERAL = ("mailto", "pagerduty", "json", "form", "xml")  # the services that are known to read nothing into a text
REFUSALS = (400, 413, 415, 422)  # the statuses that blame the message, which would be refused again


class DeliveryError(Exception):
    """A message did not arrive. The text says why, and has no secret."""

    def __init__(self, why: str, is_refusal: bool = False) -> None:
        super().__init__(why)
        self.is_refusal = is_refusal


class Receiver(Protocol):
    is_program: bool  # it wants every record, where a person wants the start and the end of an incident

    def send(self, record: dict[str, Any]) -> None:
        """Deliver a record that has the `url` of its page, or raise DeliveryError."""


def receiver_for(url: str, label: str) -> Receiver:
    """Return the receiver at a URL. Raises UsageError, which calls it by its `label`."""
    try:
        return Webhook(url) if scheme_of(url) in ("http", "https") else AppriseService(url)
    except ValueError as error:
        why = str(error) if isinstance(error, UsageError) else "it is not a valid URL. Write http://HOST/PATH"
        raise UsageError(f"--notify, receiver {label}: {why}") from None


def scheme_of(url: str) -> str:
    scheme, found, _ = url.partition("://")
    return scheme.lower() if found and scheme.isalnum() and len(scheme) <= 20 else "unknown"


def key_of(url: str) -> str:
    """Return a name for a receiver that can be stored with the state."""
    return hashlib.sha256(url.encode(errors="replace")).hexdigest()[:12]


class Webhook:
    is_program = True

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

    def send(self, record: dict[str, Any]) -> None:
        request = urllib.request.Request(self._url, msgspec.json.encode(record), self._headers)
        try:
            self._opener.open(request, timeout=SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise DeliveryError(f"it answered with status {error.code}", error.code in REFUSALS) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise DeliveryError(getattr(cause, "strerror", None) or type(cause).__name__) from None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET without the record, and yet look like a success."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class AppriseService:
    is_program = False

    def __init__(self, url: str) -> None:
        try:
            import apprise  # an extra, and slow to import
        except ImportError:
            raise UsageError("only http and https work without Apprise. Run: pip install 'edgetide[notify]'") from None
        for name in ("apprise", "urllib3", "requests"):  # their lines quote URLs
            logging.getLogger(name).propagate, logging.getLogger(name).handlers = False, [logging.NullHandler()]
        self._apprise, self._url = apprise, url
        self._asset = apprise.AppriseAsset(app_id="Edgetide", app_desc="Edgetide", async_mode=False)
        if not apprise.Apprise(asset=self._asset).add(url):
            raise UsageError("Apprise does not know this URL. Check it against that service's page in Apprise's manual")

    def send(self, record: dict[str, Any]) -> None:
        services = self._apprise.Apprise(self._for_incident(record), asset=self._asset)
        title, body, kind = as_message(record)
        if scheme_of(self._url).removesuffix("s") not in LITERAL:
            title, body = without_markup(title), without_markup(body)
        if not services.notify(body, title, kind, body_format="text"):
            raise DeliveryError("the service did not accept it, or could not be reached")

    def _for_incident(self, record: dict[str, Any]) -> str:
        """PagerDuty has to be told which of its incidents a resolution ends. What the user's URL sets comes first."""
        if scheme_of(self._url) != "pagerduty":
            return self._url
        base, _, query = self._url.partition("?")
        ours = {"action": "map", "dedup": record.get("incident", record["id"]), "click": record["url"]}
        given = urllib.parse.parse_qs(query)
        added = urllib.parse.urlencode({name: value for name, value in ours.items() if name not in given})
        return f"{base}?{'&'.join(filter(None, (query, added)))}"
