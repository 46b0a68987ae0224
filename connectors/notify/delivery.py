"""The interface of a receiver, and the error that describes a failed attempt to deliver a message."""

import contextlib
import hashlib
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Any, Protocol

OUTAGES = (408, 429, 502, 503, 504)  # the statuses by which a service or its proxy says that it takes no message now
LONGEST_RETRY_AFTER = 3600.0  # seconds; a wrong clock or a typing error there must not silence a pager for days


class DeliveryError(Exception):
    """A message did not arrive. The text says why, and contains no secret.

    `is_outage` means that the receiver is down, so no other message would have arrived either. `is_refusal` means that
    the receiver will never accept this message. Often neither is known. `retry_after` is the pause, in seconds, that
    the service has asked for.
    """

    def __init__(self, why: str, *, is_outage: bool = False, is_refusal: bool = False, retry_after: float = 0) -> None:
        super().__init__(why)
        self.is_outage, self.is_refusal, self.retry_after = is_outage, is_refusal, retry_after

    @classmethod
    def of_status(cls, status: int, retry_after: str | None = None, is_refusal: bool = False) -> "DeliveryError":
        """Return the error for an HTTP answer with this status and this Retry-After header."""
        seconds = _seconds_to_wait(retry_after or "")
        is_outage = status in OUTAGES or seconds > 0
        why = f"it answered with status {status}"
        return cls(why, is_outage=is_outage, is_refusal=is_refusal and not is_outage, retry_after=seconds)


@dataclass
class Targets:
    """Chooses among the targets of one URL, such as its mailboxes or channels, and records what each of them did.

    A target is named by a digest, since it may be a secret. A service without separate targets leaves this as it is.
    """

    is_wanted: Callable[[str], bool] = lambda _: True
    tried: Counter[str] = field(default_factory=Counter)  # a message that is sent in parts counts once for each
    taken: Counter[str] = field(default_factory=Counter)
    skipped: int = 0

    def choose(self, target: str) -> bool:
        """Return whether to send to a target now, and count it as tried or as skipped."""
        is_wanted = self.is_wanted(target)
        self.tried[target] += is_wanted
        self.skipped += not is_wanted
        return is_wanted

    @property
    def seen(self) -> set[str]:
        return set(self.tried)

    @property
    def failed(self) -> set[str]:
        return set(self.tried - self.taken)

    @property
    def accepted(self) -> set[str]:
        return set(self.taken) - self.failed


class Receiver(Protocol):
    is_program: bool  # a program gets every record, and a person only the opening, rises and end of an incident
    is_pager: bool  # any message would open an alert there, and wake someone
    takes_resolutions: bool  # False for a pager that would wake someone for the end of an incident
    warning: str | None  # what the user should know at start-up

    def send(self, record: dict[str, Any], targets: Targets | None = None) -> None:
        """Deliver a record that has the `url` of its page to all wanted targets, or raise DeliveryError."""


def key_of(secret: str) -> str:
    """Return a name for a receiver, or for one of its targets, that can be stored with the state."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()[:12]


def _seconds_to_wait(header: str) -> float:
    """Read a Retry-After header, which holds either seconds or a date.

    >>> [_seconds_to_wait(text) for text in ("7", "soon", "Wed, 21 Oct 2015 07:28:00 GMT")]
    [7.0, 0.0, 0.0]
    """
    for read in (float, lambda date: parsedate_to_datetime(date).timestamp() - time.time()):
        with contextlib.suppress(ValueError, OverflowError):
            return min(max(0.0, read(header)), LONGEST_RETRY_AFTER)
    return 0.0
