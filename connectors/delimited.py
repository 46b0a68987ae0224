"""Delimited text to rows: a whole block at once where it is regular, line by line where it is not."""

import csv
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from edgetide.connectors.layout import Layout, split_line
from edgetide.connectors.rows import MAX_LINE_BYTES, SKIPPED, Problem, Rows
from edgetide.connectors.text import count_lines

MAX_RECORD_LINES = 20  # of a record whose quoted fields hold line breaks


class Delimited:
    def __init__(self, layout: Layout) -> None:
        self._use(layout)

    def _use(self, layout: Layout) -> None:
        self.layout = layout
        self._positions = {path: layout.columns.index(path) for path in layout.fields.paths}
        self._in_footer = False

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        return [self._at_once(block, first_line) or self._each_line(block, first_line, problems)]

    def _at_once(self, block: bytes, first_line: int) -> Rows | None:
        layout, wanted = self.layout, {str(position): pa.string() for position in self._positions.values()}
        spaced = layout.delimiter != " " and b" " in block
        if self._in_footer or block.startswith((b"#", b"%")) or (spaced and b' "' in block):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(layout.columns)))), block_size=2**20),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
                pyarrow.csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
            )
        except pa.ArrowInvalid:
            return None
        columns = {path: table[str(position)].combine_chunks() for path, position in self._positions.items()}
        if spaced or not block.isascii() or (layout.delimiter != "\t" and b"\t" in block):
            columns = {path: pc.utf8_trim_whitespace(column) for path, column in columns.items()}
        column = next(iter(columns.values()))
        has_names = layout.has_header and pc.any(pc.is_in(column, pa.array(layout.columns))).as_py()
        has_comments = b"#" in block and b"\n#" in block
        if (
            has_names
            or has_comments
            or len(table) != count_lines(block)
            or not pc.min(pc.binary_length(column)).as_py()
        ):
            return None
        return Rows(layout.fields, columns, first_line + np.arange(len(table)))

    def _each_line(self, block: bytes, first_line: int, problems: list[Problem]) -> Rows:
        kept, numbers, lines = [], [], block.decode(errors="surrogateescape").split("\n")[:-1]
        for index, cells in self._records(lines):
            reason = cells if isinstance(cells, str) else self._fault(lines[index], cells)
            if reason:
                problems.append((first_line + index, reason))
            else:
                kept.append([cells[position] for position in self._positions.values()])
                numbers.append(first_line + index)
        columns = {path: pa.array([cells[k] for cells in kept], pa.string()) for k, path in enumerate(self._positions)}
        return Rows(self.layout.fields, columns, np.array(numbers, np.int64))

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str] | str]]:
        """Each record's first line and its cells, or why it has none. An unclosed quote costs only its own line."""
        following = 0
        for index, line in enumerate(lines):
            if index < following or not line.strip(" \t" + self.layout.delimiter):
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
                cells = split_line("\n".join(lines[index : index + used]), self.layout.delimiter)
            except csv.Error:
                continue
            if used == 1 or len(cells) == len(self.layout.columns):
                return cells, used
        return [], 1

    def _fault(self, line: str, cells: list[str]) -> str | None:
        layout, footer = self.layout, self.layout.fields.format.footer
        names = (cells[0].lstrip("\ufeff"), *cells[1:])
        if layout.has_header and all(path in names for path in self._positions):  # another export begins
            self._use(replace(layout, columns=names))
            return SKIPPED
        self._in_footer |= footer is not None and line.startswith(footer)
        comment = line[0] in "#%" and (
            self._positions[layout.fields.paths[0]] == 0 or len(cells) != len(layout.columns)
        )
        if self._in_footer or comment:
            return SKIPPED
        if len(cells) <= max(self._positions.values()) or (layout.has_header and any(cells[len(layout.columns) :])):
            return "bad_columns"
        if not line.isascii() and any("\udc80" <= c <= "\udcff" for k in self._positions.values() for c in cells[k]):
            return "bad_utf8"
        return None
