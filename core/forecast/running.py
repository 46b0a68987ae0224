"""Exponentially fading sums, from which the models of normal behaviour are built."""

from dataclasses import dataclass, field
from typing import SupportsFloat

import numpy as np
from numpy.typing import DTypeLike

from edgetide.core.graph.arrays import Floats, Ints, Mask, kept_rows, padded, put_rows

MEMORY = 150  # windows; long enough to learn a rate to a few percent, and short enough to follow drift
OUTDATED_WEIGHT = 2.0  # windows; what is left of a normal that is out of date, so that new data soon outweighs it


@dataclass(frozen=True)
class Slot:
    """A place in the season, and how many visits to it are worth remembering."""

    index: int
    memory: int


@dataclass
class Sums:
    """For each node, a fading number of observations, followed by the fading sums of some quantities."""

    rows: Floats = field(default_factory=lambda: np.zeros((0, 3), np.float32))

    @classmethod
    def of(cls, quantities: int) -> "Sums":
        return cls(np.zeros((0, 1 + quantities), np.float32))

    def read(self, size: int, precision: DTypeLike = float) -> Floats:
        """Return the counts and then each quantity's sums, as one row of `size` values each."""
        columns = np.empty((self.rows.shape[1], size), precision)
        columns[:, : len(self.rows)], columns[:, len(self.rows) :] = self.rows.T, 0
        return columns

    def add(self, active: Mask, *quantities: Floats | Mask | float, memory: float = MEMORY) -> None:
        """Add one observation of each active node. Only those fade, so a node that is seldom seen keeps its past."""
        columns, share = self.read(len(active), np.float32), active.astype(np.float32)
        columns *= np.where(active, np.float32(1 - 1 / memory), np.float32(1))
        for column, values in zip(columns, (1, *quantities), strict=True):
            column += values * share
        self.rows = columns.T  # whole columns are read and written fastest when each lies in one piece

    def read_at(self, size: int, nodes: Ints) -> Floats:
        """Like `read`, for some of the nodes."""
        return padded(self.rows, size).take(nodes, axis=0).T.astype(float, order="C")

    def add_at(self, size: int, nodes: Ints, *quantities: Floats, memory: float = MEMORY) -> None:
        """Like `add`, given the active nodes and their values alone."""
        self.rows = np.ascontiguousarray(padded(self.rows, size))
        rows = self.rows.take(nodes, axis=0) * np.float32(1 - 1 / memory)
        rows[:, 0] += 1
        for column, values in enumerate(quantities, 1):
            rows[:, column] += values
        put_rows(self.rows, nodes, rows)

    def discount(self, nodes: Mask, weight: float = OUTDATED_WEIGHT) -> None:
        """Reduce what is known of these nodes to at most `weight` observations."""
        rows = padded(self.rows, len(nodes))
        scale = np.where(nodes, np.minimum(1, weight / np.maximum(rows[:, 0], 1)), 1)
        self.rows = rows * scale.astype(np.float32)[:, None]

    def keep(self, nodes: Mask) -> None:
        self.rows = kept_rows(self.rows, nodes)


@dataclass
class Pooled:
    """The ratio of two fading network-wide sums."""

    top: float = 0.0
    bottom: float = 0.0

    def value(self, default: float = 0.0) -> float:
        return self.top / self.bottom if self.bottom > 0 else default

    def add(self, top: SupportsFloat, bottom: SupportsFloat, memory: float = MEMORY) -> None:
        self.top += float(top) - self.top / memory
        self.bottom += float(bottom) - self.bottom / memory
