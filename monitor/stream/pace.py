"""Decides whether events with old times are history, which does not page, or a live stream that runs behind.

History is read much faster than it happened. A live stream keeps pace with the wall clock, even if it stays some way
behind because its local times are read in the wrong zone, or because its pipeline is slow.
"""

import math
from dataclasses import dataclass

from edgetide.connectors.durations import HOUR, MINUTE

PRESENT_SECONDS, PRESENT_WINDOWS = 15 * MINUTE, 3  # what ended longer ago than both of these is history
# A stream is live once it has kept pace for LEAST_SECONDS, and has not raced ahead in the next CONFIRM_SECONDS.
LEAST_SECONDS, CONFIRM_SECONDS = 3, 2
SLIPPED_SECONDS = MINUTE  # a stream that stays further behind for this long is measured from its new lag
DRIFT = 0.25  # of the time that has passed; the distance from the wall clock may change by so much
LONGEST_DELAY = 26 * HOUR  # between the clocks of any two time zones
WEST_OF_UTC = (45 * MINUTE, 13 * HOUR)  # how far local times that are read as UTC may be behind, with some slack


def present_seconds(window_seconds: float) -> float:
    """Return for how long after its end something still belongs to the present."""
    return max(PRESENT_SECONDS, PRESENT_WINDOWS * window_seconds)


@dataclass
class Delay:
    """What is saved of a stream's distance from the wall clock."""

    seconds: float = 0.0  # by which it is behind, though it is live
    is_zone_in_doubt: bool = False  # no event has yet arrived with a time close to the wall clock


class Pace:
    """Compares the newest event time with the wall clock."""

    def __init__(self, delay: Delay) -> None:
        self._delay, self._newest = delay, -math.inf
        self._since, self._lag = 0.0, math.inf  # when the stream last changed its pace, and how far behind it then was
        self._steady_at = math.inf  # when it was first seen to have kept pace since then
        self._slipped_at = math.inf  # when it fell further behind, if it has not made that up
        self.has_local_times = False

    def note(self, newest: float, now: float, window_seconds: float) -> None:
        """Take note of the time of some events that have just been read."""
        if newest <= self._newest:
            return
        self._newest, lag = newest, now - newest
        self._delay.seconds = max(0.0, min(self.delay(now), lag))
        self._delay.is_zone_in_doubt &= abs(lag) > PRESENT_SECONDS
        slack = min(DRIFT * max(now - self._since, LEAST_SECONDS), present_seconds(window_seconds) / 2)
        self._slipped_at = min(self._slipped_at, now) if lag > self._lag + slack else math.inf
        if lag < self._lag - slack or now - self._slipped_at >= SLIPPED_SECONDS:
            self._since, self._lag, self._steady_at, self._slipped_at = now, lag, math.inf, math.inf
        elif now - self._since >= LEAST_SECONDS and lag <= min(self._lag + slack, LONGEST_DELAY):
            self._steady_at = min(self._steady_at, now)

    def delay(self, now: float) -> float:
        """Return the seconds by which the stream is known to be behind the wall clock though it is live."""
        return max(0.0, self._lag) if now - self._steady_at >= CONFIRM_SECONDS else self._delay.seconds

    def zone_lag(self, now: float, window_seconds: float) -> float | None:
        """Return how far behind the newest event is, if a missing time zone may be what makes it look like history."""
        lag, (least, most) = now - self._newest, WEST_OF_UTC
        is_suspect = self.has_local_times and self._delay.is_zone_in_doubt
        return lag if is_suspect and max(least, present_seconds(window_seconds)) < lag < most else None
