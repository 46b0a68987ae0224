"""Collects events in windows by event time, until the watermark closes those windows."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.lost_rows import LostRows
from edgetide.connectors.events.times import EARLIEST, LATEST
from edgetide.core.graph.arrays import Floats, Mask
from edgetide.core.graph.breakdown import MOST_TYPES, in_order, within_cap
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
UNSET = {"type": "", "failures": 0.0}  # further columns that a table may have, with their value in one that lacks them
TIMES = {"first": "min", "last": "max"}  # the times of a row's events, which a table has only for an archive


@dataclass
class Window:
    """The events of one window, as tables with the SCHEMA. A row has the summed weight of `events` events."""

    index: int
    collapsed: list[pa.Table] = field(default_factory=list)
    fresh: list[pa.Table] = field(default_factory=list)
    events: int = 0
    self_loops: int = 0
    covered: int = 0  # a bit for each of the BINS, as a signed 64-bit number
    taken: int = 0  # the rows of input that it has kept, however many events each stands for
    moved: int = 0  # those of them that came too late for an earlier window
    lost: dict[str, float] = field(default_factory=dict)  # once it is closed, the rows that it lacks, by cause
    # It has every event that an archive may already hold for this window, whatever their times say.
    is_whole: bool = False

    @property
    def rows(self) -> int:
        return sum(map(len, self.collapsed)) + sum(map(len, self.fresh))

    @property
    def longest_hole(self) -> int:
        """The length of the longest run of bins without an event."""
        return max(map(len, f"{self.covered % 2**BINS:0{BINS}b}".split("1")))

    @property
    def final_hole(self) -> int:
        """The number of bins after the last event."""
        return BINS - (self.covered % (1 << BINS)).bit_length()

    def column(self, name: str) -> list[pa.Array]:
        return [chunk for table in (*self.collapsed, *self.fresh) for chunk in _column(table, name).chunks]

    def has(self, name: str) -> bool:
        return any(name in table.schema.names for table in (*self.collapsed, *self.fresh))

    def add(self, events: Events, start: float, end: float, keep: bool = True, with_times: bool = False) -> None:
        """Add events that are in time order.

        Self-loops are only counted, and so are all events unless `keep` is set.
        """
        self._cover(np.diff(np.searchsorted(events.time, start + (end - start) / BINS * np.arange(BINS + 1))) > 0)
        self.events = min(self.events + events.total, MOST_EVENTS)
        self.taken += len(events) * keep
        loops = equal(events.src, events.dst)
        if loops.true_count:
            looped = loops.true_count if events.count is None else int(events.count[np.asarray(loops)].sum())
            self.self_loops = min(self.self_loops + looped, MOST_EVENTS)
        if keep and loops.false_count:
            columns = (
                events.columns | {"events": events.counts} | dict.fromkeys(TIMES if with_times else (), events.time)
            )
            table = pa.table({name: columns[name] for name in (*SCHEMA.names, *UNSET, *TIMES) if name in columns})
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
        table, self.fresh = summed(self.fresh), []
        while self.collapsed and len(self.collapsed[-1]) <= 2 * len(table):
            table = summed([self.collapsed.pop(), table])
        self.collapsed.append(table)

    def absorb(self, other: "Window", place: Floats) -> None:
        """Add a window that lies within this one. `place` has its start and its end, as shares of this one."""
        self.fresh += [*other.collapsed, *other.fresh]
        self.events = min(self.events + other.events, MOST_EVENTS)
        self.self_loops = min(self.self_loops + other.self_loops, MOST_EVENTS)
        self.taken, self.moved = self.taken + other.taken, self.moved + other.moved
        self.is_whole |= other.is_whole
        middles = np.array([each + 0.5 for each in range(BINS) if other.covered >> each & 1])
        self._cover(np.isin(np.arange(BINS), (BINS * place[0] + middles * (place[1] - place[0])).astype(int)))

    def _cover(self, occupied: Mask) -> None:
        self.covered |= int(np.packbits(occupied, bitorder="little").view(np.int64)[0])

    def drop_types(self) -> None:
        """Make room for edges at the cost of their types."""
        if self.has("type"):
            tables = [
                each.select([n for n in each.schema.names if n != "type"]) for each in self.collapsed + self.fresh
            ]
            self.collapsed, self.fresh = [summed(tables)], []


@dataclass
class OpenWindows:
    """The windows that have events and are not yet closed, by index."""

    windows: dict[int, Window] = field(default_factory=dict)
    next_index: int | None = None  # everything before it is closed
    lost: dict[int, dict[str, float]] = field(default_factory=dict)  # rows that were left out, by index and cause

    def add(
        self,
        events: Events,
        frontiers: Floats,
        calendar: Calendar,
        max_windows: int,
        max_edges: int,
        with_times: bool = False,
    ) -> dict[str, int]:
        """Put events in their windows, and return how many were left out as `late` or under the name of a limit.

        An event is late if its window is closed, or ends no later than the event's time in `frontiers`.
        """
        left_out = {"late": 0, "max_open_windows": 0, "max_edges": 0}
        if not (events.time[1:] >= events.time[:-1]).all():
            order = np.argsort(events.time)
            events, frontiers = events[order], frontiers[order]
        crowded = self._is_crowded(2 * ROWS_PER_EDGE * max_edges)
        for index, rows in calendar.split(events.time):
            start, end = calendar.start(index), calendar.start(index + 1)
            is_open = self.next_index is None or index >= self.next_index
            part = events[rows][frontiers[rows] < (end if is_open else -np.inf)]
            left_out["late"] += rows.stop - rows.start - len(part)
            if part and not self._has_room(index, max_windows, left_out):
                left_out["max_open_windows"] += len(part)
                self._lose(index, "max_open_windows", len(part))
            elif part:
                window = self.windows.setdefault(index, Window(index))
                if sum(map(len, window.collapsed)) > ROWS_PER_EDGE * max_edges:
                    window.drop_types()
                full = crowded or sum(map(len, window.collapsed)) > ROWS_PER_EDGE * max_edges
                window.add(part, start, end, keep=not full, with_times=with_times)
                left_out["max_edges"] += len(part) * full
                self._lose(index, "max_edges", len(part) * full)
        return left_out

    def absorb(self, other: "OpenWindows", theirs: Calendar, calendar: Calendar) -> None:
        """Take over the windows of another calendar, each of which lies within one of this calendar's."""
        if other.next_index is not None:
            self.next_index = calendar.index(theirs.start(other.next_index))
        for window in other.windows.values():
            bounds = np.array([theirs.start(window.index), theirs.start(window.index + 1)])
            index = calendar.index(bounds[0])
            start, end = calendar.start(index), calendar.start(index + 1)
            self.windows.setdefault(index, Window(index)).absorb(window, (bounds - start) / (end - start))
        for index, lost in other.lost.items():
            for cause, rows in lost.items():
                self._lose(calendar.index(theirs.start(index)), cause, rows)

    def are_late(self, times: Floats, frontiers: Floats, calendar: Calendar) -> Mask:
        """Return which events `add` would leave out as late."""
        late = times < (-np.inf if self.next_index is None else calendar.start(self.next_index))
        doubtful = np.flatnonzero(~late & (times < frontiers))
        late[doubtful] = frontiers[doubtful] >= calendar.ends(times[doubtful])
        return late

    def note_moved(self, times: Floats, calendar: Calendar) -> None:
        """Note that late events have been added at these times, which are those of their arrival."""
        for index, rows in calendar.split(np.sort(times)):
            if index in self.windows:
                self.windows[index].moved += rows.stop - rows.start

    def charge(self, lost: LostRows, calendar: Calendar) -> None:
        """Note which windows lack some rows. Those of a closed window are charged to the next one to close."""
        order = np.flatnonzero(np.isfinite(lost.times))
        order = order[np.argsort(lost.times[order])]
        for index, rows in calendar.split(np.clip(lost.times[order], EARLIEST, LATEST)):
            self._lose(index, lost.reason, int(lost.counts[order[rows]].sum()))

    def take_lost_after(self, index: int) -> dict[str, float]:
        """Remove the losses of all windows after this one, and return their sum."""
        total = Counter[str]()
        for later in [each for each in self.lost if each > index]:
            total.update(self.lost.pop(later))
        return dict(total)

    def close(self, before: int) -> Iterator[Window]:
        """Remove and yield in order the windows with an index below `before`, from the first event's window on.

        Empty windows are yielded too, up to MAX_EMPTY_RUN in a row.
        """
        if self.next_index is None:
            if not self.windows or min(self.windows) >= before:
                return
            self.next_index = first = min(self.windows)
            self.lost = {index: lost for index, lost in self.lost.items() if index >= first}
        empty_run = 0
        while self.next_index < before:
            window = self.windows.pop(self.next_index, None) or Window(self.next_index)
            window.lost = self.lost.pop(window.index, {})
            empty_run = 0 if window.events else empty_run + 1
            self.next_index = min([before, *self.windows]) if empty_run >= MAX_EMPTY_RUN else self.next_index + 1
            if empty_run >= MAX_EMPTY_RUN:
                self.lost = {index: lost for index, lost in self.lost.items() if index >= self.next_index}
            yield window

    def _lose(self, index: int, cause: str, rows: float) -> None:
        if rows:
            lost = self.lost.setdefault(index if self.next_index is None else max(index, self.next_index), {})
            lost[cause] = lost.get(cause, 0) + rows

    def _is_crowded(self, most_rows: int) -> bool:
        """Return whether the open windows hold more than `most_rows` rows, even after collapsing them."""
        for shrink in (Window.collapse, Window.drop_types):
            if sum(window.rows for window in self.windows.values()) <= most_rows:
                return False
            for window in self.windows.values():
                shrink(window)
        return sum(window.rows for window in self.windows.values()) > most_rows

    def _has_room(self, index: int, most: int, left_out: dict[str, int]) -> bool:
        """Return whether the window `index` may be open. At the limit, the window farthest ahead is dropped for it."""
        if index in self.windows or len(self.windows) < most:
            return True
        farthest = max(self.windows)
        if index < farthest:
            dropped = self.windows.pop(farthest)
            left_out["max_open_windows"] += dropped.events
            self._lose(farthest, "max_open_windows", dropped.taken)
        return index < farthest


