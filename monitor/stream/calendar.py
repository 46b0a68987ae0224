"""Converts between timestamps and window indices, with windows aligned to the local clock."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.settings import Settings, WindowSettings

EPOCH = datetime(1970, 1, 1)
FIRST_MONDAY = 4 * DAY  # 5 January 1970, from which weekly windows are counted
IN_2025 = 1_735_689_600  # a fixed moment at which the zone's UTC offset is read
HOURS_OF_A_DAY, HOURS_OF_A_WEEK = 24, 168


def season_slots(settings: Settings) -> int:
    """Return the number of times of the season at which each series keeps figures of its own.

    That is one for each window, but no more than a day or a week has hours. Without a season there is one.
    """
    is_long = settings.season_windows * settings.length.seconds > DAY
    return min(max(settings.season_windows, 1), HOURS_OF_A_WEEK if is_long else HOURS_OF_A_DAY)


def earlier_slots(before: Settings, after: Settings) -> list[int]:
    """Return, for each time of a season, the time of an earlier and shorter season that it falls in."""
    starts = (-(-slot * after.season_windows // season_slots(after)) for slot in range(season_slots(after)))
    windows = max(before.season_windows, 1)
    return [start % windows * season_slots(before) // windows for start in starts]


class Calendar:
    """Numbers the windows of one length in one time zone.

    Windows of up to an hour all have the same length. Longer ones follow the local clock, so a day may have 23 hours.
    """

    def __init__(self, settings: WindowSettings) -> None:
        self._zone, self._months, self._seconds = settings.zone, settings.length.months, int(settings.length.seconds)
        self._anchor = FIRST_MONDAY if self._seconds % WEEK == 0 else 0
        # Short windows are aligned by one fixed UTC offset, in summer and winter alike.
        self._phase = self._clock(IN_2025) - IN_2025

    @property
    def is_monthly(self) -> bool:
        return bool(self._months)

    def index(self, time: float) -> int:
        """Return the index of the window that contains a timestamp."""
        if self._months:
            local = datetime.fromtimestamp(math.floor(time), self._zone)
            return (local.year * 12 + local.month - 1) // self._months
        if self._seconds <= HOUR:
            return int((time + self._phase) // self._seconds)
        guess = int((self._clock(time) - self._anchor) // self._seconds)
        return guess + int(time >= self.start(guess + 1)) - int(time < self.start(guess))

    def start(self, index: int) -> float:
        """Return the timestamp at which a window starts."""
        if self._months:
            year, month = divmod(index * self._months, 12)
            return datetime(year, month + 1, 1, tzinfo=self._zone).timestamp()
        if self._seconds <= HOUR:
            return index * self._seconds - self._phase
        return (EPOCH + timedelta(seconds=index * self._seconds + self._anchor)).replace(tzinfo=self._zone).timestamp()

    def split(self, times: Floats) -> Iterator[tuple[int, slice]]:
        """Yield the index of each window that holds any of some sorted times, and which of them it holds."""
        low = 0
        while low < len(times):
            index = self.index(times[low])
            high = max(low + 1, int(np.searchsorted(times, self.start(index + 1))))
            yield index, slice(low, low := high)

    def ends(self, times: Floats) -> Floats:
        """Return the end of the window that each of some times is in."""
        order, ends = np.argsort(times, kind="stable"), np.empty(len(times))
        for index, rows in self.split(times[order]):
            ends[order[rows]] = self.start(index + 1)
        return ends

    def label(self, index: int) -> str:
        """Return the start of a window in ISO 8601, with the local offset."""
        return datetime.fromtimestamp(self.start(index), self._zone).isoformat()

    def short(self, label: str) -> str:
        """Write a window's label with no more digits than windows of this length need."""
        pattern = "%Y-%m-%d" if self._seconds >= DAY else "%Y-%m-%d %H:%M" + ":%S" * bool(self._seconds % 60)
        return datetime.fromisoformat(label).strftime(pattern)

    def position(self, index: int) -> int:
        """Return a window's number by the local clock, so that the same time of day is whole days apart."""
        return index if self._seconds > HOUR else int(self._clock(self.start(index)) // self._seconds)

    def is_weekend(self, index: int) -> bool:
        """Return whether a window starts on a Saturday or a Sunday."""
        return datetime.fromtimestamp(self.start(index), self._zone).weekday() >= 5

    def slot(self, index: int, season_windows: int, slots: int) -> int:
        """Return which of so many equal parts of the season a window is in, by the local clock."""
        return self.position(index) % season_windows * slots // season_windows if season_windows else 0

    def _clock(self, time: float) -> float:
        """Return what the local clock reads at a timestamp, as seconds since it read 1 January 1970."""
        return (datetime.fromtimestamp(math.floor(time), self._zone).replace(tzinfo=None) - EPOCH).total_seconds()
