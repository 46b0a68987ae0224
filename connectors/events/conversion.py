"""Converts rows to events: picks each field, reads times and weights, and leaves out rows that are not valid edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import tzinfo
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_ID_BYTES, SKIPPED, Column, Problem, Rows
from edgetide.connectors.events.times import parse_times, settle_spelling
from edgetide.connectors.events.weights import parse_weights, settle_decimal
from edgetide.core.arrays import Ints, Mask, Strings, ones
from edgetide.core.events import Events
from edgetide.core.ids import Ids, is_coded, where

MAX_WEIGHT = 1e30  # far above any real weight, and far enough below overflow that sums and squares are safe


@dataclass(frozen=True)
class Decoded:
    """Events, with the number of the line that each came from."""

    events: Events
    lines: Ints


def decode(batches: list[Rows], options: InputOptions, zone: tzinfo, problems: list[Problem]) -> Decoded:
    """Return the valid events of some rows in the order of their lines, and add the other lines to `problems`."""
    parts = [_decode(rows, options, zone, problems) for rows in batches]
    if len(parts) == 1:
        return parts[0]
    lines = np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)])
    order = np.argsort(lines)
    return Decoded(Events.join([part.events for part in parts])[order], lines[order])


def are_flows(batches: list[Rows]) -> bool:
    return any(rows.fields.format.flows for rows in batches)


def settled(options: InputOptions, batches: Callable[[], Iterator[Rows]]) -> InputOptions:
    """Return the options with the time format and the decimal mark filled in, by looking through the rows.

    A single value such as 03/04/2024 or 1,234 cannot show them. If the rows do not either, UsageError names the flag.
    """
    time_format, decimal = options.time_format, options.decimal
    if time_format is None and (first := next(rest := batches(), None)):
        name = "".join(dict(first.fields.choices).get("time", ()))
        time_format = settle_spelling((role_column(rows, "time") for rows in chain([first], rest)), name)
    if decimal is None and options.weight:
        decimal = settle_decimal(role_column(rows, "weight") for rows in batches())
    return options.model_copy(update={"time_format": time_format, "decimal": decimal})


def role_column(rows: Rows, role: str) -> Column:
    """Return each row's value for a role, from the first alternative that the row has; null where it has none."""
    alternatives = []
    for option in dict(rows.fields.choices).get(role, ()):
        parts = [rows.columns[path] for path in rows.fields.parts(option)]
        joined = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*map(_as_text, parts), "/")
        alternatives.append(joined)
    if role == "time" and "date" in dict(rows.fields.choices) and pa.types.is_string((time := alternatives[0]).type):
        dated = pc.binary_join_element_wise(_as_text(role_column(rows, "date")), time, " ")
        return pc.if_else(pc.match_substring_regex(time, r"^\d\d?:\d\d"), dated, time)
    if len(alternatives) == 1:
        return alternatives[0]
    return pc.coalesce(*map(_as_text, alternatives), pa.nulls(len(rows.lines), pa.string()))


def _decode(rows: Rows, options: InputOptions, zone: tzinfo, problems: list[Problem]) -> Decoded:
    known, stamps = rows.fields.format, role_column(rows, "time")
    src, dst = (_as_ids(role_column(rows, role)) for role in ("src", "dst"))
    time = parse_times(stamps, options.time_format, zone)
    weight = parse_weights(role_column(rows, "weight"), options.decimal) if options.weight else ones(len(time))
    if options.weight in known.omitted:
        weight = np.where(role_column(rows, "weight").is_null(), 0, weight)
    no_edge = _among(src, known.absent) | _among(dst, known.absent)
    if known.only:
        no_edge |= ~_among(_as_text(role_column(rows, "kind")), known.only[1:])
    faults = {
        SKIPPED: no_edge,
        "missing_field": where(_is_empty, src) | where(_is_empty, dst) | _is_null(stamps),
        "bad_id": where(_is_too_long, src) | where(_is_too_long, dst),
        "bad_time": np.isnan(time),
        "bad_weight": ~((weight >= 0) & (weight <= MAX_WEIGHT)) if options.weight else np.zeros(len(time), bool),
    }
    if not any(at_fault.any() for at_fault in faults.values()):
        return Decoded(Events(time, src, dst, weight), rows.lines)
    valid = np.ones(len(time), bool)
    for reason, at_fault in faults.items():
        problems.extend((line, reason) for line in rows.lines[valid & at_fault].tolist())
        valid &= ~at_fault
    return Decoded(Events(time, src, dst, weight)[valid], rows.lines[valid])


def _as_ids(column: Column) -> Ids:
    return column if is_coded(column) else _as_text(column).fill_null("")


def _as_text(column: Column) -> Column:
    return column.cast(pa.string())


def _among(column: Column, values: tuple[str, ...]) -> Mask:
    if not values:
        return np.zeros(len(column), bool)
    return where(lambda texts: pc.is_in(texts, pa.array(values)), column)


def _is_null(column: Column) -> Mask:
    return column.is_null().to_numpy(zero_copy_only=False) if column.null_count else np.zeros(len(column), bool)


def _is_empty(ids: Strings) -> Mask:
    return np.asarray(pc.binary_length(ids).to_numpy() == 0)


def _is_too_long(ids: Strings) -> Mask:
    return np.asarray(pc.binary_length(ids).to_numpy() > MAX_ID_BYTES)
