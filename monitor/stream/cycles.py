"""Watches a stream's events for a daily or weekly cycle that its monitor does not know of yet."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.settings import MAX_SLOTS, Settings
from edgetide.monitor.stream.seasons import swing_of

CYCLES = {"1w": (WEEK, DAY), "1d": (DAY, HOUR)}  # each with its length and that of its parts, the longest first
REMEMBERED = 6 * WEEK


@dataclass
class Cycles:
    season: str | None = None  # the season that was detected, which replaces the one in the settings
    hours: Floats = field(default_factory=lambda: np.empty(0))  # the events in each of the last hours
    last: int = 0  # the number of the last of those hours

    def note(self, start: float, events: int, settings: Settings) -> bool:
        """Add a window that starts at this time. Once a day, look for a longer season, and return if there is one."""
        hour, seconds = int(start // HOUR), settings.length.seconds
        passed = min(hour - self.last, REMEMBERED // HOUR) if len(self.hours) else 1
        is_new_day, self.last = hour // 24 > self.last // 24, hour
        self.hours = np.r_[self.hours, np.zeros(passed)][-int(REMEMBERED // HOUR) :]
        self.hours[-1] += events
        for name, (length, part) in CYCLES.items() if is_new_day else ():
            step = max(part, seconds)
            fits = seconds < length and part % min(seconds, part) == length % step == step % HOUR == 0
            if fits and length > settings.season_windows * seconds and length / seconds <= MAX_SLOTS:
                whole = self.hours[:-1][(len(self.hours) - 1) % int(step // HOUR) :]
                if swing_of(whole.reshape(-1, int(step // HOUR)).sum(axis=1), int(length // step)) > 1:
                    self.season = name
                    return True
        return False
