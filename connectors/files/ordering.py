"""Sorts events by time, using temporary files when they do not fit in memory."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.events.unset_clocks import unset_among
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import spelled_out

MEMORY_BYTES = 3 * 2**27
BATCH_EVENTS = 2**19
# A batch also ends where a run of at least this many events ends, so that most batches come from one run and need no
# merging.
LONG_RUN = 2**14
SAMPLE_EVERY = 256
MOST_EMPTY_WINDOWS = 1_000_000  # in a finite input; each takes a record, and about half a millisecond
DAY, YEAR = 86400, 365 * 86400


@dataclass(frozen=True)
class _Run:
    """Some events in time order: in memory, or in an Arrow file."""

    first: float
    last: float
    count: int
    held: Events | Path

    def between(self, start: float, end: float) -> Events:
        events = self.held
        if isinstance(events, Path):
            batch = pa.ipc.open_file(pa.memory_map(str(events))).get_batch(0)
            columns = (each if each.type == pa.string() else each.to_numpy() for each in batch.columns)
            events = Events(**dict(zip(batch.schema.names, columns, strict=True)))
        low, high = np.searchsorted(events.time, [start, end]).tolist()
        part = events[low:high]
        return part[np.arange(len(part))] if isinstance(self.held, Path) else part  # a copy lets the file close


class OrderedEvents:
    """Reads all batches when it is created, and yields their events in time order when it is iterated.

    Events that lie more than `horizon` seconds before or after the rest are left out as strays and reported in
    `summary`, if they are fewer than `quorum`, or are under 1% of all and more than a year away. So are the events of
    an unset clock, however many they are.
    """

    def __init__(self, batches: Iterable[Events], summary: ReadSummary, horizon: float, quorum: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="edgetide-")
        self._runs: list[_Run] = []
        self._held_bytes = 0
        self._samples: list[Floats] = []
        self._days, self._totals = Counter[int](), Counter[int]()  # the rows of each day, and their events
        for batch in filter(len, batches):
            self._add(batch.in_time_order())
        self.start, self.end = self._main_span(summary, horizon, quorum)

    def __iter__(self) -> Iterator[Events]:
        even = np.sort(np.concatenate(self._samples))[:: BATCH_EVENTS // SAMPLE_EVERY]
        long_runs = [run for run in self._runs if run.count >= LONG_RUN]
        instants = even[1:][even[1:] == even[:-1]]  # times at which there are more events than fit in one batch
        ends = np.nextafter([*instants, *(run.last for run in long_runs)], np.inf)
        cuts = np.unique([*even, *(run.first for run in long_runs), *ends])
        for start, end in pairwise([self.start, *cuts[(cuts > self.start) & (cuts < self.end)], self.end]):
            parts = (run.between(start, end) for run in self._runs if run.first < end and run.last >= start)
            if end == np.nextafter(start, np.inf):  # one instant, whose events are in order as they are
                yield from filter(len, parts)
            elif events := Events.join(list(parts)):
                yield events.in_time_order()

    def check_window(self, seconds: float, longest_gap: int) -> None:
        """Raise UsageError if windows of this length would be empty in great numbers.

        A gap counts for at most `longest_gap` windows.
        """
        if (self.end - self.start) / seconds <= MOST_EMPTY_WINDOWS:
            return
        empty, latest = 0.0, np.empty(0)
        for batch in self:
            windows = np.r_[latest, batch.time // seconds]
            empty, latest = empty + np.clip(np.diff(windows) - 1, 0, longest_gap).sum(), windows[-1:]
        if empty > MOST_EMPTY_WINDOWS:
            raise UsageError(
                f"about {empty:,.0f} windows would be empty, and the limit is {MOST_EMPTY_WINDOWS:,}. Pass a longer "
                "--window, or none to have it chosen, or check --time-format if the events should lie closer together"
            )

    def _add(self, events: Events) -> None:
        low = 0
        while low < len(events):
            day = int(events.time[low] // DAY)
            high = int(np.searchsorted(events.time, (day + 1) * DAY))
            self._totals[day] += events[low:high].total
            self._days[day], low = self._days[day] + high - low, high
        self._samples.append(events.time[::SAMPLE_EVERY].copy())
        self._held_bytes += sum(column.nbytes for column in events.columns.values())
        held = events if self._held_bytes <= MEMORY_BYTES else self._spill(events)
        self._runs.append(_Run(events.time[0], events.time[-1], len(events), held))

    def _spill(self, events: Events) -> Path:
        path = Path(self._folder.name, str(len(self._runs)))
        columns = {name: spelled_out(each) for name, each in events.columns.items()}  # a dictionary keeps a file open
        batch = pa.record_batch(columns)
        with pa.ipc.new_file(str(path), batch.schema) as file:
            file.write_batch(batch)
        return path

    def _main_span(self, summary: ReadSummary, horizon: float, quorum: int) -> tuple[float, float]:
        """Return the start and the end of the period that is left once strays are rejected."""
        days, counts = np.array(sorted(self._days.items())).T
        if (unset := unset_among(days * DAY, counts, quorum)).any():
            self._reject(summary, "unset_clock", days[unset])
        days = days[~unset]
        groups = np.split(days, np.flatnonzero(np.diff(days) * DAY > horizon + DAY) + 1)
        sizes = [sum(self._days[day] for day in group.tolist()) for group in groups]
        main, low, high = int(np.argmax(sizes)), 0, len(groups) - 1

        def is_stray(index: int) -> bool:
            away = max(groups[main][0] - groups[index][-1], groups[index][0] - groups[main][-1]) * DAY
            few = sizes[index] < quorum and (sizes[main] >= 10 * quorum or away > 10 * YEAR)
            return index != main and (few or (100 * sizes[index] < sizes[main] and away > YEAR))

        while is_stray(low):
            low += 1
        while is_stray(high):
            high -= 1
        for index in (*range(low), *range(high + 1, len(groups))):
            self._reject(summary, "stray_time", groups[index])
        return float(groups[low][0] * DAY), float((groups[high][-1] + 1) * DAY)

    def _reject(self, summary: ReadSummary, reason: str, days: Ints) -> None:
        rows = sum(self._days[day] for day in days.tolist())
        summary.total -= sum(self._totals[day] for day in days.tolist())
        summary.events -= rows
        summary.reject(reason, f"{datetime.fromtimestamp(days[0] * DAY, UTC):%Y-%m-%d}", rows)
