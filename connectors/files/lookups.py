"""Reads the small tables that users write by hand or export: display names, groups and known incidents."""

import csv
from functools import lru_cache
from pathlib import Path

from edgetide.connectors.text.encodings import as_utf8
from edgetide.connectors.text.layout import DELIMITERS, split_line
from edgetide.connectors.text.lines import with_line_feeds
from edgetide.core.errors import UsageError

HEADERS = {"id", "vertex", "node", "host", "ip", "address"}


def read_table(path: Path) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row. Empty lines and lines that start with # are skipped."""
    try:
        data = with_line_feeds(b"".join(as_utf8(iter([path.read_bytes()]), None)))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Pass the path of a text file") from None
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip(DELIMITERS) and line[0] != "#"}
    delimiter = next(
        (mark for mark in DELIMITERS if 2 * sum(mark in line for line in lines.values()) > len(lines)), ","
    )
    try:
        return [(number, split_line(line, delimiter)) for number, line in lines.items()]
    except csv.Error:
        raise UsageError(f"{path}: a quote is not closed. Keep each row on one line") from None


def read_lookup(path: Path | None) -> dict[str, str]:
    """Return a mapping from a file's first column to its second. It is cached until the file changes."""
    return _lookup(path, path.exists() and path.stat().st_mtime_ns) if path else {}


@lru_cache(8)
def _lookup(path: Path, _modified: int) -> dict[str, str]:
    rows = read_table(path)
    short = [number for number, cells in rows if len(cells) < 2]
    if short or not rows:
        where = f"line {short[0]} has one column" if short else "it is empty"
        raise UsageError(f"{path}: {where}. Write a vertex and its value on each line, with a comma between them")
    values = [cells[1] for _, cells in rows]
    lone_group = values.count(values[0]) == 1 and 3 * len(set(values)) <= len(values)  # such as `Class`
    has_header = lone_group or rows[0][1][0].lower().split("_")[-1] in HEADERS
    return {cells[0]: cells[1] for _, cells in rows[has_header:] if cells[1]}
