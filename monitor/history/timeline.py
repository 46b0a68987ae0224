"""The timeline that the page shows of a network: a row of figures for each window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import get_args

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.transition import CHANNELS
from edgetide.monitor.history.oddity_log import OddityLog
from edgetide.monitor.history.wall import Wall
from edgetide.monitor.records import ExcusedFinding, State, WindowRecord
from edgetide.monitor.telling.oddities import Oddity

STATES: tuple[State, ...] = get_args(State)
TOTALS = ("formed", "dissolved", "weight")  # of the three channels, whose own columns hold their scores
COLUMNS = (
    *("start", "end", "state", *CHANNELS, "events", "edges", "baseline_change"),
    *(*TOTALS, *(f"expected_{total}" for total in TOTALS)),
)
CHUNK = 256  # rows in a chunk of the timeline; a full chunk never changes, so it is saved only once
WINDOWS_KEPT = 10_240
EXCUSED_KEPT = 200


@dataclass(frozen=True)
class ExcusedFault:
    """A fault that would have paged but for an excuse, by its leading finding."""

    window_start: str
    lead: ExcusedFinding


@dataclass
class Timeline:
    """The figures of recent windows, as chunks of rows with the given COLUMNS, and the latest window's full record."""

    chunks: list[Floats] = field(default_factory=list)
    latest: WindowRecord | None = None
    unusual: OddityLog = field(default_factory=OddityLog)
    excused: list[ExcusedFault] = field(default_factory=list)  # the latest, oldest first
    excused_count: int = 0  # including those that are no longer kept
    wall: Wall = field(default_factory=Wall)  # of the latest window; a replay leaves it empty

    def add(self, record: WindowRecord, kept: int = WINDOWS_KEPT, oddities: Sequence[Oddity] = ()) -> None:
        """Append a window's row, and drop the oldest chunks so that at most `kept` rows remain.

        The column `baseline_change` is 2 for a new baseline, 1 if transitions were dropped from it, and otherwise 0.
        """
        scores = (record.scores.get(channel, math.nan) for channel in CHANNELS)
        change = 2 if record.new_baseline else bool(record.baseline_dropped)
        times = seconds(record.window_start), seconds(record.window_end)
        totals = record.formed, record.dissolved, record.volume, *map(record.expected.get, CHANNELS)
        row = np.array(
            [[*times, STATES.index(record.state), *scores, record.events, record.edges, change, *totals]], float
        )
        full = not self.chunks or len(self.chunks[-1]) == CHUNK
        chunks = [*self.chunks, row] if full else [*self.chunks[:-1], np.vstack([self.chunks[-1], row])]
        self.chunks, self.latest = chunks[-(kept // CHUNK) :], record
        self.unusual.add(list(oddities), oldest=float(self.chunks[0][0, 0]))
        leads = {each.summary: ExcusedFault(record.window_start, each) for each in reversed(record.excused)}
        self.excused = [*self.excused, *leads.values()][-EXCUSED_KEPT:]
        self.excused_count += len(leads)

    def rows(self) -> Floats:
        return np.vstack([np.empty((0, len(COLUMNS))), *self.chunks])


def iso(moment: float) -> str:
    return datetime.fromtimestamp(round(moment), UTC).isoformat()


def seconds(label: str) -> float:
    """Convert a window's ISO 8601 label to seconds since the epoch."""
    return datetime.fromisoformat(label).timestamp()
