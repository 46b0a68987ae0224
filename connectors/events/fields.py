"""Finds the columns that hold an event, from the flags or else from the format that the column names show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from edgetide.connectors.events.formats import FORMATS
from edgetide.connectors.events.formats.description import Format
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import InputOptions
from edgetide.core.errors import UsageError

ROLES = ("time", "src", "dst", "weight")


@dataclass(frozen=True)
class Fields:
    """The format of some rows, and which of their columns give the time, source, destination and weight."""

    format: Format
    choices: tuple[tuple[str, tuple[str, ...]], ...]  # for each role, the columns or paths that may hold it
    columns: tuple[str, ...] = field(default=(), compare=False)  # all that there were to choose from

    @property
    def paths(self) -> list[str]:
        """The columns or JSON paths that have to be read from a row."""
        found = [part for _, options in self.choices for option in options for part in self.parts(option)]
        return list(dict.fromkeys(found))

    def parts(self, option: str) -> list[str]:
        """Return the paths that one alternative is made of. Only Hubble's ids join several."""
        return option.split("+") if self.format.name == "hubble" else [option]

    def describe(self, container: str) -> str:
        """Say how rows were read, given the kind of file that they came from, such as `CSV`."""
        roles = ", ".join(f"{role} = {' or '.join(options[:3])}" for role, options in self.choices if role in ROLES)
        return f"{container} ({roles})" if self.format is GENERIC else f"{self.format.title} in {container} ({roles})"


def find_fields(columns: Sequence[str], options: InputOptions, nested: bool = False) -> Fields | None:
    """Match column names, or with `nested` the top-level keys of a JSON object. Returns None if no format fits."""
    named = [known for known in FORMATS if known.name == options.format]
    chosen = bool(options.time and options.src and options.dst)
    for known in named or FORMATS:
        choices = {role: _choices(role, known, columns, options, nested) for role in ROLES}
        if known.only:
            choices["kind"] = _present(known.only[:1], columns, nested)
        weighed = options.weight is not None and not (nested and options.weight in known.omitted)
        complete = all(found for role, found in choices.items() if role != "weight" or weighed)
        marked = bool(named or (not chosen and _present(known.marks, columns, nested)))
        own_ends = bool(_present(known.src, columns, nested)) or not chosen or known is GENERIC
        if known.marks:  # its other record types lack the fields of an edge, and are still this format
            matches = marked and (complete or (nested and bool(choices.get("kind", choices["time"]))))
        else:
            matches = complete and (own_ends or bool(named))
        if matches and (days := _present(["date"], columns, False)) and _is_clock(choices["time"], known, options):
            choices["date"] = days
        if matches:
            return Fields(known, tuple((role, found) for role, found in choices.items() if found), tuple(columns))
    return None


def missing_columns(columns: Sequence[str], options: InputOptions, nested: bool = False) -> UsageError:
    """Return the error that lists the columns found, and the flags that would choose among them."""
    known = next((known for known in FORMATS if known.name == options.format), GENERIC)
    wanted = [role for role in ROLES if role != "weight" or options.weight]
    lacking = [role for role in wanted if not _choices(role, known, columns, options, nested)] or wanted
    asked = ", ".join(f"{role} ({getattr(options, role)!r})" if getattr(options, role) else role for role in lacking)
    found = ", ".join(repr(name[:40]) for name in columns[:40])
    flags = " ".join(f"--{role} COLUMN" for role in lacking)
    return UsageError(f"no column for {asked}. Found: {found}. Pass {flags}, by name or by position from 1")


def plain(name: str) -> str:
    """Return a column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def _is_clock(time: tuple[str, ...], known: Format, options: InputOptions) -> bool:
    """Return whether the time column may hold only a time of day, with the date in another column."""
    return known is GENERIC and plain(time[0]) == "time" and "%" not in (options.time_format or "")


def _choices(role: str, known: Format, columns: Sequence[str], options: InputOptions, nested: bool) -> tuple[str, ...]:
    asked: str | None = getattr(options, role)
    if asked is None:
        found = _present(getattr(known, role, ()), columns, nested)
        return found[:1] if known is GENERIC else found
    if asked not in columns and asked.isdecimal() and 1 <= int(asked) <= len(columns):
        return (columns[int(asked) - 1],)
    return _present([asked], columns, nested)


def _present(wanted: Sequence[str], columns: Sequence[str], nested: bool) -> tuple[str, ...]:
    by_plain = {plain(column): column for column in reversed(columns) if plain(column)}
    found = []
    for name in wanted:
        if name in columns or (nested and name.split(".")[0] in columns):
            found.append(name)
        elif plain(name) in by_plain:
            found.append(by_plain[plain(name)])
    return tuple(dict.fromkeys(found))
