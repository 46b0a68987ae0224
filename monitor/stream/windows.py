"""Collects events in windows by event time, until the watermark closes those windows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Floats, Mask
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import equal
from edgetide.monitor.stream.calendar import Calendar

BINS = 64  # a window is cut into this many equal parts, and records which of them had an event
COLLAPSE_ROWS = 2**21  # repeats are collapsed once a window holds this many more rows than after the last time
COLLAPSE_GROWTH = 4  # or this many times as many, if that is more, since collapsing then gained little
ROWS_PER_EDGE = 4  # the most rows of one edge after collapsing: two directions, in tables not yet merged
MAX_EMPTY_RUN = 50_000  # the most empty windows in a row that are reported; the rest of a gap is skipped
MOST_EVENTS = 2**62  # a window's count stops here, so that it fits the integers of records and of stored state
SCHEMA = pa.schema({"src": pa.string(), "dst": pa.string(), "weight": pa.float64(), "events": pa.float64()})


@dataclass
class Window:
    """The events of one window, as tables with the SCHEMA. A row has the summed weight of `events` events."""

    index: int
    collapsed: list[pa.Table] = field(default_factory=list)
    fresh: list[pa.Table] = field(default_factory=list)
    events: int = 0
    self_loops: int = 0
    covered: int = 0  # a bit for each of the BINS, as a signed 64-bit number

    @property
    def rows(self) -> int:
        return sum(map(len, self.collapsed)) + sum(map(len, self.fresh))

    @property
    def longest_hole(self) -> int:
        """The length of the longest run of bins without an event."""
        return max(map(len, f"{self.covered % 2**BINS:0{BINS}b}".split("1")))

    def column(self, name: str) -> list[pa.Array]:
        return [chunk for table in (*self.collapsed, *self.fresh) for chunk in table[name].chunks]

    def add(self, events: Events, start: float, end: float, keep: bool = True) -> None:
        """Add events that are in time order.

        Self-loops are only counted, and so are all events unless `keep` is set.
        """
        occupied = np.diff(np.searchsorted(events.time, start + (end - start) / BINS * np.arange(BINS + 1))) > 0
        self.covered |= int(np.packbits(occupied).view(np.int64)[0])
        self.events = min(self.events + events.total, MOST_EVENTS)
        loops = equal(events.src, events.dst)
        if loops.true_count:
            looped = loops.true_count if events.count is None else int(events.count[np.asarray(loops)].sum())
            self.self_loops = min(self.self_loops + looped, MOST_EVENTS)
        if keep and loops.false_count:
            table = pa.table([events.src, events.dst, pa.array(events.weight), pa.array(events.counts)], SCHEMA.names)
            self.fresh.append(table.filter(pc.invert(loops)) if loops.true_count else table)
        most_fresh = max(COLLAPSE_ROWS, COLLAPSE_GROWTH * sum(map(len, self.collapsed)))
        if len(self.fresh) > 500 or sum(map(len, self.fresh)) > most_fresh:
            self.collapse()

    def collapse(self) -> None:
        """Sum the rows that repeat a pair of vertices, to bound memory.

        A table is merged only with others of a similar size, so most tables stay unchanged and need not be saved again.
        """
        if not self.fresh:
            return
        table, self.fresh = _summed(self.fresh), []
        while self.collapsed and len(self.collapsed[-1]) <= 2 * len(table):
            table = _summed([self.collapsed.pop(), table])
        self.collapsed.append(table)


@dataclass
class OpenWindows:
    """The windows that have events and are not yet closed, by index."""

    windows: dict[int, Window] = field(default_factory=dict)
    next_index: int | None = None  # everything before it is closed

    def add(
        self, events: Events, clocks: Floats, calendar: Calendar, grace: float, max_windows: int, max_edges: int
    ) -> dict[str, int]:
        """Put events in their windows, and return how many were left out as `late` or under the name of a limit.

        `clocks` holds the lane's clock at each event. An event is late if its window is closed, or if that clock is at
        least `grace` seconds past the window's end.
        """
        left_out = {"late": 0, "max_open_windows": 0, "max_edges": 0}
        if not (events.time[1:] >= events.time[:-1]).all():
            order = np.argsort(events.time)
            events, clocks = events[order], clocks[order]
        crowded, low = self._is_crowded(2 * ROWS_PER_EDGE * max_edges), 0
        while low < len(events):
            index = calendar.index(events.time[low])
            start, end = calendar.start(index), calendar.start(index + 1)
            high = max(low + 1, int(np.searchsorted(events.time, end)))
            is_open = self.next_index is None or index >= self.next_index
            part = events[low:high][clocks[low:high] < (end + grace if is_open else -np.inf)]
            left_out["late"] += high - low - len(part)
            low = high
            if part and not self._has_room(index, max_windows, left_out):
                left_out["max_open_windows"] += len(part)
            elif part:
                window = self.windows.setdefault(index, Window(index))
                full = crowded or sum(map(len, window.collapsed)) > ROWS_PER_EDGE * max_edges
                window.add(part, start, end, keep=not full)
                left_out["max_edges"] += len(part) * full
        return left_out

    def are_late(self, times: Floats, clocks: Floats, calendar: Calendar, grace: float) -> Mask:
        """Return which events `add` would leave out as late."""
        late = times < (-np.inf if self.next_index is None else calendar.start(self.next_index))
        doubtful = np.flatnonzero(~late & (times < clocks - grace))
        while len(doubtful):
            end = calendar.start(calendar.index(times[doubtful].min()) + 1)
            own, doubtful = doubtful[times[doubtful] < end], doubtful[times[doubtful] >= end]
            late[own] = clocks[own] >= end + grace
        return late

    def close(self, before: int) -> Iterator[Window]:
        """Remove and yield in order the windows with an index below `before`, from the first event's window on.

        Empty windows are yielded too, up to MAX_EMPTY_RUN in a row.
        """
        if self.next_index is None:
            if not self.windows or min(self.windows) >= before:
                return
            self.next_index = min(self.windows)
        empty_run = 0
        while self.next_index < before:
            window = self.windows.pop(self.next_index, None) or Window(self.next_index)
            empty_run = 0 if window.events else empty_run + 1
            self.next_index = min([before, *self.windows]) if empty_run >= MAX_EMPTY_RUN else self.next_index + 1
            yield window

    def _is_crowded(self, most_rows: int) -> bool:
        """Return whether the open windows hold more than `most_rows` rows, even after collapsing them."""
        if sum(window.rows for window in self.windows.values()) > most_rows:
            for window in self.windows.values():
                window.collapse()
        return sum(window.rows for window in self.windows.values()) > most_rows

    def _has_room(self, index: int, most: int, left_out: dict[str, int]) -> bool:
        """Return whether the window `index` may be open. At the limit, the window farthest ahead is dropped for it."""
        if index in self.windows or len(self.windows) < most:
            return True
        farthest = max(self.windows)
        if index < farthest:
            left_out["max_open_windows"] += self.windows.pop(farthest).events
        return index < farthest


def _summed(tables: list[pa.Table]) -> pa.Table:
    """Merge tables into one that has a single row, with the summed weight, for each source and destination."""
    groups = pa.concat_tables(table.cast(SCHEMA) for table in tables).group_by(["src", "dst"], use_threads=False)
    table = groups.aggregate([("weight", "sum"), ("events", "sum")]).select(["src", "dst", "weight_sum", "events_sum"])
    return table.rename_columns(SCHEMA.names).combine_chunks()
