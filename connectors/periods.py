"""Periods of planned maintenance. Each is a range of times, or recurs by a cron expression."""

import math
from dataclasses import dataclass
from datetime import datetime, tzinfo

from cronsim import CronSim, CronSimError

from edgetide.connectors.durations import Duration, parse_range


@dataclass(frozen=True)
class Once:
    start: float
    end: float

    def overlaps(self, start: float, end: float) -> bool:
        return self.start < end and start < self.end


@dataclass(frozen=True)
class Recurring:
    cron: str
    seconds: float
    zone: tzinfo

    def overlaps(self, start: float, end: float) -> bool:
        earliest = datetime.fromtimestamp(math.floor(start - self.seconds), self.zone)
        following = next(CronSim(self.cron, earliest), None)
        return following is not None and following.timestamp() < end


def parse_maintenance(text: str, zone: tzinfo) -> Once | Recurring:
    """Read `FROM..TO`, or a cron expression in the local time of `zone` and a length.

    >>> from datetime import UTC
    >>> sundays = parse_maintenance("0 2 * * sun for 2h", UTC)
    >>> [sundays.overlaps(start, start + 3600) for start in range(262_800, 277_200, 3600)]
    [False, True, True, False]
    """
    if ".." in text:
        return Once(*parse_range(text, zone))
    cron, _, length = text.partition(" for ")
    try:
        CronSim(cron, datetime.now(zone))
        return Recurring(cron, Duration.parse(length).seconds, zone)
    except (CronSimError, ValueError):
        raise ValueError(
            "write a range such as 2024-01-09T08:00..2024-01-09T10:00, or a cron expression and a length such as "
            "'0 2 * * sun for 2h'"
        ) from None
