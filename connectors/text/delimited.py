"""Parses delimited text into rows: a whole block at once if it is regular, and otherwise line by line."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.fields import Header, find_fields
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, SKIPPED, Problem, Rows
from edgetide.connectors.text.delimited_block import text_columns
from edgetide.connectors.text.layout import FIELDS_LINE, ROW_NAMES, Layout, header_names
from edgetide.connectors.text.lines import count_lines
from edgetide.connectors.text.splitting import split_line

MAX_RECORD_LINES = 20  # of a record whose quoted fields hold line breaks
COMMENTS = re.compile(rb"((?:^#.*\n)+)", re.MULTILINE)
MOST_SECTIONS = 100  # of a block, between comments, that are worth parsing at once


class Delimited:
    """Parses rows by the latest header, so that logs and exports may be joined end to end."""

    def __init__(self, layout: Layout, options: InputOptions) -> None:
        self.layout, self._options = layout, options
        self.is_skipping = False  # in a footer, or in a joined log that has no edges

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        batches, has_sections = [], b"#" in block and b'"' not in block
        for section in filter(None, COMMENTS.split(block, MOST_SECTIONS) if has_sections else [block]):
            if columns := None if self.is_skipping else text_columns(section, self.layout):
                batches.append(Rows.from_line(first_line, self.layout.fields, columns))
            else:
                batches += self._each_line(section, first_line, problems)
            first_line += count_lines(section) if has_sections else 0
        return batches

    def _each_line(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        kept, lines = [], block.decode(errors="surrogateescape").split("\n")[:-1]
        for index, cells in self._records(lines):
            if reason := cells if isinstance(cells, str) else self._fault(lines[index], cells):
                problems.append((first_line + index, reason))
            else:
                kept.append((self.layout, first_line + index, cells))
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
        """Return why a line is not a row, or None if it is one."""
        if self._is_header(line, cells):
            self._adopt(header_names(line, self.layout.delimiter))
            return SKIPPED
        layout, footer, positions = self.layout, self.layout.fields.format.footer, self.layout.positions.values()
        self.is_skipping |= footer is not None and line.startswith(footer)
        starts_with_time = layout.positions[layout.fields.paths[0]] == 0
        if self.is_skipping or (line[0] in "#%" and (starts_with_time or len(cells) != len(layout.columns))):
            return SKIPPED
        if len(cells) <= max(positions) or (layout.has_header and any(cells[len(layout.columns) :])):
            return "bad_columns"
        if not line.isascii() and any("\udc80" <= c <= "\udcff" for k in positions for c in cells[k]):
            return "bad_utf8"
        return None

    def _is_header(self, line: str, cells: list[str]) -> bool:
        if line[0] == "#" and FIELDS_LINE.match(line):
            return True
        names, roles = (cells[0].lstrip("\ufeff#% "), *cells[1:]), self.layout.fields.roles
        return self.layout.has_names and all(roles[role][0] in names for role in ("src", "dst", "time"))

    def _adopt(self, names: tuple[str, ...]) -> None:
        """Go on with the columns of a new header, which may be in another order or of another kind of log."""
        old = self.layout
        header = Header((ROW_NAMES, *names) if old.columns[0] == ROW_NAMES else names)
        fields = find_fields(header, self._options, old.fields.format) or find_fields(header, self._options)
        self.is_skipping = fields is None
        if fields:
            self.layout = replace(old, fields=fields, has_header=True)
