"""Removes from a window the part that the archive already has. They overlap after the window's length has changed."""

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from edgetide.monitor.archive.layout import MOMENT, Judged
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.stream.windows import BINS

SUMS = ("events", "weight", "failures")


def rest_of(judged: Judged, rows: pa.Table, is_whole: bool, archive: Archive, start: float) -> tuple[Judged, pa.Table]:
    """Return the part of a window from the time `start` on, which is where the archive ends.

    The archived sums are subtracted from the window's rows. If the window `is_whole`, that is done for all rows.
    Otherwise it is done only for rows whose first event is before `start`, because a monitor that was reset has seen
    only later events, and must not lose them. A row whose first remaining event has no known time is dated at `start`.
    """
    moment, window = pa.scalar(round(start * 1e3), MOMENT), judged.window
    is_early = pc.or_(pc.less(rows["first"], moment), is_whole)
    if is_whole or pc.any(is_early).as_py():
        rest = _less(rows.filter(is_early), list(archive.rows(judged.start, start)), moment)
        rows = pa.concat_tables([rest, rows.filter(pc.invert(is_early))])
        earlier = [each.window for each in archive.windows(judged.start, start)]
        counts = {name: sum(getattr(each, name) for each in earlier) for name in ("events", "self_loops")}
        window = replace(window, **{name: max(0, getattr(window, name) - count) for name, count in counts.items()})
    bins = int(BINS * (start - judged.start) / (judged.end - judged.start))
    starts = pa.repeat(pa.scalar(round(start * 1e6), rows["window_start"].type), len(rows))
    rest_judged = replace(judged, start=start, covered=judged.covered >> bins << bins, window=window)
    return rest_judged, rows.set_column(0, "window_start", starts)


def _less(rows: pa.Table, archived: list[pa.Table], start: pa.Scalar) -> pa.Table:
    """Subtract archived rows from those with the same ends and type, and keep the rows that still have events."""

    def negated(table: pa.Table, name: str) -> pa.ChunkedArray:
        if name not in table.schema.names or name not in (*keys, *SUMS):
            return pa.chunked_array([pa.nulls(len(table))])
        return pc.negate(table[name]) if name in SUMS else table[name]

    schema = rows.schema
    keys = [name for name in ("src", "dst", "type") if name in schema.names]
    others = [name for name in schema.names if name not in keys]
    debts = [pa.table({name: negated(each, name) for name in schema.names}).cast(schema) for each in archived]
    steps = [(name, "sum" if name in SUMS else "max") for name in others]
    left = pa.concat_tables([rows, *debts]).group_by(keys, use_threads=False).aggregate(steps)
    left = left.filter(pc.greater(left["events_sum"], 0))
    columns = {name: left[name] for name in keys} | {name: left[f"{name}_{step}"] for name, step in steps}
    least = {"weight": 0.0, "failures": 0, "first": start, "last": start}
    for name in least.keys() & columns.keys():
        columns[name] = pc.if_else(pc.less(columns[name], least[name]), least[name], columns[name])
    return pa.table({name: columns[name] for name in schema.names}).cast(schema)
