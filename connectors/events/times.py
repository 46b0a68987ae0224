"""Converts times, as people and programs write them, to seconds since 1970. What cannot be read becomes NaN."""

import calendar
import contextlib
import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.zones import without_zone_name, zone_named
from edgetide.core.graph.arrays import Floats

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
COUNTED = {"minutes": "m", "hours": "h", "days": "D", "weeks": "W", "months": "M"}  # from the start of 1970
NAMED_FORMATS = (*PER_SECOND, *COUNTED, "iso", "dmy", "mdy", "excel")
EARLIEST, LATEST = -5e9, 1e10  # the years 1811 and 2286
EXCEL_DAY_OF_1970 = 25569
MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}

_CLOCK = r"""(?:[\sT,_:@-]+(?:at\s)?(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?
    \s*(?P<half>[ap]\.?m\.?)?)?\s*(?P<utc>Z|UTC|GMT)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?(?:\sUTC)?"""
_DAY, _NAME, _YEAR = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})(?:[-/.](?P<day>\d{1,2}))?",
    rf"(?P<first>\d{{1,2}})(?P<mark>[-/.])(?P<other>\d{{1,2}})[-/.]{_YEAR}",
    rf"{_DAY}[-/.\s]+{_NAME}[-/,\s]+{_YEAR}",
    rf"(?P<day>){_NAME}[-/,\s]+(?P<year>\d{{4}})",
    rf"{_NAME}\s+{_DAY},?\s+(?P<year>\d{{4}})",
)
SPELLINGS = [re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE | re.VERBOSE | re.ASCII) for date in _DATES]
NUMERIC_DATE = SPELLINGS[1]  # which may have the day or the month first
MAIL_DATE = re.compile(r"\w{3}, \d")
LONGEST = 100  # characters; a longer text is no time


def parse_times(column: Any, spelling: str | None, zone: tzinfo) -> Floats:
    """Read a pyarrow column of times, each independently of the others. Times without an offset are local to `zone`."""
    if spelling is not None and "%" in spelling:
        seconds = _each(column.cast(pa.string()), spelling, zone)
    elif pa.types.is_temporal(column.type):
        seconds = _from_timestamps(column, zone)
    else:
        seconds = _in_bulk(column, spelling, zone)
    possible = (seconds > EARLIEST) & (seconds < LATEST)
    return seconds if possible.all() else np.where(possible, seconds, np.nan)


def parse_time(text: str, spelling: str | None, zone: tzinfo) -> float:
    """Read one time. `spelling` is the value of --time-format.

    >>> parse_time("2 Jan 1970 1:00 PM +01:00", None, UTC)
    129600.0
    """
    text = " ".join(text.split()) if len(text) <= LONGEST else ""
    try:
        if spelling is not None and "%" in spelling:
            moment = _by_pattern(text, spelling, zone)
        elif re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text) and text.count(".") + text.count(",") < 2:
            return float(_from_numbers(np.array([float(text.replace(",", "."))]), spelling, zone)[0])
        else:
            moment = _spelled(text, spelling, zone)
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, KeyError, OverflowError):
        return math.nan


def check_pattern(pattern: str) -> str:
    """Return a strptime pattern unchanged, or raise ValueError if it cannot read what it writes."""
    sample = datetime(2001, 2, 3, tzinfo=UTC)
    with contextlib.suppress(ValueError, re.error):
        if "%" in pattern and datetime.strptime(sample.strftime(pattern), pattern):
            return pattern
    raise ValueError(f"use one of {', '.join(NAMED_FORMATS)}, or a strptime pattern such as %d/%m/%Y %H:%M")


def _in_bulk(column: Any, spelling: str | None, zone: tzinfo) -> Floats:
    if pa.types.is_string(column.type) and not _parses(column[:1], pa.float64()):  # a failing cast is slow
        for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
            if _parses(column[:1], kind):
                with contextlib.suppress(pa.ArrowInvalid):
                    return _from_timestamps(column.cast(kind), zone)
        return _each(column, spelling, zone)
    try:
        return _from_numbers(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), spelling, zone)
    except pa.ArrowInvalid:
        return _each(column, spelling, zone)


def _parses(column: Any, kind: Any) -> bool:
    try:
        column.cast(kind)
    except pa.ArrowInvalid:
        return False
    return True


def _each(column: Any, spelling: str | None, zone: tzinfo) -> Floats:
    coded = column.fill_null("").dictionary_encode()
    seconds = np.array([parse_time(text, spelling, zone) for text in coded.dictionary.to_pylist()])
    picked: Floats = seconds[coded.indices.to_numpy()]
    return picked


