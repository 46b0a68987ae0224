"""Finds the columns that hold an event, from the flags or else from the format that the column names show."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from edgetide.connectors.events.formats import FORMATS
from edgetide.connectors.events.formats.description import Format
from edgetide.connectors.events.formats.generic import GENERIC
from edgetide.connectors.events.input_options import AMOUNTS, DETAILS, EXTRAS, InputOptions
from edgetide.connectors.events.names import says_utc
from edgetide.connectors.events.time_parts import PARTS, find_parts, parts_in_order
from edgetide.core.errors import UsageError

ROLES = ("time", "src", "dst", *EXTRAS)
PORT = "port"  # as a --type, it stands for the field in which a format has the server's port
MOST_LISTED = 40  # columns in an error message


@dataclass(frozen=True)
class Fields:
    """The format of some rows, and which of their columns play each role.

    A role is a field of an event (such as `src` or `weight`), a part of its time (such as `date`), or one of the extra
    fields that the format lists in `clues`.
    """

    format: Format
    choices: tuple[tuple[str, tuple[str, ...]], ...]  # for each role, the columns or paths that may hold it
    columns: tuple[str, ...] = field(default=(), compare=False)  # all the columns that the input has
    # The delimiter is a semicolon, which suggests that the decimal mark is a comma.
    has_semicolons: bool = field(default=False, compare=False)

    @cached_property
    def roles(self) -> dict[str, tuple[str, ...]]:
        return dict(self.choices)

    @cached_property
    def paths(self) -> list[str]:
        """The columns or JSON paths that have to be read from a row."""
        found = [part for _, options in self.choices for option in options for part in self.parts(option)]
        return list(dict.fromkeys(found))

    @cached_property
    def is_utc(self) -> bool:
        """Whether the format or the name of a column says that times without an offset are in UTC."""
        names = (name for role in ("time", *PARTS) if role != "zone" for name in self.roles.get(role, ())[:1])
        return self.format.utc or any(map(says_utc, names))

    def parts(self, option: str) -> list[str]:
        """Return the paths that one alternative is made of. A format may join several with +."""
        return option.split("+") if option in (*self.format.src, *self.format.dst) else [option]

    def describe(self, container: str) -> str:
        """Say how rows were read, given the kind of file that they came from, such as `CSV`."""
        shown = {role: " or ".join(options[:3]) for role, options in self.choices if role in ROLES}
        if parts := [options[0] for role, options in self.choices if role in PARTS]:
            shown["time"] = " + ".join(dict.fromkeys([*parts, shown["time"]]))
        roles = ", ".join(f"{role} = {text}" for role, text in shown.items())
        return f"{container} ({roles})" if self.format is GENERIC else f"{self.format.title} in {container} ({roles})"


@dataclass(frozen=True)
class Header:
    """The names that rows offer: the columns of a table, or the top-level keys of a record."""

    names: tuple[str, ...]
    is_record: bool = False  # other records of the same input may have other keys
    nested: frozenset[str] = frozenset()  # the names whose values have fields of their own

    def present(self, wanted: Collection[str]) -> tuple[str, ...]:
        """Return those of the wanted names and dotted paths that rows may have, spelled as the rows do."""
        found = []
        for name in wanted:
            if name in self.names or ("." in name and name.split(".")[0] in self.nested):
                found.append(name)
            elif normalised(name) in self._by_normalised:
                found.append(self._by_normalised[normalised(name)])
        return tuple(dict.fromkeys(found))

    def chosen(self, asked: str) -> tuple[str, ...]:
        """Return the column that the user named or gave the position of, if there is one."""
        if asked not in self.names and re.fullmatch(r"[0-9]{1,9}", asked) and 1 <= int(asked) <= len(self.names):
            return (self.names[int(asked) - 1],)
        return self.present([asked])

    @cached_property
    def _by_normalised(self) -> dict[str, str]:
        return {normalised(name): name for name in reversed(self.names) if normalised(name)}


def find_fields(header: Header, options: InputOptions, known: Format | None = None) -> Fields | None:
    """Return the fields of the first format that fits a header, or None. Only a `known` format is tried, if given."""
    named = [known] if known else [each for each in FORMATS if each.name == options.format]
    chosen = bool(options.time and options.src and options.dst)
    for each in named or FORMATS:
        choices = {role: _choices(role, each, header, options) for role in ROLES}
        if each.only:
            choices["kind"] = header.present(each.only[:1])
        optional = [role for role in EXTRAS if getattr(options, role) in (None, *(each.omitted if known else ()))]
        optional += ("weight", *DETAILS) if header.is_record else ()
        complete = all(found for role, found in choices.items() if role not in optional)
        marked = bool(named or (not chosen and header.present(each.marks)))
        own_ends = bool(header.present(each.src)) or not (options.src and options.dst) or each is GENERIC
        is_other_record = header.is_record and bool((each.only or each.absent) and choices.get("kind", choices["time"]))
        fits = complete and (named or each is GENERIC or (own_ends and header.present(each.time)))
        if (marked and (complete or is_other_record)) if each.marks else fits:
            choices |= _time_parts(choices["time"], header, options) | _clues(each, header, options)
            if choices["type"] and set(choices["type"]) <= set(header.present(each.ports)):
                choices["reply_type"] = header.present(each.reply_ports)
            return Fields(each, tuple((role, found) for role, found in choices.items() if found), header.names)
    return None


def missing_columns(
    header: Header,
    options: InputOptions,
    numeric: Sequence[str],
    known: Format | None = None,
    listed: Sequence[str] = (),
) -> UsageError:
    """Return the error that lists the columns found, and the flags that would choose among them.

    If only the weight or the count is missing, it lists the `numeric` ones. Nested records give paths as `listed`.
    """
    if find_fields(header, bare := options.without_extras(), known):
        for role, column in options.extras.items():
            if not find_fields(header, bare.model_copy(update={role: column}), known):
                return unknown_extra(role, column, numeric if role in AMOUNTS else listed or header.names)
    known = next((known for known in FORMATS if known.name == options.format), GENERIC)
    lacking = [role for role in ROLES[:3] if not _choices(role, known, header, options)] or list(ROLES[:3])
    asked = ", ".join(f"{role} ({getattr(options, role)!r})" if getattr(options, role) else role for role in lacking)
    flags = " ".join(f"--{role} COLUMN" for role in lacking)
    how = "by name or by dotted path" if header.is_record else "by name or by position from 1"
    return UsageError(f"no column for {asked}. Found: {_listed(listed or header.names)}. Pass {flags}, {how}")


def unknown_extra(role: str, column: str, fit: Sequence[str]) -> UsageError:
    """Return the error for a column that the rows lack. Of the `fit` fields, those with similar names come first."""
    fix = f"No field holds numbers, so leave out --{role}"
    if fit:
        alike = sorted(fit, key=lambda name: normalised(column.rpartition(".")[2]) not in normalised(name))
        fix = f"Pass --{role} with one of the {'numeric ' * (role in AMOUNTS)}fields: {_listed(alike)}"
    return UsageError(f"no column for {role} ({column!r}). {fix}")


def normalised(name: str) -> str:
    """Return a column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:80]) for name in names[:MOST_LISTED])


