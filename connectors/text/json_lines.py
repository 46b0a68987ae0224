"""Parses JSON Lines into rows. The format of each line is recognised separately, so a bad line affects no other."""

import json
import re
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.json

from edgetide.connectors.events.fields import Fields, find_fields
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_ID_BYTES, MAX_LINE_BYTES, MAX_NESTING, Column, Problem, Rows
from edgetide.core.arrays import Ints

NOT_SCALAR = "?" * (MAX_ID_BYTES + 1)  # stands for an object, list or boolean: no id, time or weight accepts it
SURROGATE = re.compile("[\ud800-\udfff]")
STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')


class JsonLines:
    def __init__(self, options: InputOptions) -> None:
        self._recognise = lru_cache(256)(lambda keys: find_fields(keys, options, nested=True))
        self._usual: tuple[Fields, pa.Schema] | None = None
        self.unknown_keys: tuple[str, ...] = ()  # of the first object that showed no event

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        """Decode the block at once if it is all like the lines before it; otherwise line by line."""
        if self._usual is None:
            self._each_line([block[: block.index(b"\n")]], first_line, [])
        rows = self._usual and _at_once(block, first_line, *self._usual)
        return [rows] if rows else self._each_line(block.split(b"\n")[:-1], first_line, problems)

    def _each_line(self, lines: list[bytes], first_line: int, problems: list[Problem]) -> list[Rows]:
        groups: dict[Fields, tuple[list[dict[str, Any]], list[int]]] = {}
        for number, line in enumerate(lines, first_line):
            if not line.strip():
                continue
            record = _decode(line)
            if isinstance(record, str):
                problems.append((number, record))
            elif (fields := self._recognise(tuple(record)[:200])) is None:
                self.unknown_keys = self.unknown_keys or tuple(record)
                problems.append((number, "missing_field"))
            else:
                records, numbers = groups.setdefault(fields, ([], []))
                records.append(record)
                numbers.append(number)
        for fields, (records, _) in sorted(groups.items(), key=lambda group: len(group[1][1])):
            if schema := _flat_schema(fields, records[-1]):
                self._usual = fields, schema
        return [
            Rows(
                fields, {path: column_of([_dig(r, path) for r in records]) for path in fields.paths}, np.array(numbers)
            )
            for fields, (records, numbers) in groups.items()
        ]


def _flat_schema(fields: Fields, record: dict[str, Any]) -> pa.Schema | None:
    """Return the Arrow schema of a record's event fields, or None unless they are all plain top-level values."""
    roles = dict(fields.choices)
    if (
        "src" not in roles
        or "dst" not in roles
        or any(type(record.get(p)) not in (str, int, float) for p in fields.paths)
    ):
        return None
    numbers = {path: pa.int64() if path in roles["src"] + roles["dst"] else pa.float64() for path in fields.paths}
    return pa.schema((path, pa.string() if isinstance(record[path], str) else kind) for path, kind in numbers.items())


def _at_once(block: bytes, first_line: int, fields: Fields, schema: pa.Schema) -> Rows | None:
    """Parse a block with Arrow's JSON reader. Returns None if any line might be read differently on its own."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == 10)
    if not _all_plain(block, ends):
        return None
    try:
        parsing = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
        table = pyarrow.json.read_json(pa.BufferReader(block), pyarrow.json.ReadOptions(block_size=2**17), parsing)
        table.validate(full=b"\\u" in block)
    except pa.ArrowException:
        return None
    if len(table) != len(ends) or any(column.null_count for column in table.columns):
        return None
    return Rows(
        fields, {path: table[path].combine_chunks() for path in fields.paths}, first_line + np.arange(len(ends))
    )


def _all_plain(block: bytes, ends: Ints) -> bool:
    """Return whether every line is in braces and within the limits, so that no object can span two lines."""
    data, starts = np.frombuffer(block, np.uint8), np.r_[0, ends[:-1] + 1]
    if not ((data[starts] == ord("{")) & (data[ends - 1] == ord("}"))).all():
        return False
    long = np.flatnonzero(ends - starts > 2 * MAX_NESTING)
    return (block.isascii() or _is_utf8(block)) and not any(_past_limit(block[starts[k] : ends[k]]) for k in long)


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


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
        return "bad_json" if _is_utf8(line) else "bad_utf8"
    return record if isinstance(record, dict) else "bad_json"


def _dig(value: Any, path: str) -> Any:
    """Follow a dotted path into a decoded value. A key that itself contains dots takes precedence."""
    if isinstance(value, dict) and path in value:
        return value[path]
    step, _, rest = path.partition(".")
    if isinstance(value, list):
        value = value[int(step)] if step.isdecimal() and int(step) < len(value) else None
    else:
        value = value.get(step) if isinstance(value, dict) else None
    return _dig(value, rest) if rest and value is not None else value


def column_of(values: list[Any]) -> Column:
    """Convert Python values to a column. A mixture of types becomes text, so that 7 and "7" are the same id."""
    kinds = set(map(type, values))
    try:
        if kinds == {str}:
            return pa.array(values, pa.string())
        if kinds == {int}:
            return pa.array(values, pa.int64())
        if kinds == {float}:
            return pa.array(values, pa.float64())
    except (OverflowError, UnicodeError, pa.ArrowInvalid):
        pass
    return pa.array(list(map(_text, values)), pa.string())


def _text(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return NOT_SCALAR if SURROGATE.search(value) else value
    if isinstance(value, float):
        return str(pa.scalar(value).cast(pa.string()))
    return str(value) if type(value) is int else NOT_SCALAR
