"""Parses JSON Lines into rows. The format of each line is recognised separately, so a bad line affects no other."""

import json
import re
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.json

from edgetide.connectors.events.fields import PORT, Fields
from edgetide.connectors.events.formats import unpacked_records
from edgetide.connectors.events.formats.description import Record
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, MAX_NESTING, SKIPPED, Problem, Rows
from edgetide.connectors.text.encodings import is_utf8
from edgetide.connectors.text.other_kinds import Gaps
from edgetide.connectors.text.records import RecordReader, lists_in, may_be_boolean, value_at
from edgetide.core.graph.arrays import Ints

STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
FIRST_LINES = 200  # that are looked at one by one, for the names of the fields and the commonest shape


class _Shape(NamedTuple):
    """What the lines of a block must be like for Arrow to read them at once."""

    fields: Fields
    schema: pa.Schema
    rivals: list[bytes]  # keys that would give a line other fields
    optional: frozenset[str]  # alternatives for the time or an end, which a line may lack


class JsonLines:
    title, preamble = "JSON", 0

    def __init__(self, options: InputOptions) -> None:
        self.records = RecordReader(options)
        self.notes: list[str] = []
        self._extras = options.extras
        self._usual: _Shape | None = None

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        """Decode the block at once if it is all like the lines before it; otherwise line by line."""
        if self._usual is None:
            gaps, self.records.gaps = self.records.gaps, Gaps()  # this first look must not count a gap twice
            self._each_line(block.split(b"\n", FIRST_LINES)[:-1], first_line, [])
            self.records.gaps = gaps
        if rows := self._usual and _at_once(block, first_line, self._usual):
            self.records.gaps.judge(rows.lines[:1], others=[])
            return [rows]
        return self._each_line(block.split(b"\n")[:-1], first_line, problems)

    def _events_in(self, record: Record) -> list[Record]:
        """An object that is no event itself may hold the events in lists, whatever those are named."""
        if (inner := unpacked_records(record)) and inner[0] is record and not self.records.fields_of(record):
            lists = ([each for item in items for each in unpacked_records(item)] for items in lists_in(record))
            return [each for items in lists if any(map(self.records.fields_of, items)) for each in items] or inner
        return inner

    def _each_line(self, lines: list[bytes], first_line: int, problems: list[Problem]) -> list[Rows]:
        records: list[tuple[int, Record]] = []
        for number, line in enumerate(lines, first_line):
            if not line.strip():
                continue
            record = _decode(line)
            if isinstance(record, str) or not (inner := self._events_in(record)):
                problems.append((number, record if isinstance(record, str) else SKIPPED))
            else:
                records += [(number, each) for each in inner]
        batches = self.records.rows(records, problems, may_be_bad=True)
        if commonest := max(batches, key=lambda rows: len(rows.lines), default=None):
            last = next(record for number, record in reversed(records) if number == commonest.lines[-1])
            self._usual = _shape(commonest.fields, last, self._extras) or self._usual
        return batches


def _shape(fields: Fields, record: Record, extras: dict[str, str]) -> _Shape | None:
    """Return the shape of a record, or None unless all that is read of it is text and numbers within objects."""
    known, ends = fields.format, (*fields.roles.get("src", ()), *fields.roles.get("dst", ()))
    if "src" not in fields.roles or "dst" not in fields.roles or known.unpack:
        return None
    tree: dict[str, Any] = {}
    alternatives = [fields.roles.get(role, ()) for role in ("time", "src", "dst")]
    optional = frozenset(path for paths in alternatives for path in paths if value_at(record, path) is None)
    if any(map(optional.issuperset, alternatives)):
        return None
    for path in fields.paths:
        value = "" if path in optional else value_at(record, path)
        *outer, key = [path] if path in record else path.split(".")
        scalars = (str, int, float, bool) if path in may_be_boolean(fields) else (str, int, float)
        if type(value) not in scalars or len(outer) > 1 or (outer and type(record[outer[0]]) is not dict):
            return None
        kind = {str: pa.string(), bool: pa.bool_()}.get(type(value), pa.int64() if path in ends else pa.float64())
        (tree.setdefault(outer[0], {}) if outer else tree)[key] = kind
    schema = pa.schema((key, pa.struct(kind) if isinstance(kind, dict) else kind) for key, kind in tree.items())
    others = [path for paths in known.clues.values() for path in paths]
    for role in ("time", "src", "dst"):  # of a role's alternatives, those before the one in use would win
        listed, used = getattr(known, role), fields.roles.get(role, ())
        others += listed[: next((place for place, path in enumerate(listed) if path in used), 0)]
    others += () if known is GENERIC else known.time
    keys = {path.split(".")[0] for path in others} - record.keys()
    lacking = [column for role, column in extras.items() if role not in fields.roles]
    lacking += known.ports if PORT in lacking else ()
    keys |= {key for path in lacking for key in (path, path.split(".")[0])}
    keys |= {path for path in optional if "." in path}
    return _Shape(fields, schema, rivals=[f'"{key}":'.encode() for key in keys], optional=optional)


def _at_once(block: bytes, first_line: int, shape: _Shape) -> Rows | None:
    """Parse a block with Arrow's JSON reader. Returns None if any line might be read differently on its own."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == 10)
    if not _all_plain(block, ends) or any(key in block for key in shape.rivals):
        return None
    try:
        parsing = pyarrow.json.ParseOptions(explicit_schema=shape.schema, unexpected_field_behavior="ignore")
        table = pyarrow.json.read_json(pa.BufferReader(block), pyarrow.json.ReadOptions(block_size=2**17), parsing)
        table.validate(full=b"\\u" in block)
    except pa.ArrowException:
        return None
    table = table.flatten()
    if len(table) != len(ends) or any(table[path].null_count for path in set(table.column_names) - shape.optional):
        return None
    return Rows.from_line(first_line, shape.fields, {path: table[path].combine_chunks() for path in shape.fields.paths})


def _all_plain(block: bytes, ends: Ints) -> bool:
    """Return whether every line is in braces and within the limits, so that no object can span two lines."""
    data, starts = np.frombuffer(block, np.uint8), np.r_[0, ends[:-1] + 1]
    if not ((data[starts] == ord("{")) & (data[ends - 1] == ord("}"))).all():
        return False
    long = np.flatnonzero(ends - starts > 2 * MAX_NESTING)
    return is_utf8(block) and not any(_past_limit(block[starts[k] : ends[k]]) for k in long)


def _past_limit(line: bytes) -> str | None:
    if len(line) > MAX_LINE_BYTES:
        return "too_long"
    if line.count(b"{") + line.count(b"[") <= MAX_NESTING:
        return None
    marks = np.frombuffer(STRING.sub(b"", line), np.uint8) | 0x20  # [ and ] become { and }
    depth = np.cumsum((marks == ord("{")).astype(int) - (marks == ord("}")))
    return "too_deep" if depth.max(initial=0) > MAX_NESTING else None


def _decode(line: bytes) -> dict[str, Any] | str:
    """Return the object on a line, or the reason why there is none."""
    if len(line) > MAX_NESTING and (reason := _past_limit(line)):
        return reason
    try:
        lenient = b"NaN" in line or b"Infinity" in line  # not JSON, but Python's own encoder writes them
        record = (json.loads if lenient else msgspec.json.decode)(line.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return "bad_json" if is_utf8(line) else "bad_utf8"
    return record if isinstance(record, dict) else "bad_json"
