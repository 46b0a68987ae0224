"""Works out the layout of delimited text from its first lines: the delimiter, the header and an event's columns."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise

from edgetide.connectors.events.fields import Fields, find_fields, missing_columns
from edgetide.connectors.events.formats import CONTAINERS, FORMATS
from edgetide.connectors.events.formats.description import Format
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.times import parse_time
from edgetide.core.errors import UsageError

DELIMITERS = "\t,;| "
DELIMITED_TITLES = {",": "CSV", ";": "CSV", "\t": "TSV"}
HEAD_LINES = 60


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: tuple[str, ...]
    fields: Fields
    has_header: bool
    preamble: int  # lines before the first row: a title, comments and the header

    @property
    def title(self) -> str:
        return DELIMITED_TITLES.get(self.delimiter, "delimited text")

    @property
    def positions(self) -> dict[str, int]:
        """The position of each column that has to be read, by its name."""
        return {path: self.columns.index(path) for path in self.fields.paths}


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one record. Raises csv.Error for an unclosed quote."""
    if '"' not in line:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    elif line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"', line):
        raise csv.Error("unclosed quote")
    else:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_layout(lines: list[str], options: InputOptions) -> Layout:
    """Return the layout that the first lines of a text show, or raise UsageError with the flags to pass.

    A line is the header if its names include the fields of an event. Without such a line, the rows start at the first
    line that holds a time.
    """
    given = CONTAINERS.get(options.format or "")
    delimiters = (given or "") + DELIMITERS
    by_name = options.model_copy(update={role: None for role in ("time", "src", "dst") if _by_position(options, role)})
    for number, line in enumerate(lines):
        for delimiter in delimiters:
            names = _distinct(_cells(re.sub(r"^(#fields\b|[#%])\s*", "", line), delimiter))
            named = find_fields(names, by_name) and (delimiter != " " or _fits(names, lines[number + 1 :]))
            if named and (fields := find_fields(names, options)):
                return Layout(delimiter, names, fields, has_header=True, preamble=number + 1)
    return _by_shape(lines, delimiters, options)


def _by_shape(lines: list[str], delimiters: str, options: InputOptions) -> Layout:
    """Find the layout of text without a recognised header, from the delimiter that gives lines of equal width."""
    content = {number: line for number, line in enumerate(lines) if line.strip() and line[0] not in "#%"}
    if sum(line.count("\0") for line in lines) > 20:
        raise UsageError("this is not text, nor gzip, zstd, bzip2, zip or Parquet. Unpack or export it first")
    if not content:
        raise UsageError("there are no rows. Check that the export holds data")
    delimiter, width = max((_shape(list(content.values()), mark) for mark in delimiters), key=lambda s: s[0])[1:]
    rows = {number: cells for number, line in content.items() if len(cells := _cells(line, delimiter)) == width}
    first, cells = next(iter(rows.items()), (0, []))
    if not _has_time(cells, options.time_format):
        if fields := find_fields(_distinct(cells), options):
            return Layout(delimiter, _distinct(cells), fields, has_header=True, preamble=first + 1)
        raise missing_columns(cells, options)
    known = _headerless_format(lines[first], list(rows.values()), options)
    names = known.headerless if known else ()
    columns = [names[k] if k < len(names) else str(k + 1) for k in range(width)]
    if fields := find_fields(columns, options):
        return Layout(delimiter, tuple(columns), fields, has_header=False, preamble=first)
    shown = ", ".join(f"{position} = {cell[:40]!r}" for position, cell in enumerate(cells[:20], 1))
    raise UsageError(
        f"there is no header, and the columns are {shown}. Pass their positions, as in {_suggestion(cells)}"
    )


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Make column names distinct by adding the position to each repeat."""
    return tuple(f"{name} ({k})" if names.index(name) + 1 < k else name for k, name in enumerate(names[:2000], 1))


def _fits(names: tuple[str, ...], following: list[str]) -> bool:
    """Return whether most following lines are as wide as a space-separated header. Any title splits at spaces too."""
    widths = [len(_cells(line, " ")) for line in following if line.strip() and line[0] not in "#%"]
    return 2 * widths.count(len(names)) >= len(widths)


def _shape(lines: list[str], delimiter: str) -> tuple[int, str, int]:
    """Return how well a delimiter fits, the delimiter, and the commonest width that it gives.

    It fits best if most lines have the same width, of three cells or more.
    """
    width, count = Counter(len(_cells(line, delimiter)) for line in lines).most_common(1)[0]
    return (2 * count > len(lines)) * min(width, 3), delimiter, width


def _headerless_format(line: str, rows: list[list[str]], options: InputOptions) -> Format | None:
    name = options.format if options.format not in CONTAINERS else None
    name = name or next((known.name for known in FORMATS if known.row and re.match(known.row, line)), None)
    if name is None and _has_time(rows[0][:1], options.time_format) and _is_contact_list(rows):
        name = "sociopatterns"
    return next((known for known in FORMATS if known.name == name), None)


def _is_contact_list(rows: list[list[str]]) -> bool:
    """Return whether rows hold a time, two ids and perhaps two groups, and no other column looks more like the time."""
    first, one, other, *groups = rows[0] if len(rows[0]) in (3, 5) else ["", "", "", ""]
    if groups and not (len(groups) == 2 and one.isdecimal() and other.isdecimal()):
        return False
    if re.fullmatch(r"\d{9,}(\.\d*)?|.*\d[-/:]\d.*", first):
        return not re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?", one)
    rising = [all(a[k].zfill(20) <= b[k].zfill(20) for a, b in pairwise(rows)) for k in (0, -1)]
    later_time = any(re.fullmatch(r"\d{9,}(\.\d*)?|.*\d:\d\d.*", cell) for cell in rows[0][1:])
    return not later_time and not (rising == [False, True] and rows[0][-1] != rows[-1][-1] and len(rows) > 10)


def _suggestion(cells: list[str]) -> str:
    times = [k for k, cell in enumerate(cells, 1) if _has_time([cell])] or [1]
    time = max(times, key=lambda k: len(cells[k - 1]))
    src, dst = [k for k in (1, 2, 3) if k != time][:2]
    return f"--time {time} --src {src} --dst {dst}"


def _by_position(options: InputOptions, role: str) -> bool:
    return bool((getattr(options, role) or "").isdecimal())


def _has_time(cells: list[str], spelling: str | None = None) -> bool:
    spellings = {"dmy", "mdy", spelling or "mdy"}
    return any(not math.isnan(parse_time(cell, each, UTC)) for cell in cells[:100] for each in spellings)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return split_line(line[:20_000], delimiter)
    except csv.Error:
        return []
