"""Finds the same day in earlier months, in each of the ways in which schedulers name a day of the month."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from edgetide.connectors.durations import DAY

Days = NDArray[np.datetime64]
# Given all days of a month and one date, it returns the days among which that date is counted, in their order.
Counting = Callable[[Days, np.datetime64], Days]
DAYS_OF_A_MONTH: tuple[Counting, ...] = (
    lambda days, _: days,  # the 15th
    lambda days, _: days[::-1],  # the last day
    lambda days, _: days[np.is_busday(days)],  # the first working day
    lambda days, _: days[np.is_busday(days)][::-1],  # the last working day
    lambda days, date: days[(days - date).astype(int) % 7 == 0],  # the second Tuesday
    lambda days, date: days[(days - date).astype(int) % 7 == 0][::-1],  # the last Friday
)


def in_earlier_months(months: int, counting: Counting, seconds: int, position: int) -> list[int]:
    """Return the windows at the same time of the same day in earlier months. Positions count windows from 1970.

    >>> last_of_march = 31 + 28 + 30
    >>> in_earlier_months(2, DAYS_OF_A_MONTH[1], 86400, last_of_march)
    [58, 30]
    """
    per_day = int(DAY // seconds)
    date = np.datetime64(position // per_day, "D")
    month = date.astype("datetime64[M]")
    places = np.flatnonzero(counting(_days_of(month), date) == date)
    earlier = (counting(_days_of(month - back), date) for back in range(1, months + 1))
    same = [days[place] for days in earlier for place in places if place < len(days)]
    return [position + int((day - date).astype(int)) * per_day for day in same]


def _days_of(month: np.datetime64) -> Days:
    return np.arange(month, month + 1, dtype="datetime64[D]")
