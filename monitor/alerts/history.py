"""The history that the page shows of a network: a row of figures for each window, and an entry for each incident."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import get_args

import numpy as np

from edgetide.core.arrays import Floats
from edgetide.core.transition import CHANNELS
from edgetide.monitor.alerts.explanation import Explanation
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.records import Alert, State, WindowRecord

STATES: tuple[State, ...] = get_args(State)
COLUMNS = ("start", "end", "state", "formation", "dissolution", "volume", "events", "edges", "baseline_change")
CHUNK = 256  # rows in a chunk of the timeline; a full chunk never changes, so it is saved only once
WINDOWS_KEPT, INCIDENTS_KEPT = 10_240, 200


@dataclass
class Timeline:
    """The figures of recent windows, as chunks of rows with the given COLUMNS, and the latest window's full record."""

    chunks: list[Floats] = field(default_factory=list)
    latest: WindowRecord | None = None

    def add(self, record: WindowRecord, kept: int = WINDOWS_KEPT) -> None:
        """Append a window's row, and drop the oldest chunks so that at most `kept` rows remain.

        The column `baseline_change` is 2 for a new baseline, 1 if transitions were dropped from it, and otherwise 0.
        """
        scores = (record.scores.get(channel, math.nan) for channel in CHANNELS)
        change = 2 if record.new_baseline else bool(record.baseline_dropped)
        times = seconds(record.window_start), seconds(record.window_end)
        row = np.array([[*times, STATES.index(record.state), *scores, record.events, record.edges, change]])
        full = not self.chunks or len(self.chunks[-1]) == CHUNK
        chunks = [*self.chunks, row] if full else [*self.chunks[:-1], np.vstack([self.chunks[-1], row])]
        self.chunks, self.latest = chunks[-(kept // CHUNK) :], record

    def rows(self) -> Floats:
        return np.vstack([np.empty((0, len(COLUMNS))), *self.chunks])


@dataclass(frozen=True)
class IncidentEntry:
    """The course of one incident: its first, latest and resolving alerts, and its number of anomalous windows."""

    page: Alert  # the alert that opened the incident
    explanation: Explanation | None  # of the window that paged
    latest: Alert  # the alert of the last anomalous window
    windows: int = 1
    resolution: Alert | None = None

    def as_dict(self) -> dict[str, object]:
        """Return the incident as the JSON API shows it."""
        detail = {"edges": self.explanation.edges, "recent": self.explanation.recent} if self.explanation else {}
        return {
            "firing": self.page,
            "latest": self.latest,
            "resolved": self.resolution,
            "windows": self.windows,
            **detail,
        }


@dataclass
class IncidentLog:
    """The recent incidents of a network by id, oldest first.

    The dictionary is replaced and never changed in place, so that the page's thread can read while the monitor writes.
    """

    by_incident: dict[str, IncidentEntry] = field(default_factory=dict)

    def add(self, outcome: Outcome, kept: int = INCIDENTS_KEPT) -> None:
        """Record a window's alerts. Beyond `kept` incidents, the oldest resolved one is dropped."""
        for alert in outcome.alerts:
            entries, entry = dict(self.by_incident), self.by_incident.get(alert.incident)
            if entry is None:
                entry = IncidentEntry(page=alert, explanation=outcome.explanations.get(alert.id), latest=alert)
            elif alert.status == "resolved":
                entry = replace(entry, resolution=alert)
            else:
                entry = replace(entry, latest=alert, windows=entry.windows + 1)
            entries[alert.incident] = entry
            if len(entries) > kept:
                del entries[next(key for key, each in entries.items() if each.resolution)]
            self.by_incident = entries


def seconds(label: str) -> float:
    """Convert a window's ISO 8601 label to seconds since the epoch."""
    return datetime.fromisoformat(label).timestamp()
