"""Keeps the seconds in which each pair of vertices had an event. Of a large input, it keeps those of some pairs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask

MOST_ROWS = 2**21
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the multiplier of Fibonacci hashing


@dataclass(frozen=True)
class Meetings:
    """Each second in which a source had an event with a destination, sorted by source, destination and time."""

    src: Ints
    dst: Ints
    tick: Ints
    repeats: int  # rows that had the same source, destination and second as an earlier one
    share: float  # of all pairs, that these are the meetings of

    def __len__(self) -> int:
        return len(self.tick)

    @cached_property
    def is_new_pair(self) -> Mask:
        return np.asarray((np.diff(self.src, prepend=-1) != 0) | (np.diff(self.dst, prepend=-1) != 0))

    def onsets(self, pause: float) -> Ints:
        """Return the places at which a pair starts to meet, after more than `pause` seconds without an event."""
        return np.flatnonzero(self.is_new_pair | (np.diff(self.tick, prepend=0) > pause))


@dataclass
class PairSample:
    """A pair is kept or dropped whole, in both directions, by a hash of its two vertices."""

    _rows: Ints = field(default_factory=lambda: np.empty((3, 0), np.int64))  # source, destination and second
    _share: float = 1.0
    _repeats: int = 0

    def add(self, times: Floats, src: Ints, dst: Ints) -> None:
        """Add events that are in time order, and no earlier than those added before."""
        rows = np.stack([src, dst, np.floor(times).astype(np.int64)])
        self._rows = np.concatenate([self._rows, self._distinct(rows[:, _hashes(rows) <= self._share])], axis=1)
        if self._rows.shape[1] > MOST_ROWS:
            hashes = _hashes(self._rows)
            self._share = float(np.quantile(hashes, 0.5, method="lower"))
            self._rows = self._rows[:, hashes <= self._share][:, :MOST_ROWS]

    def meetings(self) -> Meetings:
        src, dst, tick = self._rows = self._distinct(self._rows)
        return Meetings(src, dst, tick, repeats=self._repeats, share=self._share)

    def _distinct(self, rows: Ints) -> Ints:
        """Sort rows whose times are in order for each pair, and leave out and count the repeats."""
        rows = rows[:, np.argsort(rows[0] << 32 | rows[1], kind="stable")]
        is_first = np.diff(rows, axis=1, prepend=-1).any(axis=0)
        self._repeats += int((~is_first).sum())
        return rows[:, is_first]


def _hashes(rows: Ints) -> Floats:
    """Return a number from 0 to 1 for each row, which depends only on its two vertices and not on their order."""
    mixed = (np.minimum(rows[0], rows[1]) << 32 | np.maximum(rows[0], rows[1])).astype(np.uint64) * GOLDEN
    return np.asarray((mixed ^ mixed >> np.uint64(32)) * GOLDEN / 2.0**64)