def _column(table: pa.Table, name: str) -> pa.ChunkedArray:
    return table[name] if name in table.schema.names else pa.chunked_array([pa.repeat(_unset(name), len(table))])


def _unset(name: str) -> pa.Scalar:
    return pa.scalar(UNSET[name]) if name in UNSET else pa.scalar(None, pa.float64())


def summed(tables: list[pa.Table]) -> pa.Table:
    """Merge tables into one that has a single row, with the sums, for each source, destination and type."""
    if not tables:
        return SCHEMA.empty_table()
    further = {
        name: _unset(name).type for name in (*UNSET, *TIMES) if any(name in each.schema.names for each in tables)
    }
    schema = pa.schema([*SCHEMA, *further.items()])
    alike = (pa.table({name: _column(table, name) for name in schema.names}).cast(schema) for table in tables)
    table = _grouped(pa.concat_tables(alike))
    return _capped(table) if "type" in further and len(table) > MOST_TYPES else table


def _grouped(table: pa.Table) -> pa.Table:
    keys = [each.name for each in table.schema if each.type == pa.string()]
    others = [(name, TIMES.get(name, "sum")) for name in table.schema.names if name not in keys]
    sums = table.group_by(keys, use_threads=False).aggregate(others)
    return sums.rename_columns([name.partition("_")[0] for name in sums.schema.names]).combine_chunks()


def _capped(table: pa.Table) -> pa.Table:
    """Sum the rows of each pair's surplus types as one row without a type."""
    src, dst = (table[end].chunk(0).dictionary_encode().indices.to_numpy().astype(np.int64) for end in ("src", "dst"))
    pairs, types = src << 32 | dst, table["type"].chunk(0)
    if np.unique(pairs, return_counts=True)[1].max() <= MOST_TYPES:
        return table
    codes = in_order(types)[1]
    order = np.lexsort((codes, pairs))
    kept = within_cap(pairs[order], codes[order])[order.argsort()]
    return _grouped(table.set_column(table.schema.names.index("type"), "type", pc.if_else(kept, types, "")))
