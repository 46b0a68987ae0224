"""Spreads increases over the windows that their periods overlap, and sums them by edge."""

from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.conversion import MAX_WEIGHT
from edgetide.connectors.events.rows import MAX_COUNT
from edgetide.connectors.prometheus.increases import Increases
from edgetide.connectors.prometheus.labels import Edge
from edgetide.core.graph.arrays import Floats, Ints, places_in_runs, ratio
from edgetide.core.graph.events import Events

# The events in whole numbers and as exact shares, their weight as an exact share, and the failures in whole numbers.
# The weight that the client measured stands in where the server measured none, as when it has no tracing.
SUMS = ("events", "exact", "weight", "client_weight", "failures")
KEYS = ("window", *Edge._fields)
SCHEMA = pa.schema(
    {"window": pa.int64()} | dict.fromkeys(Edge._fields, pa.string()) | dict.fromkeys(SUMS, pa.float64())
)


class Windows(Protocol):
    def index(self, time: float) -> int: ...

    def start(self, index: int) -> float: ...


class WindowSums:
    """The sums of the windows from the `first` on that have not been taken yet.

    What falls into a window that was taken is late. With `counts_late` it goes to the first open window.
    """

    def __init__(self, windows: Windows, first: int, counts_late: bool) -> None:
        self._windows, self._first, self._counts_late = windows, first, counts_late
        self.next_index, self.late = first, 0
        self._tables = [SCHEMA.empty_table()]

    def add(self, increases: Increases, edges: list[Edge | None], parts: Floats) -> None:
        """`edges` and `parts` have a row for each series. A part is 1 for each of the SUMS that the series adds to."""
        numbers = {edge: number for number, edge in enumerate(dict.fromkeys(filter(None, edges)))}
        edge_of = np.array([numbers[edge] if edge else -1 for edge in edges], int)[increases.series]
        kept = np.flatnonzero((edge_of >= 0) & (increases.ends > self._windows.start(self._first)))
        if not len(kept):
            return
        rows, windows, exact, whole = self._spread(
            increases.starts[kept], increases.ends[kept], increases.amounts[kept]
        )
        own, is_late = parts[increases.series[kept][rows]].T, windows < self.next_index
        self.late += round(own[0][is_late] @ whole[is_late])
        if self._counts_late:
            windows = np.maximum(windows, self.next_index)
        keys, groups = np.unique(windows * len(numbers) + edge_of[kept][rows], return_inverse=True)
        shares = whole, exact, exact, exact, whole
        sums = (np.bincount(groups, part * share) for part, share in zip(own, shares, strict=True))
        names = (pa.array(column, pa.string()).take(keys % len(numbers)) for column in zip(*numbers, strict=True))
        self._tables.append(pa.table([keys // len(numbers), *names, *sums], schema=SCHEMA))

    def take(self, before: int, covered: tuple[float, float] | None) -> Events:
        """Remove the windows with an index below `before`, and return a row of events for each of their edges.

        The rows of a window are dated at its start, or else at even steps over the part of it that samples have
        `covered`. A window in which the samples begin or end then shows that it is not whole.
        """
        table = pa.concat_tables(self._tables)
        is_due = pc.less(table["window"], before)
        self._tables = [table.filter(pc.invert(is_due))]
        table = table.filter(pc.and_(is_due, pc.greater_equal(table["window"], self.next_index)))
        self.next_index = max(self.next_index, before)
        table = _by_one_reporter(table.group_by(KEYS, use_threads=False).aggregate([(name, "sum") for name in SUMS]))
        events, exact, weight, client_weight, failures = (table[f"{name}_sum"].to_numpy() for name in SUMS)
        src, dst, types = (table[name].combine_chunks().dictionary_encode() for name in KEYS[1:4])
        count, time = np.minimum(np.ceil(events), MAX_COUNT), self._times(table["window"].to_numpy(), covered)
        weight = np.minimum(np.where(weight > 0, weight, client_weight) * ratio(events, exact), MAX_WEIGHT)
        return Events(time, src, dst, weight, count, types, np.minimum(np.ceil(failures), count))

    def _spread(self, starts: Floats, ends: Floats, amounts: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Return a row for each increase in each of its windows: the increase, the window, and its share in two ways.

        A whole increase is shared out in whole numbers that add up to it.
        """
        first, last = max(self._windows.index(starts.min()), self._first), self._windows.index(ends.max())
        bounds = np.array([self._windows.start(index) for index in range(first, last + 2)], float)
        lows = np.maximum(bounds.searchsorted(starts, "right") - 1, 0)
        rows = np.repeat(np.arange(len(starts)), bounds.searchsorted(ends) - lows)
        places, starts, spans, amounts = (
            lows[rows] + places_in_runs(rows),
            starts[rows],
            (ends - starts)[rows],
            amounts[rows],
        )
        low, high = (amounts * np.clip((bounds[edge] - starts) / spans, 0, 1) for edge in (places, places + 1))
        return rows, first + places, high - low, np.where(amounts % 1, high - low, np.round(high) - np.round(low))

    def _times(self, windows: Ints, covered: tuple[float, float] | None) -> Floats:
        used, places, rows = np.unique(windows, return_inverse=True, return_counts=True)
        low, high = (np.array([self._windows.start(index + end) for index in used.tolist()], float) for end in (0, 1))
        if covered is None:
            return low[places]
        low, high = np.maximum(low, covered[0]), np.minimum(high, covered[1])
        times: Floats = low[places] + np.maximum(high - low, 0)[places] * places_in_runs(places) / rows[places]
        return times


def _by_one_reporter(table: pa.Table) -> pa.Table:
    """Sort the rows that have events. Where both ends of a call report it, keep the row with the larger count."""
    order = [*((name, "ascending") for name in KEYS[:-1]), ("events_sum", "descending"), ("reporter", "ascending")]
    table = table.filter(pc.greater(table["events_sum"], 0)).sort_by(order)
    if len(table) < 2:
        return table
    differs = np.any([pc.not_equal(table[name][1:], table[name][:-1]).to_numpy() for name in KEYS[:-1]], axis=0)
    return table.filter(np.r_[True, differs])
