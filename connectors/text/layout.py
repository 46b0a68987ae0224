"""Works out the layout of delimited text from its first lines: the delimiter, the header and an event's columns."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from edgetide.connectors.events.fields import Fields, Header, find_fields, missing_columns
from edgetide.connectors.events.formats import CONTAINERS, FORMATS
from edgetide.connectors.events.formats.description import Format
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.formats.sociopatterns import SOCIOPATTERNS
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.text import headerless
from edgetide.connectors.text.splitting import DELIMITERS, cells_of, common_shape, has_row_names, is_content
from edgetide.core.errors import UsageError

DELIMITED_TITLES = {",": "CSV", ";": "CSV", "\t": "TSV"}
HEAD_LINES = 60  # within which the header or the first row has to be
FIELDS_LINE = re.compile(r"#\s*fields\b:?\s*", re.IGNORECASE)  # as Zeek and the W3C format announce their columns
ROW_NAMES = "(row names)"
MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Layout:
    delimiter: str
    fields: Fields
    has_header: bool
    preamble: int  # lines before the first row: a title, comments and the header
    guess: str | None = None  # a sentence for the user, if the columns had to be told from their values

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", replace(self.fields, has_semicolons=self.delimiter == ";"))

    @property
    def title(self) -> str:
        return DELIMITED_TITLES.get(self.delimiter, "delimited text")

    @property
    def columns(self) -> tuple[str, ...]:
        return self.fields.columns

    @property
    def has_names(self) -> bool:
        """Whether the columns have names that a later line could repeat."""
        return self.has_header or bool(self.fields.format.row or self.fields.format.banner)

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each column that has to be read, by its name."""
        return {path: self.columns.index(path) for path in self.fields.paths}


def layout_by_header(lines: list[str], options: InputOptions) -> Layout | None:
    """Return the layout of the first line whose names include the fields of an event, if there is such a line."""
    unset = [role for role in ("time", "src", "dst") if headerless.positions_in(getattr(options, role))]
    by_name = options.model_copy(update=dict.fromkeys([*unset, *options.extras]))
    for number, line in enumerate(lines[:HEAD_LINES]):
        for delimiter in _delimiters(options):
            names = header_names(line, delimiter)
            if len(names) < 3 or not find_fields(Header(names), by_name):
                continue
            rows = [cells_of(each, delimiter) for each in lines[number + 1 : number + HEAD_LINES] if is_content(each)]
            names = (ROW_NAMES, *names) if has_row_names(list(names), rows) else names
            fits = FIELDS_LINE.match(line) or 2 * sum(len(cells) == len(names) for cells in rows) >= len(rows)
            is_title = delimiter == " " and not fits
            if not is_title and find_fields(Header(names), options.without_extras()):
                return Layout(delimiter, _fields(names, rows, options), has_header=True, preamble=number + 1)
    return None


def layout_by_shape(lines: list[str], options: InputOptions) -> Layout:
    """Find the layout of text without a recognised header. The lines of the usual width show it."""
    content = {number: line for number, line in enumerate(lines) if is_content(line)}
    if not content:
        raise UsageError("there are no rows. Check that the export holds data")
    least = max([3, *headerless.positions_in(options.src), *headerless.positions_in(options.dst)])
    delimiter, width, is_ragged = common_shape(list(content.values())[:HEAD_LINES], _delimiters(options), least)
    split = {number: cells_of(line, delimiter)[: width if is_ragged else None] for number, line in content.items()}
    by_line = {number: cells for number, cells in split.items() if len(cells) == width}
    first = next((number for number, cells in by_line.items() if sum(map(bool, cells)) > 1), next(iter(by_line)))
    rows = [cells for number, cells in by_line.items() if number >= first]
    if not headerless.has_time(rows[0], options.time_format):
        fields = _fields(_distinct(rows[0]), rows[1:], options)
        return Layout(delimiter, fields, has_header=True, preamble=first + 1)
    known = _headerless_format(lines[0], lines[first], options)
    if known and find_fields(Header(_names(known, width)), options.without_extras()):
        layout = Layout(delimiter, _fields(_names(known, width), rows, options), has_header=False, preamble=0)
    elif known and known.banner:
        raise UsageError(f"this {known.title} has no column of times. Pass a network that has timestamps")
    else:
        layout = _inferred(rows, delimiter, options)
    # An earlier line of another width is a row too, and no title, if it has a time that is written like the others.
    at = layout.positions[layout.fields.paths[0]]
    times = {number: re.sub(r"\d", "0", cells[at]) for number, cells in split.items() if len(cells) > at}
    return replace(layout, preamble=next(number for number, time in times.items() if time == times[first]))


def header_names(line: str, delimiter: str) -> tuple[str, ...]:
    """Return the names of the columns if this line is a header, which may be written as a comment."""
    mark = FIELDS_LINE.match(line) or re.match(r"[#%]\s*|\ufeff?", line)
    return _distinct(cells_of(line[mark.end() if mark else 0 :], delimiter))


def _inferred(rows: list[list[str]], delimiter: str, options: InputOptions) -> Layout:
    roles, width = headerless.infer_roles(rows, options), len(rows[0])
    is_guess = not (options.time and options.src and options.dst)
    known = SOCIOPATTERNS if tuple(roles.values()) == ("1", "2", "3") and width in (3, 5) and is_guess else GENERIC
    fields = _fields(_names(known, width), rows, options.model_copy(update=roles), known)
    guess = (
        f"there is no header, so the values decided: column {roles['time']} is the time, and columns {roles['src']} "
        f"and {roles['dst']} are the ends. To confirm or change that, pass {headerless.as_flags(roles)}"
    )
    return Layout(delimiter, fields, has_header=False, preamble=0, guess=guess if is_guess else None)


def _fields(
    names: tuple[str, ...], rows: list[list[str]], options: InputOptions, known: Format | None = None
) -> Fields:
    fields = find_fields(Header(names), options, known)
    if fields is None:
        columns = zip(*(cells for cells in rows if len(cells) == len(names)), strict=True)
        numeric = [name for name, values in zip(names, columns, strict=False) if headerless.are_numbers(values)]
        raise missing_columns(Header(names), options, numeric, known)
    return fields


def _delimiters(options: InputOptions) -> str:
    return (CONTAINERS.get(options.format or "") or "") + DELIMITERS


def _names(known: Format, width: int) -> tuple[str, ...]:
    """Return a format's names for the columns of a file without a header. Further columns go by their position."""
    return (*known.headerless[:width], *map(str, range(len(known.headerless) + 1, width + 1)))


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Make column names distinct by adding the position to each repeat."""
    firsts: dict[str, int] = {}
    numbered = enumerate(names[: MAX_COLUMNS + 1], 1)
    return tuple(name if firsts.setdefault(name, k) == k else f"{name} ({k})" for k, name in numbered)


def _headerless_format(first_line: str, first_row: str, options: InputOptions) -> Format | None:
    named = [known for known in FORMATS if known.name == options.format]
    for known in named or FORMATS:
        for pattern, line in ((known.row, first_row), (known.banner, first_line)):
            if pattern and re.match(pattern, line[:1000].replace('"', "").strip()):
                return known
    return named[0] if named else None
