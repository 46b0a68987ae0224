"""Gives alerts their window, and ids that are the same whenever the same events are judged.

A pager merges and closes incidents by their id, so the ids of two monitors must differ even if their networks have the
same name. Nothing but the events tells such monitors apart, so a new id is also made from the latest traffic.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgetide.core.graph.arrays import Strings, filled
from edgetide.core.graph.edges import ends_of
from edgetide.monitor.records import Alert, Status
from edgetide.monitor.stream.snapshot import Snapshot

TRAIL_WINDOWS = 4  # a single window may be nearly empty, as the last one before a feed dies often is


@dataclass
class Trail:
    """A digest of each of the last few windows that had edges."""

    digests: list[str] = field(default_factory=list)

    def add(self, snapshot: Snapshot, ids: Strings, roles: int) -> None:
        """Digest a window's totals and the ends of its busiest edge, which do not depend on the order of its events.

        The totals are rounded, because the last digits of a sum do depend on that.
        """
        if not len(snapshot.edges):
            return
        events = np.rint(filled(snapshot.events))
        busiest = [ids[node // roles].as_py() for node in ends_of(snapshot.edges[events.argmax()])]
        totals = len(events), events.sum(), np.square(events).sum(), snapshot.volume.sum()
        self.digests = [*self.digests, _digest(*busiest, *(f"{total:.8g}" for total in totals))][-TRAIL_WINDOWS:]


@dataclass(frozen=True)
class Stamp:
    """The window that an alert is about."""

    network: str
    start: str
    end: str
    trail: tuple[str, ...] = ()

    def digest(self, *parts: str) -> str:
        """Return the id of an incident that opens in this window. `parts` make it differ from the window's others."""
        return _digest(self.network, self.start, *self.trail, *parts)

    def alert(self, incident: str, status: Status, **content: Any) -> Alert:
        return Alert(
            id=_digest(self.network, self.start, incident, status),
            incident=incident,
            network=self.network,
            status=status,
            window_start=self.start,
            window_end=self.end,
            **content,
        )


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
