"""Estimates the times of rejected rows from the events around them, to find the windows that they are missing from."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints

# A run of this many rejected rows is spread over the time between its neighbours. A shorter run is dated at the next
# event.
LONG_RUN = 8
MOST_TIMES = 4096  # the most distinct times that one run is spread over
PACE_EVENTS = 4096  # the latest events of a file, which show how fast its time passes
LONGEST_STEP = 365 * 86400  # seconds; a longer step from one row to the next says nothing of that pace

# Counts of rejected rows. The key is the number of events that came before them in their batch, and the reason.
Rejections = Counter[tuple[int, str]]


class LostRows(NamedTuple):
    """Rows that were left out for one reason, and how many of them belong at each of some times."""

    reason: str
    times: Floats
    counts: Ints

    @classmethod
    def at(cls, reason: str, times: Floats) -> "LostRows":
        return cls(reason, times, np.ones(len(times), np.int64))

    @classmethod
    def between(cls, reason: str, count: int, start: float, end: float) -> "LostRows":
        """Spread some rows evenly over a period."""
        parts = min(count, MOST_TIMES)
        times = start + (end - start) * (np.arange(parts) + 0.5) / parts
        return cls(reason, times, np.diff(np.arange(parts + 1) * count // parts))


def rejections_among(events: Ints, rejected: Iterable[tuple[int, str]]) -> Rejections:
    """Return where some rejected lines stood, given the sorted line numbers of the events in the same batch."""
    lines, reasons = list(zip(*rejected, strict=True)) or ((), ())
    return Counter(zip(np.searchsorted(events, lines).tolist(), reasons, strict=True))


@dataclass
class Dating:
    """Dates the rejected rows of one source, batch by batch. The result does not depend on where the batches end."""

    previous: float = -math.inf  # the time of the last event
    waiting: dict[str, int] = field(default_factory=dict)  # the rows that no event has followed yet, by reason

    def date(self, rejections: Mapping[tuple[int, str], int], times: Floats, pace: float = 0.0) -> list[LostRows]:
        """Return the rejected rows that one of a batch's events follows, and keep the others waiting.

        `pace` is the seconds from one row to the next. It gives a run its length where the next event does not, as at
        the start of a file, or where a file that is sorted by host goes on with the next host.
        """
        runs = Counter({(0, reason): count for reason, count in self.waiting.items()})
        runs.update(rejections)
        self.waiting, found, short = {}, [], dict[str, list[int]]()
        for (place, reason), count in runs.items():
            if place == len(times):
                self.waiting[reason] = count
            elif count < LONG_RUN:
                short.setdefault(reason, []).extend([place] * count)
            else:
                start, end = times[place - 1] if place else self.previous, times[place]
                start = start if start > -math.inf else end - count * pace
                end = end if (end - start) * pace >= 0 else start + count * pace
                found.append(LostRows.between(reason, count, start, end))
        self.previous = float(times[-1]) if len(times) else self.previous
        return found + [LostRows.at(reason, times[places]) for reason, places in short.items()]

    def finish(self, pace: float) -> list[LostRows]:
        """Return the rows that ended the input. They went on from its last event, at this many seconds a row."""
        waiting, self.waiting, last = self.waiting if self.previous > -math.inf else {}, {}, self.previous
        return [LostRows.between(reason, count, last, last + count * pace) for reason, count in waiting.items()]

    def take(self, most: int) -> dict[str, int]:
        """Remove up to `most` waiting rows for each reason, and return their counts.

        They are charged to a window that is closing, although no event has come after them.
        """
        taken = {reason: min(count, most) for reason, count in self.waiting.items()}
        self.waiting = dict(Counter(self.waiting) - Counter(taken))
        return taken


def pace_of(times: Floats) -> float:
    """Return the mean seconds from one row to the next, which is negative if the newest rows come first.

    >>> pace_of(np.array([0.0, 10, 20, 0, 10])), pace_of(np.array([9.0, 6, 3]))
    (10.0, -3.0)
    """
    steps = np.diff(times[-PACE_EVENTS:])
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    usual = steps[(steps * direction >= 0) & (np.abs(steps) < LONGEST_STEP)]
    return float(usual.mean()) if len(usual) else 0.0
