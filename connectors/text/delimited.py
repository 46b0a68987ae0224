"""Parses delimited text into rows.

Arrow splits the text, but takes a block only if every line in it is a row. A block with a comment, a repeated header or
a bad row is halved until the part that Arrow cannot take is small, and that part is read line by line.
"""

import csv
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgetide.connectors.events.fields import Header, find_fields
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, SKIPPED, Column, Problem, Rows
from edgetide.connectors.text.encodings import UNDECODED
from edgetide.connectors.text.layout import FIELDS_LINE, HEAD_LINES, ROW_NAMES, Layout, header_names
from edgetide.connectors.text.lines import MAX_RECORD_LINES, count_lines
from edgetide.connectors.text.other_kinds import UNLABELLED_GAP, Gaps, has_own_rule
from edgetide.connectors.text.splitting import cells_of, is_content, split_line

SMALL_BYTES = 2**15  # reading so little line by line is about as fast as halving it further


class Delimited:
    """Parses rows by the latest header, so that logs and exports may be joined end to end."""

    def __init__(self, layout: Layout, options: InputOptions, head: bytes) -> None:
        self._layout, self._options = layout, options
        self.head = head  # the lines that showed the present layout, from which it can be found again
        self.title, self.preamble = layout.title, layout.preamble
        self.notes = [layout.guess] if layout.guess else []
        self._is_skipping = False  # in a footer, or in a joined log that has no edges
        self._has_long_rows: bool | None = None  # until the first rows show it
        self._gaps = Gaps()

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        if self._has_long_rows is None:
            self._has_long_rows = _are_long(block, self._layout)
        parts = self._parts(block, first_line, problems)
        batches = [Rows.join(list(alike)) for _, alike in groupby(parts, key=lambda rows: id(rows.fields))]
        return [self._without_other_kinds(rows, problems) for rows in batches]

    def _without_other_kinds(self, rows: Rows, problems: list[Problem]) -> Rows:
        """Remove the rows in which both ends are empty, which is how an export writes records that are not edges."""
        if has_own_rule(rows.fields):
            return rows
        fields, is_other = rows.fields, np.ones(len(rows.lines), bool)
        for path in (path for role in ("src", "dst") for each in fields.roles[role] for path in fields.parts(each)):
            is_other &= pc.binary_length(rows.columns[path]).to_numpy() == 0
        others = [(line, line, UNLABELLED_GAP) for line in rows.lines[is_other].tolist()]
        problems += self._gaps.judge(rows.lines[~is_other] if others else rows.lines, others)
        if not others:
            return rows
        columns = {path: column.filter(~is_other) for path, column in rows.columns.items()}
        return Rows(fields, columns, rows.lines[~is_other])

    def _parts(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        if not self._is_skipping and (columns := _split_by_arrow(block, self._layout)):
            return [Rows.from_line(first_line, self._layout.fields, columns)]
        if not (middle := _middle(block)):
            return self._each_line(block, first_line, problems)
        early, late = block[:middle], block[middle:]
        return self._parts(early, first_line, problems) + self._parts(late, first_line + count_lines(early), problems)

    def _each_line(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        kept, lines = [], block.decode(errors="surrogateescape").split("\n")[:-1]
        for index, cells in self._records(lines):
            if reason := cells if isinstance(cells, str) else self._fault(lines[index], cells):
                problems.append((first_line + index, reason))
            else:
                kept.append((self._layout, first_line + index, cells))
        batches = []
        for _, group in groupby(kept, key=lambda row: id(row[0])):
            (layout, *_), numbers, rows = zip(*group, strict=True)
            columns = {
                path: pa.array([cells[k] for cells in rows], pa.string()) for path, k in layout.positions.items()
            }
            batches.append(Rows(layout.fields, columns, np.array(numbers, np.int64)))
        return batches

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str] | str]]:
        """Yield the index of each record's first line, with its cells or the reason why it has none.

        An unclosed quote makes only its own line bad.
        """
        following = 0
        for index, line in enumerate(lines):
            if index < following or not line.strip(" \t" + self._layout.delimiter):
                continue
            if len(line) > MAX_LINE_BYTES:
                yield index, "too_long"
                continue
            cells, used = self._record(lines, index)
            following = index + used
            yield index, cells or "bad_columns"

    def _record(self, lines: list[str], index: int) -> tuple[list[str], int]:
        for used in range(1, MAX_RECORD_LINES + 1):
            try:
                cells = split_line("\n".join(lines[index : index + used]), self._layout.delimiter)
            except csv.Error:
                continue
            if used == 1 or len(cells) == len(self._layout.columns):
                return cells, used
        return [], 1

    def _fault(self, line: str, cells: list[str]) -> str | None:
        """Return why a line is not a row, or None if it is one."""
        if self._is_header(line, cells):
            self._adopt(line)
            return SKIPPED
        layout, footer, positions = self._layout, self._layout.fields.format.footer, self._layout.positions.values()
        self._is_skipping |= footer is not None and line.startswith(footer)
        starts_with_time = layout.positions[layout.fields.paths[0]] == 0
        if self._is_skipping or (line[0] in "#%" and (starts_with_time or len(cells) != len(layout.columns))):
            return SKIPPED
        may_be_long = not layout.has_header or (self._has_long_rows and max(positions) < len(layout.columns) - 1)
        if len(cells) <= max(positions) or (not may_be_long and any(cells[len(layout.columns) :])):
            return "bad_columns"
        if not line.isascii() and any(UNDECODED.search(cells[k]) for k in positions):
            return "bad_utf8"
        return None

    def _is_header(self, line: str, cells: list[str]) -> bool:
        if line[0] == "#" and FIELDS_LINE.match(line):
            return True
        names, roles = (cells[0].lstrip("\ufeff#% "), *cells[1:]), self._layout.fields.roles
        return self._layout.has_names and all(roles[role][0] in names for role in ("src", "dst", "time"))

    def _adopt(self, line: str) -> None:
        """Go on with the columns of a new header, which may be in another order or of another kind of log."""
        old, names = self._layout, header_names(line, self._layout.delimiter)
        header = Header((ROW_NAMES, *names) if old.columns[0] == ROW_NAMES else names)
        fields = find_fields(header, self._options, old.fields.format) or find_fields(header, self._options)
        self._is_skipping = fields is None
        if fields:
            self._layout = replace(old, fields=fields, has_header=True)
            self.head = line.encode(errors="surrogateescape")