def _choices(role: str, known: Format, header: Header, options: InputOptions) -> tuple[str, ...]:
    asked = options.column_of(role)
    if asked is None and role in EXTRAS:
        return ()
    if asked is None:
        found = header.present(getattr(known, role, ()))
        if known is GENERIC and role == "time" and options.src and options.dst:  # the ends do not show a format
            found += header.present([name for each in FORMATS if not each.marks for name in each.time])
        return found[:1] if known is GENERIC else found
    if asked in known.aliases:
        return known.aliases[asked] if header.is_record else header.present(known.aliases[asked])
    if role == "type" and asked == PORT and known.ports:
        return header.present(known.ports)
    return (_joined_by_user(header, options)[:1] if role == "time" else ()) or header.chosen(asked)


def _joined_by_user(header: Header, options: InputOptions) -> tuple[str, ...]:
    """Return the columns of a --time such as `day+clock`, or nothing if it is not of that form."""
    if not options.time or "+" not in options.time or options.time in header.names:
        return ()
    found = [header.chosen(part.strip()) for part in options.time.split("+")]
    return tuple(each[0] for each in found) if all(found) else ()


def _time_parts(time: tuple[str, ...], header: Header, options: InputOptions) -> dict[str, tuple[str, ...]]:
    if joined := _joined_by_user(header, options):
        parts = parts_in_order(joined)
    else:
        parts = find_parts(time[0], header.names, is_chosen=bool(options.time)) if len(time) == 1 else {}
    return {part: (name,) for part, name in parts.items()}


def _clues(known: Format, header: Header, options: InputOptions) -> dict[str, tuple[str, ...]]:
    is_sampled = any(normalised(column) in known.sampled for column in options.amounts.values())
    return {name: header.present(paths) for name, paths in known.clues.items() if is_sampled or name != "sampling"}
