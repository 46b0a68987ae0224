"""The rows that parsers produce, and the summary of what was read and left out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.fields import Fields
from edgetide.connectors.events.lost_rows import LostRows
from edgetide.connectors.events.times import PER_SECOND
from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.events import Events

MAX_LINE_BYTES = 2**20
MAX_NESTING = 64
MAX_ID_BYTES = 512
NOT_SCALAR = "?" * (MAX_ID_BYTES + 1)  # stands for an object, list or boolean: no id, time or weight accepts it
MAX_COUNT = 10**12  # events that one row may stand for
SKIPPED = "no_edge"  # not an error: a summary, a repeated header, another kind of event
REASONS = {
    "bad_json": "not a JSON object",
    "bad_utf8": "not UTF-8; for a file or standard input, pass --encoding",
    "bad_columns": "has too few or too many columns",
    "missing_field": "lacks a time, source or destination; see --time, --src and --dst",
    "bad_time": "has no valid time; see --time-format",
    "bad_weight": "has a weight that is not a finite number of 0 or more",
    "bad_count": f"has a count that is not a whole number from 0 to {MAX_COUNT:,}",
    "bad_id": f"has an id that is a list, an object or a boolean, or is over {MAX_ID_BYTES} bytes",
    "too_long": f"longer than {MAX_LINE_BYTES} bytes",
    "too_deep": f"nested more than {MAX_NESTING} deep",
    "binary": "a binary message that cannot be read",
    "tombstone": "a message with no value",
    "bad_key": f"a message whose key is no network name of 1 to {MAX_ID_BYTES} bytes of UTF-8",
    "stray_time": "dated far from all other events",
    "unset_clock": "dated about 1970, by a clock that was never set",
}

Column = Any  # a pyarrow array of strings, numbers or timestamps
Problem = tuple[int, str]  # a line number, and SKIPPED or one of REASONS


@dataclass(frozen=True)
class Rows:
    """Some rows of one format, as the columns that an event needs and the line number of each row."""

    fields: Fields
    columns: dict[str, Column]  # by path
    lines: Ints

    @classmethod
    def from_line(cls, first: int, fields: Fields, columns: dict[str, Column]) -> "Rows":
        """Return rows that are consecutive lines, starting at line `first`."""
        return cls(fields, columns, np.arange(first, first + len(next(iter(columns.values())))))

    @classmethod
    def join(cls, parts: list["Rows"]) -> "Rows":
        """Return one batch for several that have the same fields and types of columns."""
        if len(parts) == 1:
            return parts[0]
        columns = {path: pa.concat_arrays([part.columns[path] for part in parts]) for path in parts[0].columns}
        return cls(parts[0].fields, columns, np.concatenate([part.lines for part in parts]))


def plain_column(column: Column) -> Column:
    """Return a column of numbers or dates unchanged, one of durations in seconds, and any other as text."""
    if pa.types.is_dictionary(column.type):
        values = plain_column(column.dictionary)
        if values.type == pa.string():  # a long text is no valid value, and repeating it whole could fill the memory
            values = pc.utf8_slice_codeunits(values, 0, MAX_ID_BYTES + 1)
        return values.take(column.indices)
    kind = column.type
    if pa.types.is_duration(kind):
        return pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), PER_SECOND[kind.unit])
    plain = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
    return column if any(is_kind(kind) for is_kind in plain) else column.cast(pa.string())


@dataclass
class ReadSummary:
    """Counts the lines that became events, were skipped or were rejected, and notes how they were read."""

    events: int = 0  # rows
    total: int = 0  # the events that those stand for, which is more if they have counts
    skipped: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)  # the first few places for each reason
    lost: list[LostRows] = field(default_factory=list, compare=False)  # the rejected rows, with estimated times
    notes: dict[str, None] = field(default_factory=dict)  # guesses that the user should know of, each once
    layouts: dict[str, None] = field(default_factory=dict)  # each format met, with its fields
    fields: Fields | None = None  # of the first file
    is_traffic: bool = False  # some rows have a format of network traffic
    has_local_times: bool = False  # some times have no UTC offset

    @property
    def columns(self) -> tuple[str, ...]:
        return self.fields.columns if self.fields else ()

    def count(self, events: Events) -> None:
        self.events += len(events)
        self.total += events.total

    def add(self, problems: list[Problem], source: str) -> None:
        for line, reason in sorted(problems):
            if reason == SKIPPED:
                self.skipped += 1
            else:
                self.reject(reason, f"{source} line {line}".strip())

    def reject(self, reason: str, place: str, count: int = 1) -> None:
        self.rejected[reason] += count
        if len(places := self.examples.setdefault(reason, [])) < 5:
            places.append(place)

    def describe(self) -> str:
        read = f"{self.total:,} read" + f" in {self.events:,} rows" * (self.total != self.events)
        return f"{read}, {self.rejected.total():,} rejected, {self.skipped:,} skipped as no edge"

    def warnings(self) -> list[str]:
        return [*self.notes, *self.describe_rejected()]

    def describe_rejected(self) -> list[str]:
        return [
            f"{count:,} {'row' if count == 1 else 'rows'} left out ({REASONS[reason]}): "
            f"{', '.join(self.examples[reason])}{', ...' if count > len(self.examples[reason]) else ''}"
            for reason, count in self.rejected.most_common()
        ]
