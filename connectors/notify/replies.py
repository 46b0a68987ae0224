"""Records the HTTP statuses that a service returned to Apprise, whose plugins report only success or failure.

The status shows whether the service is down or the message is bad. The plugins accept no session or hook, but all their
requests go through urllib3, so the statuses are read from its log. That log has no headers, so Retry-After is not
available.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

CONNECTING = re.compile(r"Starting new HTTPS? connection")
ANSWERED = re.compile(r'\S+ "(?P<method>[A-Z]+) .*" (?P<status>\d{3}) ')  # https://host:443 "POST /a HTTP/1.1" 200 2
REDIRECTS_TO_GET = (301, 302, 303)


@dataclass
class Replies:
    """What became of the requests that were made for one message."""

    connections: int = 0
    statuses: list[int] = field(default_factory=list)
    is_diverted: bool = False  # a redirect turned a POST into a GET without the message, which may look like a success

    @property
    def has_unanswered(self) -> bool:
        return self.connections > len(self.statuses)


_current: ContextVar[Replies | None] = ContextVar("replies", default=None)


@contextmanager
def recorded_replies() -> Iterator[Replies]:
    """Record the requests that this thread makes within the `with` block."""
    logger = logging.getLogger("urllib3.connectionpool")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(_record)  # adding it again has no effect
    token = _current.set(replies := Replies())
    try:
        yield replies
    finally:
        _current.reset(token)


def _record(line: logging.LogRecord) -> bool:
    """Take note of a line of urllib3's log, and keep it from every handler, since it quotes a URL."""
    if (replies := _current.get()) is None:
        return False
    if CONNECTING.match(line.getMessage()):
        replies.connections += 1
    elif answered := ANSWERED.match(line.getMessage()):
        replies.statuses.append(status := int(answered["status"]))
        replies.is_diverted |= answered["method"] != "GET" and status in REDIRECTS_TO_GET
    return False
