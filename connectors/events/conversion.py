"""Converts rows to events: reads their times, ends and amounts, and leaves out rows that are not valid edges."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.columns import as_text, id_column, is_null, role_column, time_column
from edgetide.connectors.events.failures import UNSET, FailureRule
from edgetide.connectors.events.fields import normalised
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.lost_rows import Rejections, rejections_among
from edgetide.connectors.events.rows import MAX_COUNT, MAX_ID_BYTES, NOT_SCALAR, SKIPPED, Column, Problem, Rows
from edgetide.connectors.events.times import parse_times
from edgetide.connectors.events.weights import parse_weights
from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings, ones
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import rewritten

MAX_WEIGHT = 1e30  # far above any real weight, and far enough below overflow that sums and squares are safe
MAX_TYPE = 100  # characters; the rest of a longer type is cut off


@dataclass(frozen=True)
class Converted:
    """Events, with the number of the line that each came from."""

    events: Events
    lines: Ints

    def rejections(self, problems: list[Problem]) -> Rejections:
        """Return where the rejected rows stood among the events."""
        return rejections_among(self.lines, (each for each in problems if each[1] != SKIPPED))


def to_events(batches: list[Rows], options: InputOptions, zone: tzinfo, problems: list[Problem]) -> Converted:
    """Return the valid events of some rows in the order of their lines, and add the other lines to `problems`."""
    parts = [_convert(rows, options, zone, problems) for rows in batches]
    if len(parts) == 1:
        return parts[0]
    lines = np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)])
    order = np.argsort(lines, kind="stable")
    return Converted(Events.join([part.events for part in parts])[order], lines[order])


def _convert(rows: Rows, options: InputOptions, zone: tzinfo, problems: list[Problem]) -> Converted:
    known, stamps = rows.fields.format, time_column(rows, options.time_format)
    is_reply = replies(rows) if known.is_reply else None
    src, dst = _ends(rows, is_reply)
    time = parse_times(stamps, options.time_format, UTC if rows.fields.is_utc else zone)
    count = _amounts(rows, "count", options) if options.count else None
    weight = _amounts(rows, "weight", options) if options.weight else ones(len(time)) if count is None else count
    absent = (*known.absent, *options.absent_ids)
    no_edge = _among(src, absent) | _among(dst, absent)
    if options.where:
        no_edge |= ~FailureRule.parse(options.where).failed(as_text(role_column(rows, "where")))
    if known.only:
        no_edge |= ~_among(as_text(role_column(rows, "kind")), known.only[1:])
    if known.repeats:
        no_edge |= _among(as_text(role_column(rows, "stage")), known.repeats)
    src_bytes, dst_bytes = (pc.binary_length(ids).to_numpy() for ids in (src, dst))
    faults = {
        SKIPPED: no_edge,
        "missing_field": (src_bytes == 0) | (dst_bytes == 0) | is_null(stamps),
        "bad_id": (src_bytes > MAX_ID_BYTES) | (dst_bytes > MAX_ID_BYTES),
        "bad_time": np.isnan(time),
        "bad_weight": ~((weight >= 0) & (weight <= MAX_WEIGHT)) if options.weight else np.zeros(len(time), bool),
    }
    if count is not None:
        faults["bad_count"] = ~((count >= 0) & (count <= MAX_COUNT) & (count == np.floor(count)))
        faults[SKIPPED] |= count == 0
    if rewrite := options.rewrite_ends:
        src, dst = rewritten(src, rewrite[0]), rewritten(dst, rewrite[1])
    types = _types(rows, is_reply) if options.type else None
    failures = _failures(rows, options.failed, count) if options.failed else None
    events = Events(time, src, dst, weight, count, types, failures)
    if not any(at_fault.any() for at_fault in faults.values()):
        return Converted(events, rows.lines)
    valid = np.ones(len(time), bool)
    for reason, at_fault in faults.items():
        problems.extend((line, reason) for line in rows.lines[valid & at_fault].tolist())
        valid &= ~at_fault
    return Converted(events[valid], rows.lines[valid])


def _ends(rows: Rows, is_reply: Mask | None) -> tuple[Strings, Strings]:
    """Return the sources and the destinations. A reply belongs to the edge from its client to its server."""
    src, dst = id_column(rows, "src"), id_column(rows, "dst")
    if is_reply is None:
        return src, dst
    return pc.if_else(is_reply, dst, src), pc.if_else(is_reply, src, dst)


def _types(rows: Rows, is_reply: Mask | None) -> Strings:
    """Return each row's type, or an empty one if it has none. For a reply, the type is the port that it came from."""
    types = as_text(role_column(rows, "type"))
    if is_reply is not None and "reply_type" in rows.fields.roles:
        types = pc.if_else(is_reply, as_text(role_column(rows, "reply_type")), types)
    types = types.fill_null("")
    if (unset := _among(types, (*UNSET[1:], NOT_SCALAR))).any():
        types = pc.if_else(unset, "", types)
    is_long = (pc.max(pc.binary_length(types)).as_py() or 0) > MAX_TYPE
    return pc.utf8_slice_codeunits(types, 0, MAX_TYPE) if is_long else types


def _failures(rows: Rows, rule: str, count: Floats | None) -> Floats:
    failed = np.zeros(len(rows.lines), bool)
    for path in rows.fields.roles.get("failed", ()):
        failed |= FailureRule.parse(rule).failed(as_text(rows.columns[path]))
    return np.where(failed, 1.0 if count is None else count, 0.0)


def replies(rows: Rows) -> Mask:
    assert rows.fields.format.is_reply
    return rows.fields.format.is_reply(lambda clue: as_text(role_column(rows, clue)))


def _amounts(rows: Rows, role: str, options: InputOptions) -> Floats:
    """Return each row's weight or count. Sampled amounts are multiplied by the exporter's sampling rate."""
    column, name, known = role_column(rows, role), options.amounts[role], rows.fields.format
    amounts = parse_weights(column, options.decimal)
    if name in known.omitted or role not in rows.fields.roles:
        amounts = np.where(is_null(column), 0, amounts)
    if "sampling" in rows.fields.roles and normalised(name) in known.sampled:
        return np.clip(amounts, -1, 2 * MAX_WEIGHT) * sampling_rates(rows)
    return amounts


def sampling_rates(rows: Rows) -> Floats:
    """Return each row's sampling rate. An exporter that does not sample writes 0 or nothing, which counts as 1."""
    return np.clip(np.nan_to_num(parse_weights(role_column(rows, "sampling"), ".")), 1, MAX_WEIGHT)


def _among(column: Column, values: tuple[str, ...]) -> Mask:
    if not values:
        return np.zeros(len(column), bool)
    return np.asarray(pc.is_in(column, pa.array(values)))
