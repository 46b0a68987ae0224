"""Running sums per node, and the two parts that the count and survival models share: seasons and spread."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Mask, kept_rows, padded, ratio

MEMORY = 150  # windows; a node's normal follows drift on about this time scale
SOFT = 2.0  # windows' worth of weight that a normal keeps once it is known to be out of date


@dataclass(frozen=True)
class Slot:
    """A place in the season, and how many visits to it are worth remembering."""

    index: int
    memory: int


@dataclass
class Sums:
    """For each node, a fading number of observations and the fading sums of two quantities."""

    rows: Floats = field(default_factory=lambda: np.zeros((0, 3), np.float32))

    def read(self, size: int) -> tuple[Floats, Floats, Floats]:
        count, first, second = np.ascontiguousarray(padded(self.rows, size).T, float)
        return count, first, second

    def add(self, active: Mask, first: Floats, second: Floats, memory: float = MEMORY) -> None:
        """Only active nodes fade, so one that is seldom seen keeps its past."""
        rows = padded(self.rows, len(active)) * (1 - active / memory).astype(np.float32)[:, None]
        rows[:, 0] += active
        rows[:, 1] += first * active
        rows[:, 2] += second * active
        self.rows = rows

    def soften(self, nodes: Mask) -> None:
        rows = padded(self.rows, len(nodes))
        self.rows = rows * np.where(nodes, SOFT / np.maximum(rows[:, 0], SOFT), 1).astype(np.float32)[:, None]

    def keep(self, nodes: Mask) -> None:
        self.rows = kept_rows(self.rows, nodes)


@dataclass
class Pooled:
    """A fading ratio of two network-wide sums."""

    top: float = 0.0
    bottom: float = 0.0

    def value(self, default: float = 0.0) -> float:
        return self.top / self.bottom if self.bottom > 0 else default

    def add(self, top: float, bottom: float, memory: float = MEMORY) -> None:
        self.top += float(top) - self.top / memory
        self.bottom += float(bottom) - self.bottom / memory


@dataclass
class Seasonal:
    """Each node's factor for each slot of the season, shrunk to 1 unless nodes really differ by slot."""

    slots: dict[int, Sums] = field(default_factory=dict)
    variance: Pooled = field(default_factory=Pooled)  # of the true factors

    def factor(self, slot: Slot | None, size: int) -> tuple[Floats, Floats]:
        """The factors, and their relative variances."""
        if slot is None:
            return np.ones(size), np.zeros(size)
        _, seen, expected = self.slots.get(slot.index, Sums()).read(size)
        prior = 1 / np.clip(self.variance.value(), 1e-4, 2)
        return (seen + prior) / (expected + prior), 1 / (seen + prior)

    def learn(self, slot: Slot | None, active: Mask, seen: Floats, expected: Floats) -> None:
        """Noise is independent between seasons, so the product of today's and earlier errors isolates the variance."""
        if slot is None:
            return
        sums = self.slots.setdefault(slot.index, Sums())
        _, seen_before, expected_before = sums.read(len(active))
        weight = active / ((1 + expected) * (1 + expected_before))
        agreement = np.clip((seen - expected) * (seen_before - expected_before) * weight, -4, 4)
        self.variance.add(agreement.sum(), (expected * expected_before * weight).sum(), 4 * MEMORY)
        sums.add(active, seen, expected, slot.memory)

    def keep(self, nodes: Mask) -> None:
        for sums in self.slots.values():
            sums.keep(nodes)


@dataclass
class Spread:
    """Variance beyond a model's own: a part that all nodes share, and more for nodes that are clearly wilder."""

    shared: Pooled = field(default_factory=Pooled)
    own: Sums = field(default_factory=Sums)

    def variance(self, model: Floats, unit: Floats) -> Floats:
        """`model` is the variance if the model is right; the shared part grows in proportion to `unit`."""
        count, squares, _ = self.own.read(len(model))
        wildness = (squares - 2 * np.sqrt(2.5 * count) + 4) / (count + 4)
        variance: Floats = self._pooled(model, unit) * np.maximum(1, wildness)
        return variance

    def learn(self, active: Mask, errors: Floats, model: Floats, unit: Floats) -> None:
        pooled, squares = self._pooled(model, unit), errors**2
        weight = ratio(active, pooled)
        self.shared.add(((np.minimum(squares, 25 * pooled) - model) * weight).sum(), (unit * weight).sum())
        self.own.add(active, np.minimum(squares * weight, 400), errors * 0, 2 * MEMORY)

    def _pooled(self, model: Floats, unit: Floats) -> Floats:
        return model + max(0.0, self.shared.value()) * unit
