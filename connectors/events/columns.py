"""Picks from some rows the column for each role: the time, the two ends, the weight, and the format's extra fields."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.rows import Column, Rows
from edgetide.connectors.events.time_parts import PARTS, whole_times
from edgetide.core.graph.arrays import Mask, Strings
from edgetide.core.graph.ids import rewritten

EXACT_FLOATS = 2.0**63  # a whole number below this is written with all its digits


def role_column(rows: Rows, role: str, prepare: Callable[[Column], Column] = lambda column: column) -> Column:
    """Return each row's value for a role, from the first alternative that the row has; null where it has none."""
    found = [prepare(_alternative(rows, option)) for option in rows.fields.roles.get(role, ())]
    if len(found) == 1:
        return found[0]
    texts = list(map(as_text, found))
    preferred = [pc.if_else(pc.is_in(text, pa.array(["", "-"])), None, text) for text in texts[:-1]]
    return pc.coalesce(*preferred, *texts[-1:], *texts[:-1], pa.nulls(len(rows.lines), pa.string()))


def time_column(rows: Rows, spelling: str | None) -> Column:
    """Return each row's time as it is written, joined from its parts if it has several."""
    time = role_column(rows, "time", _without_zeros) if rows.fields.format.zero_is_unset else role_column(rows, "time")
    parts = {part: as_text(role_column(rows, part)) for part in PARTS if part in rows.fields.roles}
    return whole_times(time, parts, spelling if "%" in (spelling or "") else None) if parts else time


def id_column(rows: Rows, role: str) -> Strings:
    """Return each row's source or destination, which is empty where it has none."""
    return as_text(role_column(rows, role)).fill_null("")


def with_unset_weights(rows: Rows) -> Rows:
    """Give a weight of 0 to the records that have none, since they still have their time and their ends."""
    unset = [path for path in rows.fields.roles.get("weight", ())[-1:] if rows.columns[path].null_count]
    return replace(rows, columns=rows.columns | {path: as_text(rows.columns[path]).fill_null("0") for path in unset})


def as_text(column: Column) -> Strings:
    """Return a column as text. A whole number reads the same whether it is stored as an integer or as a float."""
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    numbers = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    is_whole = (np.abs(numbers) < EXACT_FLOATS) & (numbers == np.floor(numbers))
    digits = pa.array(np.where(is_whole, numbers, 0).astype(np.int64)).cast(pa.string())
    return pc.if_else(is_whole, digits, pc.if_else(np.isnan(numbers), None, column.cast(pa.string())))


def is_null(column: Column) -> Mask:
    return column.is_null().to_numpy(zero_copy_only=False) if column.null_count else np.zeros(len(column), bool)


def _alternative(rows: Rows, option: str) -> Column:
    paths, vertex_of = rows.fields.parts(option), rows.fields.format.vertex_of
    if len(paths) == 1:
        return rows.columns[option]
    texts = {path: as_text(rows.columns[path]) for path in paths}
    named = (rewritten(text, vertex_of[path]) if path in vertex_of else text for path, text in texts.items())
    return pc.binary_join_element_wise(*map(as_text, named), "/")


def _without_zeros(times: Column) -> Column:
    if pa.types.is_temporal(times.type):
        return times
    return pc.if_else(pc.equal(times, "0" if pa.types.is_string(times.type) else 0), None, times)
