"""Shows what a service answered to Apprise, whose plugins return only success or failure.

They all call the `requests` library and take no session or hook, so its one entry point is wrapped. The wrapper changes
nothing, and records only within `watched_replies` on the same thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import requests

from edgetide.connectors.notify.delivery import DeliveryError


@dataclass
class Replies:
    count: int = 0  # of the requests that were made
    failures: list[DeliveryError] = field(default_factory=list)
    is_diverted: bool = False  # a redirect turned a POST into a GET without the message, which may look like a success


_WATCHED: ContextVar[Replies | None] = ContextVar("replies", default=None)
_request = requests.Session.request


@contextmanager
def watched_replies() -> Iterator[Replies]:
    token = _WATCHED.set(replies := Replies())
    try:
        yield replies
    finally:
        _WATCHED.reset(token)


def _watched_request(session: requests.Session, method: str, *more: Any, **options: Any) -> requests.Response:
    replies = _WATCHED.get() or Replies()
    replies.count += 1
    try:
        reply = _request(session, method, *more, **options)
    except requests.RequestException as error:
        replies.failures.append(DeliveryError(f"it could not be reached ({type(error).__name__})", is_outage=True))
        raise
    if reply.request.method == "GET" != method.upper():
        replies.is_diverted = True
    elif reply.status_code >= 300:
        replies.failures.append(DeliveryError.of_status(reply.status_code, reply.headers.get("Retry-After")))
    return reply


requests.Session.request = _watched_request  # type: ignore[assignment]