def _from_numbers(numbers: Floats, spelling: str | None, zone: tzinfo) -> Floats:
    """Convert numeric times to seconds. By default the unit is the finest that gives a time after March 1973."""
    if spelling == "excel":
        return _localised(np.round((np.clip(numbers, -1e9, 1e9) - EXCEL_DAY_OF_1970) * 86400, 1), zone)
    if spelling in COUNTED:
        return _localised(_counted(numbers, COUNTED[spelling]), zone)
    if spelling in PER_SECOND:
        return numbers / PER_SECOND[spelling]
    if not (numbers >= 1e11).any():
        return numbers
    seconds: Floats = numbers / np.select([numbers >= 1e17, numbers >= 1e14, numbers >= 1e11], [1e9, 1e6, 1e3], 1.0)
    return seconds


def _counted(numbers: Floats, unit: str) -> Floats:
    """Return the seconds in so many of a numpy time unit. Months have their lengths in the calendar."""
    counts = np.clip(np.nan_to_num(numbers, nan=1e9), -1e9, 1e9)
    whole = np.floor(counts).astype(np.int64)
    start, end = (
        each.astype(f"datetime64[{unit}]").astype("datetime64[s]").astype(float) for each in (whole, whole + 1)
    )
    seconds: Floats = start + (counts - whole) * (end - start)
    return seconds


def _from_timestamps(column: Any, zone: tzinfo) -> Floats:
    if not pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s"))
    ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    seconds: Floats = ticks / PER_SECOND[column.type.unit]
    return seconds if column.type.tz else _localised(seconds, zone)


def _localised(clock: Floats, zone: tzinfo) -> Floats:
    """Convert readings of the local clock to timestamps. Offsets change on quarter hours, so each is looked up once."""
    quarters, which = np.unique(np.clip(np.nan_to_num(clock), EARLIEST, LATEST) // 900, return_inverse=True)
    offsets = [zone.utcoffset(datetime(1970, 1, 1) + timedelta(seconds=900 * quarter)) for quarter in quarters]
    seconds: Floats = clock - np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[which]
    return seconds


def _by_pattern(text: str, pattern: str, zone: tzinfo) -> datetime:
    """Read a time with strptime, whose own %Z knows hardly any zone and drops the ones that it does know."""
    local, name = without_zone_name(text)
    if "%Z" not in pattern or name is None:
        return datetime.strptime(text, pattern)
    return _in_named_zone(datetime.strptime(local, re.sub(r" ?[\[(]?%Z[\])]?", "", pattern)), name, zone, text)


def _spelled(text: str, order: str | None, zone: tzinfo) -> datetime:
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)
    local, name = without_zone_name(text[1:-1] if text.startswith("[") else text)
    return _in_named_zone(_without_name(local, order), name, zone, text)


def _in_named_zone(moment: datetime, name: str | None, zone: tzinfo, text: str) -> datetime:
    if name is None or moment.tzinfo:
        return moment
    if (named := zone_named(name, moment, zone, is_mail=bool(MAIL_DATE.match(text)))) is None:
        raise ValueError(name)
    return moment.replace(tzinfo=named)


def _without_name(text: str, order: str | None) -> datetime:
    text = re.sub(r"^(\w{3} \w{3} \d+) ([\d:]+) (\d{4})$", r"\1 \3 \2", text)  # ctime has the year last
    found = next((match for spelling in SPELLINGS if (match := spelling.fullmatch(text))), None)
    if found is None:
        raise ValueError(text)
    part = found.groupdict()
    if "first" in part:
        day, month = _day_and_month(
            int(part["first"]), int(part["other"]), "dmy" if part["mark"] == "." else None, order
        )
    else:
        day, month = int(part["day"] or 1), MONTHS[part["name"][:3].lower()] if "name" in part else int(part["month"])
    year, hour = int(part["year"]), int(part["hour"] or 0)
    if year < 100:
        year += 1900 if year >= 69 else 2000
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"][0].lower() == "p")
    days, hour = (1, 0) if hour == 24 else (0, hour)  # the midnight that ends a day
    moment = datetime(year, month, day, hour, int(part["minute"] or 0), tzinfo=_zone_of(part["utc"], part["offset"]))
    return moment + timedelta(days, seconds=float((part["second"] or "0").replace(",", ".")))


def _day_and_month(first: int, other: int, customary: str | None, order: str | None) -> tuple[int, int]:
    order = order if order in ("dmy", "mdy") else customary
    if order is None and first != other and max(first, other) <= 12:
        raise ValueError("day or month first")
    return (other, first) if order == "mdy" or (order is None and other > 12) else (first, other)


def _zone_of(utc: str | None, offset: str | None) -> tzinfo | None:
    if not offset:
        return UTC if utc else None
    digits = offset[1:].replace(":", "")
    return timezone(int(offset[0] + "1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0)))
