"""Windows on the local clock: from a time to a window's number, and back."""

import math
from datetime import datetime, timedelta

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.running import Slot
from edgetide.monitor.settings import WindowSettings

EPOCH = datetime(1970, 1, 1)
FIRST_MONDAY = 4 * DAY
IN_2025 = 1_735_689_600
MAX_PARTS = 168  # slots for which every node has figures of its own
SEASONS_REMEMBERED = 12


class Calendar:
    """Windows of up to an hour all have one length. Longer ones follow the local clock, so a day may have 23 hours."""

    def __init__(self, settings: WindowSettings) -> None:
        self._zone, self._months, self._seconds = settings.zone, settings.length.months, int(settings.length.seconds)
        self._anchor = FIRST_MONDAY if self._seconds % WEEK == 0 else 0
        self._phase = self._clock(IN_2025) - IN_2025  # any one offset of the zone aligns its short windows

    def index(self, time: float) -> int:
        if self._months:
            local = datetime.fromtimestamp(math.floor(time), self._zone)
            return (local.year * 12 + local.month - 1) // self._months
        if self._seconds <= HOUR:
            return int((time + self._phase) // self._seconds)
        guess = int((self._clock(time) - self._anchor) // self._seconds)
        return guess + int(time >= self.start(guess + 1)) - int(time < self.start(guess))

    def start(self, index: int) -> float:
        if self._months:
            year, month = divmod(index * self._months, 12)
            return datetime(year, month + 1, 1, tzinfo=self._zone).timestamp()
        if self._seconds <= HOUR:
            return index * self._seconds - self._phase
        return (EPOCH + timedelta(seconds=index * self._seconds + self._anchor)).replace(tzinfo=self._zone).timestamp()

    def label(self, index: int) -> str:
        """The start of a window in ISO 8601, with the local offset."""
        return datetime.fromtimestamp(self.start(index), self._zone).isoformat()

    def slots(self, index: int, season_windows: int) -> tuple[Slot, Slot] | tuple[None, None]:
        """A window's place in the season by local clock time: exactly, and in at most MAX_PARTS parts."""
        if not season_windows:
            return None, None
        position = index if self._seconds > HOUR else int(self._clock(self.start(index)) // self._seconds)
        exact, width = position % season_windows, math.ceil(season_windows / MAX_PARTS)
        return Slot(exact, SEASONS_REMEMBERED), Slot(exact // width, SEASONS_REMEMBERED * width)

    def _clock(self, time: float) -> float:
        """What the local clock reads, as seconds since it read 1970."""
        return (datetime.fromtimestamp(math.floor(time), self._zone).replace(tzinfo=None) - EPOCH).total_seconds()
