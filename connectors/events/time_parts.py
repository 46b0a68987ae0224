"""Puts together a time that is spread over several columns: a date or a year, month and day, and a time of day."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.times import EXCEL_DAY_OF_1970, MONTHS
from edgetide.core.graph.arrays import Strings
from edgetide.core.graph.ids import rewritten

NAMES = {  # for each part, a pattern that the words of its column's name must match
    "year": "year|yr|yyyy",
    "month": "month|mon|mo",
    "day": "day|day ?of ?month|dd",
    "hour": "hour|hr|hh|hour ?of ?day",
    "minute": "minute|min",
    "second": "second|sec",
    "date": "date",
    "clock": r"((utc|gmt|local|event|start|log) )?(time|clock|timestamp)( (of day|utc|gmt|local|[a-z]{1,3}t))?",
    "zone": "tz|time ?zone|utc offset",
}
PARTS = tuple(NAMES)
DATE_PARTS, CLOCK_PARTS = ("year", "month", "day"), ("hour", "minute", "second")
CLOCK = r"^\d\d?:\d\d"
TIMESTAMP = r"\d[-/. ].*\d:\d\d|^\d{9}"
MIDNIGHT = r"[ T](00?:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$"  # as spreadsheets and data frames write a plain date
ZONE = r"^([+-]\d\d:?\d\d|UTC|GMT|Z|[A-Z][a-z]+/[\w/]+)$"


def find_parts(time: str, columns: Sequence[str], is_chosen: bool) -> dict[str, str]:
    """Return the columns that belong with the `time` column, by part.

    A column that the user chose is completed with coarser parts only, so that `--time date` means whole days.

    >>> find_parts("Date", ["Date", "UTC Time", "Travel Time"], is_chosen=False)
    {'date': 'Date', 'clock': 'UTC Time'}
    """
    named = {part: name for name in reversed(columns) if (part := _part_of(name))}
    own = _part_of(time) or ("year" if "year" in _words(time).split() else "clock")
    if own == "clock" and not is_chosen and _words(time) not in ("time", "start time", "event time"):
        return {}
    named[own] = time
    if own in DATE_PARTS:
        named.pop("date", None)
    date = ["date"] if "date" in named else _leading(DATE_PARTS, named)
    if own in DATE_PARTS and own not in date:  # such as a `day` that holds whole dates
        return {"date": time, "hour": named["hour"]} if "hour" in named and not is_chosen else {}
    if is_chosen and own in ("date", *DATE_PARTS):
        return {part: named[part] for part in date[: date.index(own) + 1] if part != "date"}
    clock = ["clock"] if "clock" in named and own not in CLOCK_PARTS else _leading(CLOCK_PARTS, named)
    if not (clock and date and date[-1] in ("date", "day")):
        return {part: named[part] for part in date if own in DATE_PARTS}
    return {part: named[part] for part in (*date, *clock, "zone") if part in named}


def parts_in_order(columns: Sequence[str]) -> dict[str, str]:
    """Return the part that each column in the user's `a+b` is: a date and a time of day, or else a year and so on."""
    if len(columns) == 2 and _part_of(columns[0]) != "year":
        return dict(zip(("date", "hour"), columns, strict=True))
    return dict(zip((*DATE_PARTS, *CLOCK_PARTS), columns, strict=False))


def whole_times(time: Any, parts: Mapping[str, Strings], pattern: str | None) -> Any:
    """Return each row's time from its parts, or null where they do not fit together.

    A `time` column that is more than a time of day stands alone, and so does a part that holds a whole timestamp. A
    time of day in bare digits, such as 905, is read only with a strptime `pattern`.
    """
    alone, first = time.cast(pa.string()), parts.get("clock", parts.get("hour"))
    if "date" in parts:
        date = rewritten(pc.replace_substring_regex(parts["date"], MIDNIGHT, ""), _from_serial)
    else:  # a small number in a calendar's column is a part of a date, and never seconds
        date = pc.coalesce(_date(parts), _only(alone, r"\d[-/.]\d.*[-/.]\d|\d{4}[-/]\d"))
    if first is None:
        return pc.coalesce(date, _only(alone, r"\d{5}"))
    clock = _clock(first, parts, pattern)
    if "zone" in parts:
        clock = pc.coalesce(_joined(" ", _only(clock, r"[\dMm]$"), _only(parts["zone"], ZONE)), clock)
    if not (first.equals(alone) and "clock" in parts):
        alone = pc.coalesce(_only(first, TIMESTAMP), _only(date, TIMESTAMP))
    return pc.coalesce(_joined(" ", pc.if_else(pc.match_substring(date, ":"), None, date), clock), alone)


def _date(parts: Mapping[str, Strings]) -> Strings:
    year = rewritten(parts["year"], _year)
    month = rewritten(parts["month"], _month) if "month" in parts else "01"
    return _joined("-", year, month, rewritten(parts["day"], _two_digits) if "day" in parts else "01")


def _clock(first: Strings, parts: Mapping[str, Strings], pattern: str | None) -> Strings:
    spelled = _only(first, CLOCK)
    if pattern:
        digits = pc.utf8_lpad(_only(first, r"^\d{1,6}$"), 2 * sum(f"%{code}" in pattern for code in "HIMS"), "0")
        return pc.coalesce(spelled, digits, _only(first, r"^\d\d?[.h]\d\d\b[^-/]*$|^\d\d? ?[APap][Mm]$"))
    if "hour" not in parts:
        return spelled
    numbers = [rewritten(parts[part], _two_digits) if part in parts else "00" for part in CLOCK_PARTS]
    twelve_hour = pc.replace_substring_regex(_only(first, r"^\d\d? ?[APap][Mm]$"), r"^(\d+)", r"\1:00")
    return pc.coalesce(spelled, _joined(":", *numbers), twelve_hour)


def _from_serial(text: str) -> str:
    """Spell out a spreadsheet's number for a day. Beside a time of day, it cannot be seconds."""
    if not re.fullmatch(r"[345][0-9]{4}", text):
        return text
    return str(np.datetime64(int(text) - EXCEL_DAY_OF_1970, "D"))


def _year(text: str) -> str | None:
    if re.fullmatch(r"[0-9]{2}", text):
        return f"{19 if int(text) >= 69 else 20}{text}"
    return _whole(text, 1000, 9999)


def _month(text: str) -> str | None:
    return _two_digits(str(MONTHS.get(text[:3].lower(), text)))


def _two_digits(text: str) -> str | None:
    return _whole(text, 0, 99)


def _whole(text: str, least: int, most: int) -> str | None:
    """Return a whole number in a range with at least two digits, however a spreadsheet has written it."""
    with contextlib.suppress(ValueError):
        if least <= (number := float(text.replace(",", "."))) <= most and number.is_integer():
            return f"{number:02.0f}"
    return None


def _only(column: Strings, pattern: str) -> Strings:
    return pc.if_else(pc.match_substring_regex(column, pattern), column, None)


def _joined(separator: str, *columns: Strings | str) -> Strings:
    return pc.binary_join_element_wise(*columns, separator)


def _leading(parts: Sequence[str], named: Mapping[str, str]) -> list[str]:
    """Return the parts up to the first that is missing, since a day means nothing without its month."""
    return list(parts[: next((k for k, part in enumerate(parts) if part not in named), len(parts))])


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _part_of(name: str) -> str | None:
    return next((part for part, pattern in NAMES.items() if re.fullmatch(pattern, _words(name))), None)
