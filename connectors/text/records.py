"""Turns records into rows. A record names its own fields, as a JSON object or a line of key=value pairs does."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.columns import as_text, with_unset_weights
from edgetide.connectors.events.fields import Fields, Header, find_fields, missing_columns, unknown_extra
from edgetide.connectors.events.formats.description import Record
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import AMOUNTS, DETAILS, InputOptions
from edgetide.connectors.events.rows import NOT_SCALAR, SKIPPED, Column, Problem, Rows
from edgetide.connectors.text.headerless import are_numbers
from edgetide.connectors.text.other_kinds import KIND_KEY, LABELLED_GAP, UNLABELLED_GAP, Gaps, has_own_rule
from edgetide.core.errors import InputWarning, UsageError

SURROGATE = re.compile("[\ud800-\udfff]")
MOST_KEYS = 200  # only this many keys of a record are used to recognise its format
EXAMPLES = 50  # records that are kept to explain a failure
MOST_KINDS = 1000  # the most values that are remembered for a field in which edges name their kind


class RecordReader:
    """Recognises the format of each record separately, so that a strange one affects no other."""

    def __init__(self, options: InputOptions) -> None:
        self._options = options
        self._recognise = lru_cache(256)(lambda keys, nested: find_fields(Header(keys, True, nested), options))
        self._unknown: list[Record] = []
        self._lacking: dict[str, list[Record]] = {role: [] for role in options.extras}  # until a record has the role
        self._latest: Fields | None = None  # of an edge
        self._names: dict[str, None] = {}  # of all records so far, since any one may lack some
        self._kinds: dict[str, set[str]] = {}  # the fields in which edges name their kind, with their values
        self.gaps = Gaps()

    def fields_of(self, record: Record) -> Fields | None:
        return self._recognise(tuple(record)[:MOST_KEYS], _nested_keys(record))

    def _edge_fields(self, record: Record) -> Fields | None:
        """Like `fields_of`, but None if an end is null or lacks its nested field."""
        fields = self.fields_of(record)
        if fields is None or has_own_rule(fields):
            return fields
        return fields if _has(record, fields, "src") and _has(record, fields, "dst") else None

    def rows(self, records: Iterable[tuple[int, Record]], problems: list[Problem], may_be_bad: bool) -> list[Rows]:
        """Return the rows of some numbered records, and add the others to `problems`.

        Unless they `may_be_bad`, all records that are no edge are skipped.
        """
        groups: dict[Fields, list[tuple[int, Record]]] = {}
        edges, others = [], []
        for place, (number, record) in enumerate(records):
            if fields := self._edge_fields(record):
                self._note_names(fields, record)
                groups.setdefault(fields, []).append((number, record))
                edges.append(place)
            else:
                others.append((place, number, record))
                if len(self._unknown) < EXAMPLES:
                    self._unknown += [record, *max(lists_in(record), key=len, default=[])[:1]]
        batches = [self._rows(fields, *zip(*group, strict=True)) for fields, group in groups.items()]
        if may_be_bad:
            problems += self.gaps.judge(edges, [(place, line, self._longest_gap(each)) for place, line, each in others])
        else:
            problems += [(line, SKIPPED) for _, line, _ in others]
        return batches

    def _longest_gap(self, record: Record) -> int:
        """Return the longest run in which this record may be skipped as another kind, or 0 if it is a broken edge."""
        kinds = ((value_at(record, path), usual) for path, usual in self._kinds.items())
        if is_usual := [str(kind)[:100] in usual for kind, usual in kinds if kind is not None]:
            return 0 if all(is_usual) else LABELLED_GAP
        names, edge = [path for path, _ in _leaves(record)], self._latest
        has_only_time = edge and [role for role in ("time", "src", "dst") if _has(record, edge, role)] == ["time"]
        return UNLABELLED_GAP if (has_only_time and len(names) > 1) or any(map(KIND_KEY.fullmatch, names)) else 0

    def failure(self) -> UsageError | None:
        """Return the error to raise if no record so far had an event's fields, or none had a column asked for.

        A field for --failed may be written only when an event fails, so its absence is only warned of.
        """
        if self._unknown and not self._latest:
            leaves = dict(_leaves(max(self._unknown, key=len)))
            with_lists = frozenset(path.split(".")[0] for path, value in leaves.items() if isinstance(value, list))
            header = Header(tuple(leaves), True, with_lists)
            return missing_columns(header, self._options, _numeric_paths(self._unknown))
        if self._lacking.get("failed"):
            warnings.warn(
                f"no event has failed so far, as there is {self._lack_of('failed')}", InputWarning, stacklevel=1
            )
            del self._lacking["failed"]
        return next((self._lack_of(role) for role, edges in self._lacking.items() if edges), None)

    def warn_of_lacking(self) -> None:
        """Warn, where input cannot be refused, that many records in a row have all lacked a column asked for."""
        for role in (role for role, edges in self._lacking.items() if len(edges) == EXAMPLES and role != "failed"):
            warnings.warn(f"so far there is {self._lack_of(role)}", InputWarning, stacklevel=1)

    def _lack_of(self, role: str) -> UsageError:
        edges = self._lacking[role]
        paths = list(dict.fromkeys(path for each in edges for path, _ in _leaves(each)))
        return unknown_extra(role, self._options.extras[role], _numeric_paths(edges) if role in AMOUNTS else paths)

    def _rows(self, fields: Fields, numbers: tuple[int, ...], records: tuple[Record, ...]) -> Rows:
        columns, clues = {}, may_be_boolean(fields)
        for path in fields.paths:
            values = [value_at(record, path) for record in records]
            columns[path] = column_of([str(v) if type(v) is bool else v for v in values] if path in clues else values)
        if fields.format is GENERIC and len(self._names) < MOST_KEYS:  # a known format lists its own nested fields
            self._names |= dict.fromkeys(path for record in records[:EXAMPLES] for path, _ in _leaves(record))
        self._latest = fields
        for path in (path for path, _ in _leaves(records[0]) if KIND_KEY.fullmatch(path)):
            if len(self._kinds) < MOST_KEYS and len(usual := self._kinds.setdefault(path, set())) < MOST_KINDS:
                usual.update(str(value_at(record, path))[:100] for record in records)
        for role, edges in list(self._lacking.items()):
            has_any = any(columns[path].null_count < len(records) for path in fields.roles.get(role, ()))
            if has_any or self._options.extras[role] in fields.format.omitted:
                del self._lacking[role]
            else:
                key, value = fields.format.only or ("", None)
                edges += [each for each in records if each.get(key) == value][: EXAMPLES - len(edges)]
        return with_unset_weights(Rows(replace(fields, columns=tuple(self._names)), columns, np.array(numbers)))

    def _note_names(self, fields: Fields, record: Record) -> None:
        if len(self._names) < MOST_KEYS and not self._names.keys() >= record.keys():
            self._names |= dict.fromkeys(fields.columns)


def lists_in(record: Record) -> list[list[Record]]:
    """Return a record's lists of objects, at any depth."""
    lists = [each for _, each in _leaves(record) if isinstance(each, list) and each and isinstance(each[0], dict)]
    return [[each if isinstance(each, dict) else {} for each in items] for items in lists]


