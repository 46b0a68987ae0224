"""Sums an amount over time, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import MONTH
from edgetide.core.graph.arrays import Floats, Ints

MOST_TICKS = 10**6  # beyond this many, the ticks are made 60 times as long


@dataclass
class Tally:
    ticks: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the times that had a row, sorted
    sums: Floats = field(default_factory=lambda: np.empty(0))  # of each tick
    resolution: int = 1  # seconds in a tick

    def add(self, times: Floats, amounts: Floats) -> None:
        self._merge(np.r_[self.ticks, np.floor(times).astype(np.int64)], np.r_[self.sums, amounts])
        while len(self.ticks) > MOST_TICKS:
            self.resolution *= 60
            self._merge(self.ticks, self.sums)

    def by_window(self, seconds: float, utc_offset: int = 0) -> Floats:
        """Return the sum in each window from the first tick's to the last's, on a clock that is so far ahead of UTC."""
        local = self.ticks + utc_offset
        numbers = np.round((local - local[0]) / seconds) if seconds >= MONTH else local // seconds - local[0] // seconds
        return np.bincount(numbers.astype(int), self.sums).astype(float)

    def since(self, start: float) -> "Tally":
        kept = self.ticks >= start
        return Tally(self.ticks[kept], self.sums[kept], self.resolution)

    def _merge(self, times: Ints, amounts: Floats) -> None:
        order = np.argsort(times, kind="stable")
        ticks = times[order] // self.resolution * self.resolution
        starts = np.flatnonzero(np.diff(ticks, prepend=ticks[:1] - 1))
        self.ticks, self.sums = ticks[starts], np.add.reduceat(amounts[order], starts)
