"""What the page shows of a network: a row of figures for each window, and the story of each incident."""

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
CHUNK = 256  # rows; full chunks never change, so they are saved once
WINDOWS_KEPT, STORIES_KEPT = 10_240, 200


@dataclass
class Timeline:
    chunks: list[Floats] = field(default_factory=list)
    latest: WindowRecord | None = None

    def add(self, record: WindowRecord, kept: int = WINDOWS_KEPT) -> None:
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
    page: Alert
    explanation: Explanation | None  # of the window that paged
    latest: Alert  # the last anomalous window's
    windows: int = 1
    resolution: Alert | None = None

    def as_dict(self) -> dict[str, object]:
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
    """Replaced, never changed in place, so that the page's thread can read while the monitor writes."""

    by_incident: dict[str, IncidentEntry] = field(default_factory=dict)

    def add(self, outcome: Outcome, kept: int = STORIES_KEPT) -> None:
        for alert in outcome.alerts:
            stories, story = dict(self.by_incident), self.by_incident.get(alert.incident)
            if story is None:
                story = IncidentEntry(alert, outcome.explanations.get(alert.id), alert)
            elif alert.status == "resolved":
                story = replace(story, resolution=alert)
            else:
                story = replace(story, latest=alert, windows=story.windows + 1)
            stories[alert.incident] = story
            if len(stories) > kept:
                del stories[next(key for key, each in stories.items() if each.resolution)]
            self.by_incident = stories


def seconds(label: str) -> float:
    return datetime.fromisoformat(label).timestamp()
