"""Lets the grace period of one lane follow the lateness that it sees, so that windows wait for logs that lag.

Event time is cut into periods. The grace covers nearly all events of the present period and the last one, and also the
lateness that keeps coming back. One burst of old events therefore delays windows for at most two periods. Everything
depends on the order of the lane's events alone, and not on how they were batched.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from edgetide.connectors.durations import HOUR, MINUTE
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.stream.clock import Scale

LEAST_PERIOD = 10 * MINUTE  # or a window, if that is longer
REMEMBERED, RECURRING = 48, 3  # lateness is expected again if it was seen in RECURRING of the last REMEMBERED periods
# The grace is at most an hour, or three windows if that is longer; --late decides what becomes of later events.
LONGEST, LONGEST_WINDOWS = HOUR, 3
UNAWAITED = 0.005  # the share of events that may come later than the grace
UNAWAITED_FLOWS = 0.1  # the same for flow logs, where the long flows are always late though no log lags
MARGIN, STEP = 1.1, 2 ** (1 / 4)  # lateness is multiplied by MARGIN, and rounded up to a power of STEP


@dataclass
class Grace:
    period: float = -math.inf  # the number of the present period
    events: int = 0  # in it
    late: dict[int, int] = field(default_factory=dict)  # how many of those needed each power of STEP, in seconds
    allowed: int = 0  # how many may be later than the grace, going by the last period
    needed: float = 0.0  # the seconds of grace that cover all but the `allowed` late events
    past: list[float] = field(default_factory=list)  # what the earlier periods needed
    frontier: float = -math.inf  # the windows that end by this time take no more events of the lane

    def seconds(self, scale: Scale, time: float | None = None) -> float:
        """Return the grace. At a `time` when the lane has long been silent, it is the least one again."""
        if time is not None and time // _period(scale) - self.period > REMEMBERED:
            return scale.grace
        recurring = sorted(self.past)[-RECURRING : -RECURRING + 1]
        return max([scale.grace, self.needed, *self.past[-1:], *recurring])

    def follow(self, clocks: Floats, lateness: Floats, scale: Scale, unawaited: float) -> Floats:
        """Learn from how many seconds each event is behind the lane's clock, and return the frontier at each."""
        if not len(clocks):
            return clocks
        periods, graces = np.floor(clocks / _period(scale)), np.empty(len(clocks))
        for low, high in pairwise([0, *(np.flatnonzero(periods[1:] != periods[:-1]) + 1).tolist(), len(clocks)]):
            if periods[low] != self.period:
                self.past, self.allowed = [*self.past[1 - REMEMBERED :], self.needed], int(unawaited * self.events)
                self.period, self.events, self.late, self.needed = float(periods[low]), 0, {}, 0.0
            graces[low:high] = self.seconds(scale)
            self._rise(lateness[low:high], graces[low:high], scale)
        frontiers = np.maximum(np.maximum.accumulate(clocks - graces), self.frontier)
        self.frontier = float(frontiers[-1])
        return frontiers

    def _rise(self, lateness: Floats, graces: Floats, scale: Scale) -> None:
        """Count some events of the present period. Once more are late than are `allowed`, raise the later `graces`."""
        longest = max(LONGEST, LONGEST_WINDOWS * scale.window)
        places = np.flatnonzero((lateness > scale.grace) & (lateness <= longest))
        powers = np.ceil(np.log(MARGIN * lateness[places]) / math.log(STEP)).astype(int)
        self.events += len(lateness)
        for power in sorted({*self.late, *np.unique(powers).tolist()}) if len(places) else ():
            own, seconds = places[powers >= power], min(STEP**power, longest)
            spare = self.allowed - sum(count for each, count in self.late.items() if each >= power)
            if seconds > self.needed and 0 <= spare < len(own):
                self.needed, later = seconds, graces[own[spare] + 1 :]
                np.maximum(later, seconds, out=later)
            self.late[power] = self.late.get(power, 0) + int((powers == power).sum())


def _period(scale: Scale) -> float:
    return max(scale.window, LEAST_PERIOD)