def _are_long(block: bytes, layout: Layout) -> bool | None:
    """Return whether it is usual for rows to be longer than the header, or None if the block has no rows.

    The header's last name then stands for all further cells. A rare long row more likely has a delimiter in an id.
    """
    lines = filter(is_content, (line.decode(errors="replace") for line in block.split(b"\n", HEAD_LINES)[:-1]))
    are_long = [any(cells_of(line, layout.delimiter)[len(layout.columns) :]) for line in lines]
    return 2 * sum(are_long) >= len(are_long) if are_long else None


def _split_by_arrow(block: bytes, layout: Layout) -> dict[str, Column] | None:
    """Return the columns of a block as unquoted, trimmed text, or None unless every line is a row."""
    if _has_what_arrow_misreads(block, layout.delimiter):
        return None
    wanted = {str(position): pa.string() for position in layout.positions.values()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(layout.columns)))), block_size=MAX_LINE_BYTES),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
            pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except pa.ArrowInvalid:
        return None
    columns = {path: table[str(position)].combine_chunks() for path, position in layout.positions.items()}
    if not block.isascii() or any(space in block for space in (b" ", b"\t") if space != layout.delimiter.encode()):
        columns = {path: pc.utf8_trim_whitespace(column) for path, column in columns.items()}
    times = columns[layout.fields.paths[0]]
    has_empty_row = not pc.min(pc.binary_length(times)).as_py()
    has_header = layout.has_names and pc.any(pc.is_in(times, pa.array(layout.columns))).as_py()
    return None if len(table) != count_lines(block) or has_empty_row or has_header else columns


def _has_what_arrow_misreads(block: bytes, delimiter: str) -> bool:
    """Return whether a block has a comment, an unclosed quote, a cell in brackets, or spaces that align its cells."""
    if any(mark in block and (block.startswith(mark) or b"\n" + mark in block) for mark in (b"#", b"%")):
        return True
    if b'"' in block and (_has_unpaired_quote(block) or (delimiter != " " and b' "' in block)):
        return True
    signs = (b"  ", b"\t", b"\n ", b" \n", b" [", b"\n[")
    return delimiter == " " and (block.startswith((b" ", b"[")) or any(sign in block for sign in signs))


def _has_unpaired_quote(lines: bytes) -> bool:
    data = np.frombuffer(lines, np.uint8)
    quotes_before_line_ends = np.searchsorted(np.flatnonzero(data == ord('"')), np.flatnonzero(data == ord("\n")))
    return bool((quotes_before_line_ends % 2).any())


def _middle(block: bytes) -> int | None:
    """Return where to halve a block, or None if it is small or a quoted cell might be cut in two."""
    middle = block.find(b"\n", len(block) // 2) + 1
    if len(block) <= SMALL_BYTES or middle == len(block):
        return None
    last_lines = block[:middle].rsplit(b"\n", MAX_RECORD_LINES)[-MAX_RECORD_LINES:]
    return None if _has_unpaired_quote(b"\n".join(last_lines)) else middle
