"""JSON Lines to rows. Each line is recognised on its own, so a bad one affects no other."""

import re
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from edgetide.connectors.fields import Fields, find_fields
from edgetide.connectors.options import InputOptions
from edgetide.connectors.rows import MAX_ID_BYTES, MAX_LINE_BYTES, MAX_NESTING, Column, Problem, Rows
from edgetide.core.arrays import Ints

UNDECODABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)
NOT_SCALAR = "?" * (MAX_ID_BYTES + 1)  # stands for an object, list or boolean: no id, time or weight accepts it
STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')


class JsonLines:
    def __init__(self, options: InputOptions) -> None:
        self._recognise = lru_cache(256)(lambda keys: find_fields(keys, options, nested=True))
        self._usual: Fields | None = None
        self.unknown_keys: tuple[str, ...] = ()  # of the first object that showed no event

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        """Decode the block at once by the fields of the lines before it; if that fails, line by line."""
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == 10)
        if self._usual is None and len(ends):
            self._each_line([block[: ends[0]]], first_line, [])
        if self._usual is not None and _all_plain(block, ends):
            try:
                rows = _rows(self._usual, _decoder(self._usual).decode_lines(block), first_line + np.arange(len(ends)))
            except UNDECODABLE:
                pass
            else:
                if all(len(column) == len(ends) and not column.null_count for column in rows.columns.values()):
                    return [rows]
        return self._each_line(block.split(b"\n")[:-1], first_line, problems)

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
        with_edges = [fields for fields in groups if {"src", "dst"} <= dict(fields.choices).keys()]
        self._usual = max(with_edges, key=lambda fields: len(groups[fields][1]), default=self._usual)
        return [
            Rows(
                fields, {path: column_of([_dig(r, path) for r in records]) for path in fields.paths}, np.array(numbers)
            )
            for fields, (records, numbers) in groups.items()
        ]


def _all_plain(block: bytes, ends: Ints) -> bool:
    """Whether every line is one pair of braces within the limits, so that joined lines cannot run together."""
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
    """The object on a line, or the reason why there is none."""
    if len(line) > MAX_NESTING and (reason := _past_limit(line)):
        return reason
    try:
        record = msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"))
    except UNDECODABLE:
        return "bad_json" if _is_utf8(line) else "bad_utf8"
    return record if isinstance(record, dict) else "bad_json"


def _keys(fields: Fields) -> list[str]:
    """The top-level keys that may hold a path: a key can itself contain dots."""
    return list(dict.fromkeys(key for path in fields.paths for key in (path, path.split(".")[0])))


@lru_cache(64)
def _decoder(fields: Fields) -> msgspec.json.Decoder[Any]:
    names = {f"key{index}": key for index, key in enumerate(_keys(fields))}
    return msgspec.json.Decoder(msgspec.defstruct("Row", [(n, Any, None) for n in names], rename=names, gc=False))


def _rows(fields: Fields, records: list[Any], lines: Ints) -> Rows:
    keys, columns = _keys(fields), {}
    for path in fields.paths:
        values = list(map(attrgetter(f"key{keys.index(path)}"), records))
        top, _, rest = path.partition(".")
        if rest and None in values:
            values = [_dig(inner, rest) for inner in map(attrgetter(f"key{keys.index(top)}"), records)]
        columns[path] = column_of(values)
    return Rows(fields, columns, lines)


def _dig(value: Any, path: str) -> Any:
    if isinstance(value, dict) and path in value:
        return value[path]
    step, _, rest = path.partition(".")
    if isinstance(value, list):
        value = value[int(step)] if step.isdecimal() and int(step) < len(value) else None
    else:
        value = value.get(step) if isinstance(value, dict) else None
    return _dig(value, rest) if rest and value is not None else value


def column_of(values: list[Any]) -> Column:
    """Values of one plain type convert at once; a mixture becomes text, in which the number 7 is "7"."""
    kinds = set(map(type, values))
    try:
        if kinds == {str}:
            return pa.array(values, pa.string())
        if kinds == {int}:
            return pa.array(values, pa.int64())
        if kinds <= {int, float}:
            return pa.array(values, pa.float64())
    except (OverflowError, pa.ArrowInvalid):
        pass
    return pa.array(list(map(_text, values)), pa.string())


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return str(pa.scalar(value).cast(pa.string()))
    return str(value) if type(value) is int else NOT_SCALAR
