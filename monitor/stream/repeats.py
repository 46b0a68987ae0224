"""Recognises the events that a new source repeats of what the state has seen, so that none counts twice.

A pipe has no offsets. After a restart it may go on where it stopped, start a few lines earlier as `tail -F` does, or
start from the top of its file. So the last rows are saved. Until a lane is plainly giving new events, a row is a repeat
if it is one of those, or is older than they are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Ints, Mask
from edgetide.core.graph.events import Events
from edgetide.monitor.stream.clock import QUORUM

REMEMBERED = 1024  # rows


@dataclass
class Tail:
    """The last rows that were read."""

    rows: Events = field(default_factory=lambda: Events.join([]))
    floor: float = -math.inf  # the latest time among the rows before them

    def add(self, events: Events) -> None:
        old = self.rows[max(0, len(self.rows) + len(events) - REMEMBERED) :]
        gone = (self.rows.time[: len(self.rows) - len(old)], events.time[:-REMEMBERED])
        self.floor = float(max(self.floor, *(times.max(initial=-math.inf) for times in gone)))
        new = events[-REMEMBERED:]
        self.rows = Events.join([old, Events(new.time, new.src, new.dst, new.weight)])


@dataclass
class Seam:
    """How far one lane has come in passing from repeated rows to new ones."""

    matched: list[int] = field(default_factory=list)  # the rows of the tail that it has repeated
    lead: int = 0  # new rows minus repeats, never below 0; at QUORUM, the lane is past the repeats
    is_from_before: bool = False  # it has repeated a row that is older than the tail


@dataclass
class Repeats:
    """The tail as it was when the present source began, and each lane's progress past it."""

    tail: Tail
    seams: dict[int, Seam] = field(default_factory=dict)

    def is_passed(self, lane: int) -> bool:
        return lane in self.seams and self.seams[lane].lead >= QUORUM

    def among(self, events: Events, lane: int) -> Mask:
        """Return a mask of the repeats among a lane's next events."""
        if self.is_passed(lane):
            return np.zeros(len(events), bool)
        seam, floor = self.seams.setdefault(lane, Seam()), self.tail.floor
        older = events.time < floor
        repeats: Mask = older | ((events.time == floor) & np.logical_or.accumulate(older | seam.is_from_before))
        unmatched, places, last = self._unmatched(seam), np.flatnonzero(~repeats), -1
        newest = self.tail.rows.time[-1] if len(self.tail.rows) else floor
        for place, key in zip(places.tolist(), _keys(events, places), strict=True):
            seam.lead, last = max(0, seam.lead - (place - last - 1)), place
            is_twin = seam.lead and events.time[place] >= newest  # with coarse times, a new row may equal an old one
            if unmatched.get(key) and not is_twin:
                seam.matched.append(unmatched[key].pop())
                seam.lead, repeats[place] = max(0, seam.lead - 1), True
            else:
                seam.lead += 1
            if seam.lead >= QUORUM:
                seam.matched, repeats[place:] = [], False
                return repeats
        seam.lead, seam.is_from_before = (
            max(0, seam.lead - (len(events) - last - 1)),
            seam.is_from_before or bool(older.any()),
        )
        return repeats

    def _unmatched(self, seam: Seam) -> dict[tuple[object, ...], list[int]]:
        places = np.setdiff1d(np.arange(len(self.tail.rows)), seam.matched).astype(int)
        found: dict[tuple[object, ...], list[int]] = {}
        for place, key in zip(places.tolist(), _keys(self.tail.rows, places), strict=True):
            found.setdefault(key, []).append(place)
        return found


def _keys(events: Events, places: Ints) -> Iterator[tuple[object, ...]]:
    """Yield what identifies each of some rows. Few are needed of a long batch, so they are made a part at a time."""
    for low in range(0, len(places), REMEMBERED):
        part = events[places[low : low + REMEMBERED]]
        yield from zip(
            part.time.tolist(), part.src.to_pylist(), part.dst.to_pylist(), part.weight.tolist(), strict=True
        )
