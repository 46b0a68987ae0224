"""Finds the notation of a file's times and weights, which a single value such as 03/04/2024 or 1,234 cannot show."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.columns import as_text, role_column, time_column
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import Column, Rows
from edgetide.connectors.events.times import EARLIEST, LATEST, NUMERIC_DATE, parse_time, parse_times
from edgetide.connectors.events.weights import settle_decimal
from edgetide.connectors.events.zones import without_zone_name
from edgetide.core.errors import UsageError

SAMPLE = 1000  # times, spread over a block, that show what kind they are
COMPACT_DATES = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits
COUNTED_UNIT = re.compile(r"(?:^|[\W_])(minute|hour|day|week|month)s?$", re.IGNORECASE)
SPREADSHEET_DAYS = (32_000, 55_000)  # the years 1987 to 2050


def with_notation(options: InputOptions, zone: tzinfo, batches: Callable[[], Iterator[Rows]]) -> InputOptions:
    """Return the options with the time format and the decimal mark filled in, by looking through the rows.

    If the rows leave one of them in doubt, UsageError names the flag.
    """
    time_format, decimal = options.time_format, options.decimal
    if time_format is None and (first := next(rest := batches(), None)):
        _check_clock(first)
        _check_zone_names(time_column(first, None), zone)
        name = "".join(first.fields.roles.get("time", ()))
        time_format = _time_format((time_column(rows, None) for rows in chain([first], rest)), name)
    if decimal is None and options.amounts and (first := next(batches(), None)):
        columns = (
            (role_column(rows, role) for rows in batches() if role in rows.fields.roles) for role in options.amounts
        )
        marks = (settle_decimal(each, first.fields.has_semicolons) for each in columns)
        decimal = "," if "," in marks else "."
    return options.model_copy(update={"time_format": time_format, "decimal": decimal})


def are_local(rows: Rows, options: InputOptions) -> bool:
    """Return whether the first times have no UTC offset, so that their meaning depends on --timezone."""
    first = time_column(rows, options.time_format)[:10]
    here, there = (parse_times(first, options.time_format, zone) for zone in (UTC, timezone(timedelta(hours=1))))
    return bool((here > there).any()) and not rows.fields.is_utc


def _check_clock(rows: Rows) -> None:
    """Refuse small numbers in a `time` column beside a date. They may be a time of day, in an unknown unit."""
    roles = rows.fields.roles
    if "date" not in roles or roles.get("clock") != roles["time"]:
        return
    clocks, dates = (_sample(role_column(rows, role)) for role in ("clock", "date"))
    if clocks and dates and all(re.fullmatch(r"\d{1,6}", each) for each in clocks) and re.search(r"\d[-/.]", dates[0]):
        digits = "%H%M%S" if max(map(len, clocks)) > 4 else "%H%M" if max(map(len, clocks)) > 2 else "%H"
        pattern = f"--time-format '%Y-%m-%d {digits}'"
        fix = pattern if re.match(r"\d{4}-", dates[0]) else f"a --time-format for the date, followed by {digits}"
        raise UsageError(
            f"times such as {clocks[0]} beside the date {dates[0]!r} may be a time of day. If so, pass {fix}; "
            "if they count seconds from the start, pass --time-format s"
        )


def _check_zone_names(column: Column, zone: tzinfo) -> None:
    for text in _sample(column)[:20] if pa.types.is_string(column.type) else ():
        local, name = without_zone_name(text)
        if name and math.isnan(parse_time(text, "dmy", zone)) and not math.isnan(parse_time(local, "dmy", zone)):
            raise UsageError(
                f"the zone in {text!r} is unknown or has several meanings. Pass the --timezone that uses the name "
                f"{name}, such as Europe/London for BST, America/Chicago for CST or Asia/Kolkata for IST"
            )


def _time_format(columns: Iterable[Column], name: str) -> str | None:
    """Return the order of day and month, or the unit of numbers; or None if every value can be read without one."""
    doubtful = None
    for column in columns:
        if pa.types.is_temporal(column.type):
            return None
        sample = _sample(column)
        if len(_numeric_dates(sample)) * 2 <= len(sample):
            if sample and not doubtful:
                return _unit(sample, name)
            continue
        dates = _numeric_dates([*sample, *_distinct(column)])
        if dates[0]["mark"] == "-" and len(dates[0]["year"]) == len(dates[0]["first"]) == 2:
            raise UsageError(
                f"{dates[0][0]!r} may have the year first or last. Pass --time-format dmy, mdy or a pattern"
            )
        lean = sum((12 < int(date["first"]) <= 31) - (12 < int(date["other"]) <= 31) for date in dates)
        if lean or dates[0]["mark"] == ".":
            return "mdy" if lean < 0 else "dmy"
        doubtful = doubtful or next((date[0] for date in dates if int(date["first"]) != int(date["other"])), None)
    if doubtful:
        raise UsageError(f"{doubtful!r} may have the day or the month first. Pass --time-format dmy or mdy")
    return None


def _unit(values: list[str], name: str) -> str | None:
    if all(re.fullmatch(r"\d[.,]\d{1,6}E\+\d\d", value) for value in values):
        raise UsageError(f"a spreadsheet has rounded the times, as in {values[0]}. Export them with all their digits")
    numbers = [float(value.replace(",", ".")) for value in values if re.fullmatch(r"\d{1,30}([.,]\d+)?", value)]
    if len(numbers) * 2 <= len(values):
        return None
    for digits, pattern in COMPACT_DATES.items():
        if all(len(v) == digits and v[:2] in ("19", "20") and parse_time(v, pattern, UTC) > EARLIEST for v in values):
            return pattern
    middle = sorted(numbers)[len(numbers) // 2]
    if middle >= LATEST and math.isnan(parse_times(pa.array([middle]), None, UTC)[0]):
        raise UsageError(f"the unit of times such as {middle:.0f} is unclear. Pass --time-format ms, us or ns")
    like_days = any(number % 1 for number in numbers) or re.search("date|day", name, re.IGNORECASE)
    if like_days and min(numbers) > SPREADSHEET_DAYS[0] and max(numbers) < SPREADSHEET_DAYS[1]:
        raise UsageError(f"times such as {middle} may be seconds or spreadsheet dates. Pass --time-format s or excel")
    return _calendar_unit(values, numbers, name)


def _calendar_unit(values: list[str], numbers: list[float], name: str) -> str | None:
    """Recognise years, and refuse other small numbers in a column that is named for a part of the calendar."""
    if name != "ts" and all(re.fullmatch(r"(1[89]|20)\d\d", value) for value in values):
        if re.search("date|year", name, re.IGNORECASE):
            return "%Y"
        raise UsageError(f"times such as {values[0]} may be years or seconds. Pass --time-format %Y or s")
    if (unit := COUNTED_UNIT.search(name)) and max(numbers) < 10**6:
        raise UsageError(
            f"the column {name!r} holds numbers such as {values[0]}, which are no date by themselves. If they count "
            f"from the start, pass --time-format {unit[1].lower()}s. Otherwise name all parts, as in "
            "--time YEAR+MONTH+DAY, with your own columns"
        )
    return None


def _sample(column: Column) -> list[str]:
    return _distinct(column.take(np.arange(0, len(column), len(column) // SAMPLE + 1)))


def _distinct(column: Column) -> list[str]:
    return [value.strip() for value in as_text(pc.unique(column)[:20_000]).drop_null().to_pylist()]


def _numeric_dates(values: list[str]) -> list[re.Match[str]]:
    return [found for value in values if (found := NUMERIC_DATE.fullmatch(without_zone_name(value)[0]))]