def may_be_boolean(fields: Fields) -> set[str]:
    """Return the paths at which true and false are values. Anywhere else they make a record invalid."""
    return {path for role in (*fields.format.clues, *DETAILS) for path in fields.roles.get(role, ())}


def value_at(value: Any, path: str) -> Any:
    """Follow a dotted path into a decoded value. A key that itself contains dots takes precedence."""
    if isinstance(value, dict) and path in value:
        return value[path]
    step, _, rest = path.partition(".")
    if isinstance(value, list):
        value = value[int(step)] if re.fullmatch(r"[0-9]{1,9}", step) and int(step) < len(value) else None
    else:
        value = value.get(step) if isinstance(value, dict) else None
    return value_at(value, rest) if rest and value is not None else value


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
        text: str | None = as_text(pa.array([value]))[0].as_py()
        return text
    return str(value) if type(value) is int else NOT_SCALAR


def _has(record: Record, fields: Fields, role: str) -> bool:
    return any(value_at(record, path) not in (None, "") for path in fields.roles.get(role, ()))


def _nested_keys(record: Record) -> frozenset[str]:
    return frozenset([key for key, value in record.items() if type(value) in (dict, list)])


def _leaves(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted path and the value of each field that is not an object."""
    for key, value in record.items():
        yield from _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _numeric_paths(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(path for each in records for path, value in _leaves(each) if are_numbers([str(value)])))
