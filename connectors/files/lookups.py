"""Reads the small tables that users write by hand or export: display names, groups and known incidents."""

import csv
import re
import warnings
from pathlib import Path

from edgetide.connectors.events.fields import Header, find_fields, normalised
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.text.compression import members
from edgetide.connectors.text.encodings import whole_text
from edgetide.connectors.text.headerless import are_numbers
from edgetide.connectors.text.splitting import DELIMITERS, has_row_names, split_line
from edgetide.core.errors import InputWarning, UsageError

ID_HEADER = re.compile(
    r"(node|user|vertex)?id|ip|vertex|node|host(name)?|addr(ess)?|user(name)?|person|member|device|station|code"
)
VALUE_HEADER = re.compile(r"\w*name|label|title|group|team|class|community|cluster|department|dept|role|type|category")
INDEX_HEADERS = ("", "unnamed0")  # what pandas and R call the column in which they number the rows
SETTINGS_MIB = 4
TABLE_MIB, TABLE_LINES = 128, 2_000_000  # twice the names of the largest network that is watched by default


def read_text(path: Path, encoding: str | None = None, most_mib: int = SETTINGS_MIB) -> str:
    """Return the text of a small file, which may be compressed and encoded as a file of events may."""
    content: list[bytes] = []
    try:
        for chunk in (chunk for _, chunks in members(path, 2**20) for chunk in chunks):
            content.append(chunk)
            if sum(map(len, content)) > most_mib * 2**20:
                raise UsageError(f"it is larger than the limit of {most_mib} MiB. Check the path")
        return whole_text(b"".join(content), encoding)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', None) or error}. Pass the path of a text file") from None


def read_table(path: Path, encoding: str | None = None) -> tuple[dict[int, list[str]], str]:
    """Return the cells of each row by line number, and the delimiter. Comments and row numbers are left out."""
    if (text := read_text(path, encoding, TABLE_MIB)).count("\n") > TABLE_LINES:
        raise UsageError(f"{path}: it is longer than the limit of {TABLE_LINES:,} lines. Check the path")
    lines = enumerate(text.split("\n"), 1)
    content = {n: line for n, line in lines if line.strip(DELIMITERS) and not re.match(r"#|sep=.$", line)}
    delimiter = _delimiter(list(content.values()))
    try:
        rows = {number: split_line(line, delimiter) for number, line in content.items()}
    except csv.Error:
        raise UsageError(f"{path}: a quote is not closed. Keep each row on one line") from None
    return _without_row_numbers(rows, is_quoted=next(iter(content.values()), "").startswith('"')), delimiter


def read_lookup(path: Path | None, encoding: str | None = None, has_phrases: bool = False) -> dict[str, str]:
    """Return a mapping from a file's first column to its second.

    With `has_phrases`, as for names, a value between spaces runs to the end of its line.
    """
    if path is None:
        return {}
    by_line, delimiter = read_table(path, encoding)
    titles = next((k for k, cells in enumerate(by_line.values()) if sum(map(bool, cells)) > 1), 0)
    numbers, rows = list(by_line)[titles:], list(by_line.values())[titles:]
    short = [number for number in numbers if len(by_line[number]) < 2]
    if short or not rows:
        where = f"line {short[0]} has one column" if short else "it is empty"
        raise UsageError(f"{path}: {where}. Write a vertex and its value on each line, with a comma between them")
    if (fields := find_fields(Header(tuple(rows[0])), InputOptions())) and rows[0][0] in fields.paths:
        raise UsageError(f"{path}: it has the columns of a file of events. Check the path")
    key, width = _id_column(rows), len(rows[0])
    rows = [[cells[key], *cells[:key], *cells[key + 1 :]] for cells in rows]
    rows = [[*cells[:2], *filter(None, cells[2:])] for cells in rows]
    header = rows.pop(0) if _has_header(rows) else None
    is_ragged = len(set(map(len, rows))) > 1
    runs_on = width == 2 if header else delimiter == " " and (has_phrases or is_ragged)
    between = delimiter if delimiter == " " else f"{delimiter} "
    pairs = [(cells[0], between.join(cells[1:]) if runs_on else cells[1]) for cells in rows if cells[1]]
    lookup = dict(pairs)
    repeated = list(dict.fromkeys(vertex for vertex, value in pairs if lookup[vertex] != value))
    if 2 * len(repeated) > max(len(lookup), 2):
        raise UsageError(
            f"{path}: most of its ids, such as {repeated[0]!r}, have several values, as in a file of events. Check the "
            "path, and put each vertex first on one line"
        )
    if repeated:
        message = f"{path}: {repeated[0]!r} has several values, and the last counts. Put each vertex first on one line"
        warnings.warn(message, InputWarning, stacklevel=2)
    return lookup


def _without_row_numbers(rows: dict[int, list[str]], is_quoted: bool) -> dict[int, list[str]]:
    """Drop the column in which pandas or R numbered the rows. Its header is empty, or R gives it none at all."""
    table = list(rows.values())
    is_numbered = 2 * sum(are_numbers(cells[:1]) for cells in table) > len(table) - 3
    if is_numbered and any(
        all(cells[1:3]) and len(cells) > 2 and normalised(cells[0]) in INDEX_HEADERS for cells in table[:4]
    ):
        return {number: cells[1:] for number, cells in rows.items() if any(cells[1:])}
    if is_numbered and is_quoted and has_row_names(table[0], table[1:]):
        return {number: cells[cells is not table[0] :] for number, cells in rows.items()}
    return rows


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that most lines have, and have first, since a value may hold others; or else a space."""
    firsts = [found[0] for line in lines if (found := re.search(r"[\t,;|]", re.sub(r'"[^"]*"', "", line)))]
    if 2 * len(firsts) < len(lines) and 2 * sum(" " in line.strip() for line in lines) > len(lines):
        return " "
    return max(",\t;|", key=lambda mark: (sum(mark in line for line in lines), firsts.count(mark)))


def _id_column(rows: list[list[str]]) -> int:
    """The ids come first, unless a header names the first column as a value and a later one as the id."""
    first, second = map(normalised, rows[0][:2])
    is_value_first = VALUE_HEADER.fullmatch(first) and not _is_id_header(rows[0][0])
    names = rows[0][: min(map(len, rows))] if is_value_first and not VALUE_HEADER.fullmatch(second) else []
    return next((k for k, name in enumerate(names) if _is_id_header(name)), 0)


def _is_id_header(name: str) -> bool:
    return bool(ID_HEADER.fullmatch(normalised(re.split(r"[\W_]+", name.strip("_#"))[-1])))


def _has_header(rows: list[list[str]]) -> bool:
    """A header has a usual name for either column, or has the only id without a digit. Its value is no one else's."""
    (name, value, *_), *rest = rows
    if any(cells[1] == value for cells in rest):
        return False
    looks_unlike = len(rest) > 1 and all(re.search(r"\d", cells[0]) for cells in rest) and not re.search(r"\d", name)
    is_group = 2 * len({cells[1] for cells in rest}) <= len(rest)  # a stray name is harmless, a stray group is not
    return _is_id_header(name) or bool(VALUE_HEADER.fullmatch(normalised(value))) or (looks_unlike and is_group)
