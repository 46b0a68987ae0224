"""Parses delimited text into rows: a whole block at once if it is regular, and otherwise line by line."""

import csv
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.rows import MAX_LINE_BYTES, SKIPPED, Problem, Rows
from edgetide.connectors.text.delimited_block import text_columns
from edgetide.connectors.text.layout import Layout, split_line

MAX_RECORD_LINES = 20  # of a record whose quoted fields hold line breaks


class Delimited:
    def __init__(self, layout: Layout) -> None:
        self._use(layout)

    def _use(self, layout: Layout) -> None:
        self.layout = layout
        self._positions = layout.positions
        self.in_footer = False

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        columns = None if self.in_footer else text_columns(block, self.layout)
        if columns is None:
            return [self._each_line(block, first_line, problems)]
        return [Rows.from_line(first_line, self.layout.fields, columns)]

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
        """Yield the index of each record's first line, with its cells or the reason why it has none.

        An unclosed quote makes only its own line bad.
        """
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
        """Return why a line is not a row, or None if it is one. A repeated header changes the order of the columns."""
        layout, footer = self.layout, self.layout.fields.format.footer
        names = (cells[0].lstrip("\ufeff"), *cells[1:])
        if layout.has_header and all(path in names for path in self._positions):  # another export begins
            self._use(replace(layout, columns=names))
            return SKIPPED
        self.in_footer |= footer is not None and line.startswith(footer)
        comment = line[0] in "#%" and (
            self._positions[layout.fields.paths[0]] == 0 or len(cells) != len(layout.columns)
        )
        if self.in_footer or comment:
            return SKIPPED
        if len(cells) <= max(self._positions.values()) or (layout.has_header and any(cells[len(layout.columns) :])):
            return "bad_columns"
        if not line.isascii() and any("\udc80" <= c <= "\udcff" for k in self._positions.values() for c in cells[k]):
            return "bad_utf8"
        return None
