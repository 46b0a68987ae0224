"""Splits single lines of delimited text into cells, and finds the delimiter that some lines have in common."""

import csv
import re
from collections import Counter

DELIMITERS = "\t,;| "
MIXED_SPACES = re.compile(r"\s*-?[\d.eE]+(\s+-?[\d.eE]+)+\s*")  # a line of numbers alone
QUOTED_OR_BRACKETED = re.compile(r'"[^"]*"|(?<!\S)(\[[^][" ]* [^]["]*\])(?!\S)')


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one record. Raises csv.Error for an unclosed quote.

    >>> split_line('a [9/Jan/2024:08:00:00 +0100] "GET [x y]"', " ")
    ['a', '[9/Jan/2024:08:00:00 +0100]', 'GET [x y]']
    """
    if delimiter == " " and "[" in line:
        line = QUOTED_OR_BRACKETED.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], line.replace("\t", " "))
    if '"' not in line:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    elif line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"', line):
        raise csv.Error("unclosed quote")
    else:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, or none if it has an unclosed quote."""
    try:
        return split_line(line, delimiter)
    except csv.Error:
        return []


def is_content(line: str) -> bool:
    """Return whether a line is neither empty nor a comment."""
    return bool(line.strip(DELIMITERS).strip()) and line[0] not in "#%"


def common_shape(lines: list[str], delimiters: str, least: int) -> tuple[str, int, bool]:
    """Return the delimiter of some lines, the width of their rows, and whether the rows are ragged.

    The best delimiter gives most lines the same width, of at least `least` cells. The next best gives most lines at
    least that many cells, but in different numbers. Such rows are ragged, and their width is that of the shortest.

    KONECT's files separate numbers with both tabs and spaces. In such lines, any white space is the delimiter.
    """
    if any("\t" in line for line in lines) and all(MIXED_SPACES.fullmatch(line) for line in lines):
        delimiters = " " if any(re.search(r"\d +\d", line) for line in lines) else delimiters

    def shape(delimiter: str) -> tuple[float, str, int, bool]:
        widths = [len(cells_of(line, delimiter)) for line in lines]
        (width, count), enough = Counter(widths).most_common(1)[0], [each for each in widths if each >= least]
        if 2 * count <= len(lines) < 2 * len(enough):
            return least - 0.5, delimiter, min(enough), True
        return (2 * count > len(lines)) * min(width, least), delimiter, width, False

    return max(map(shape, delimiters), key=lambda each: each[0])[1:]


def has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """Return whether rows start with a name of their own that the header has no cell for, as R writes them."""
    firsts = {cells[0] for cells in rows if len(cells) == len(names) + 1}
    are_times = any(re.fullmatch(r"\d{9,}([.,]\d+)?|.*\d[-/:]\d.*", first) for first in firsts)
    return (
        2 * len(firsts) > len(rows)
        and 2 * sum(bool(cells and cells[-1]) for cells in rows) > len(rows)
        and not are_times
    )
