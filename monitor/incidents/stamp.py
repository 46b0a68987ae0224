"""Gives alerts their window, and ids that are the same whenever the same events are judged."""

import hashlib
from dataclasses import dataclass
from typing import Any

from edgetide.monitor.records import Alert, Status


@dataclass(frozen=True)
class Stamp:
    """The window that an alert is about."""

    network: str
    start: str
    end: str

    def digest(self, *parts: str) -> str:
        return hashlib.sha256("\0".join([self.network, self.start, *parts]).encode()).hexdigest()[:16]

    def alert(self, incident: str, status: Status, **content: Any) -> Alert:
        return Alert(
            id=self.digest(incident, status),
            incident=incident,
            network=self.network,
            status=status,
            window_start=self.start,
            window_end=self.end,
            **content,
        )
