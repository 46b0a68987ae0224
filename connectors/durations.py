"""Lengths of time, moments and rates as users write them."""

import math
import re
from dataclasses import dataclass
from datetime import tzinfo

from edgetide.connectors.events.times import EARLIEST, LATEST, parse_time

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86400, 604800
MONTH = 2_629_746  # on average
SECONDS = {"s": 1, "m": MINUTE, "h": HOUR, "d": DAY, "w": WEEK}
MONTHS = {"mo": 1, "y": 12}
WORDS = {"second": "s", "sec": "s", "minute": "m", "min": "m", "hour": "h", "day": "d", "week": "w"}
WORDS |= {"month": "mo", "year": "y"}


@dataclass(frozen=True)
class Duration:
    seconds: float
    months: int = 0  # when set, the length is this many calendar months, and `seconds` is their average

    @classmethod
    def parse(cls, text: str) -> "Duration":
        """
        >>> Duration.parse("90m").seconds, Duration.parse("1y").months
        (5400.0, 12)
        """
        found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)?\s*([a-z]*)", text.strip())
        unit = found and WORDS.get(found[2].removesuffix("s"), found[2] or "s")
        if found and found[0] and unit in SECONDS:
            return cls(float(found[1] or 1) * SECONDS[unit])
        if found and unit in MONTHS and (found[1] or "1").isdecimal():
            months = int(found[1] or 1) * MONTHS[unit]
            return cls(months * MONTH, months)
        raise ValueError("write a number and a unit, such as 30s, 10m, 1h, 1d, 1w or 1mo")


def spell(seconds: float) -> str:
    """Return a rounded length of time in words.

    >>> spell(172800), spell(5400)
    ('2 days', '90 minutes')
    """
    units = ((MONTH, "month"), (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"))
    size, name = next(((size, name) for size, name in units if seconds >= 2 * size or seconds == size), (1, "second"))
    count = round(seconds / size)
    return f"{count} {name}{'' if count == 1 else 's'}"


def parse_moment(text: str, zone: tzinfo) -> float:
    seconds = parse_time(text, "%Y%m%d" if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) else None, zone)
    if not EARLIEST < seconds < LATEST:
        raise ValueError(f"{text!r} is no time; write seconds or ISO 8601, such as 2024-01-09T08:00")
    return seconds


def parse_range(text: str, zone: tzinfo) -> tuple[float, float]:
    """Parse FROM..TO, which includes FROM and excludes TO. Either end may be left out."""
    first, dots, last = text.partition("..")
    if not dots:
        raise ValueError("write a range as FROM..TO, such as 2024-01-09T08:00..2024-01-09T10:00")
    start, end = parse_moment(first, zone) if first else -math.inf, parse_moment(last, zone) if last else math.inf
    if start >= end:
        raise ValueError("the range ends before it starts; swap its two times")
    return start, end


def parse_rate(text: str, window: Duration) -> float:
    """Return a rate per window. The text is a plain number, or a number per length of time.

    >>> parse_rate("1/week", Duration(DAY)) == 1 / 7
    True
    """
    count, slash, period = text.partition("/")
    try:
        if not slash:
            return float(count)
        if period.strip().isdecimal():
            return float(count) / int(period)
        return float(count) * window.seconds / Duration.parse(period).seconds
    except (ValueError, ZeroDivisionError):
        raise ValueError("write a rate per window, such as 0.001, or per time, such as 1/week") from None
