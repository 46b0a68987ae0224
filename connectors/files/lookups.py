"""Reads the small tables that users write by hand or export: display names, groups and known incidents."""

import csv
import re
import warnings
from functools import lru_cache
from pathlib import Path

from edgetide.connectors.events.fields import plain
from edgetide.connectors.text.compression import DAMAGED, unpacked
from edgetide.connectors.text.encodings import LEGACY_NOTE, whole_text
from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.connectors.text.splitting import DELIMITERS, has_row_names, split_line
from edgetide.core.errors import InputWarning, UsageError

ID_HEADER = re.compile(
    r"(node|user|vertex)?id|ip|vertex|node|host(name)?|addr(ess)?|user(name)?|person|member|device|station|code"
)
VALUE_HEADER = re.compile(r"\w*name|label|title|group|team|class|community|cluster|department|dept|role|type|category")
INDEX_HEADERS = ("", "unnamed0")  # what pandas and R call the column in which they number the rows


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the text of a small file, which may be compressed and encoded as a file of events may."""
    try:
        with path.open("rb") as file:
            data = b"".join(chunk for _, chunks in unpacked(file, BLOCK_BYTES) for chunk in chunks)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (OSError, *DAMAGED) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', None) or error}. Pass the path of a text file") from None
    text, is_legacy = whole_text(data, encoding)
    if is_legacy:
        warnings.warn(f"{path}: {LEGACY_NOTE}", InputWarning, stacklevel=2)
    return text


def read_table(path: Path, encoding: str | None = None) -> tuple[dict[int, list[str]], str]:
    """Return the cells of each row by line number, and the delimiter. Comments and row numbers are left out."""
    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    content = {n: line for n, line in lines if line.strip(DELIMITERS) and not re.match(r"#|sep=.$", line)}
    delimiter = _delimiter(list(content.values()))
    try:
        rows = {number: split_line(line, delimiter) for number, line in content.items()}
    except csv.Error:
        raise UsageError(f"{path}: a quote is not closed. Keep each row on one line") from None
    (first, header), *body = rows.items() or [(0, [])]
    is_numbered = bool(body) and all(cells[0].isdecimal() for _, cells in body)
    if is_numbered and len(header) > 2 and plain(header[0]) in INDEX_HEADERS:
        return {number: cells[1:] for number, cells in rows.items()}, delimiter
    if is_numbered and content[first].startswith('"') and has_row_names(header, [cells for _, cells in body]):
        return {number: cells[number != first :] for number, cells in rows.items()}, delimiter
    return rows, delimiter


def read_lookup(path: Path | None, encoding: str | None = None, has_phrases: bool = False) -> dict[str, str]:
    """Return a mapping from a file's first column to its second. It is cached until the file changes.

    With `has_phrases`, as for names, a value between spaces runs to the end of its line.
    """
    return _lookup(path, encoding, has_phrases, path.exists() and path.stat().st_mtime_ns) if path else {}


@lru_cache(8)
def _lookup(path: Path, encoding: str | None, has_phrases: bool, _modified: int) -> dict[str, str]:
    by_line, delimiter = read_table(path, encoding)
    rows = [[cell for k, cell in enumerate(cells) if cell or k < 2] for cells in by_line.values()]
    titles = next((k for k, cells in enumerate(rows) if len(cells) > 1 and cells[1]), 0)
    short = [number for number, cells in list(by_line.items())[titles:] if len(cells) < 2]
    if short or not rows:
        where = f"line {short[0]} has one column" if short else "it is empty"
        raise UsageError(f"{path}: {where}. Write a vertex and its value on each line, with a comma between them")
    header, rows = (rows[titles], rows[titles + 1 :]) if _has_header(rows[titles:]) else (None, rows[titles:])
    is_ragged = len(set(map(len, rows))) > 1
    runs_on = len(header) == 2 if header else delimiter == " " and (has_phrases or is_ragged)
    between = delimiter if delimiter == " " else f"{delimiter} "
    return {cells[0]: between.join(cells[1:]) if runs_on else cells[1] for cells in rows if cells[1]}


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that comes first in most lines, since a value may hold any other; or else a space."""
    firsts = [found[0] for line in lines if (found := re.search(r"[\t,;|]", re.sub(r'"[^"]*"', "", line)))]
    if 2 * len(firsts) < len(lines) and 2 * sum(" " in line.strip() for line in lines) > len(lines):
        return " "
    return max(DELIMITERS[:-1], key=lambda mark: firsts.count(mark) + (mark == ",") / 2)


def _has_header(rows: list[list[str]]) -> bool:
    """A header has a usual name for either column, or has the only id without a digit. Its value is no one else's."""
    (name, value, *_), *rest = rows
    if any(cells[1] == value for cells in rest):
        return False
    looks_unlike = len(rest) > 1 and all(re.search(r"\d", cells[0]) for cells in rest) and not re.search(r"\d", name)
    is_group = 2 * len({cells[1] for cells in rest}) <= len(rest)  # a stray name is harmless, a stray group is not
    is_named = ID_HEADER.fullmatch(plain(re.split(r"[\W_]+", name.strip("_#"))[-1])) or VALUE_HEADER.fullmatch(
        plain(value)
    )
    return bool(is_named) or (looks_unlike and is_group)
