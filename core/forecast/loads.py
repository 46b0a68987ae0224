"""Forecasts each node's total volume in a window, including the windows in which it is absent.

The model works on square roots, on which the noise of a count is about the same at every level, and it does not depend
on the unit of volume. The expected root is the node's own mean x its seasonal factor x the level of the window.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.running import Pooled, Slot, Sums
from edgetide.core.graph.arrays import Floats, Mask, kept_rows, padded, ratio
from edgetide.core.significance.tails import normal_above

LEAST_WINDOWS = 20  # a node is judged after this many, as fewer cannot show that it is nearly always there
LEAST_VISITS = 0.4  # of a slot's memory, which is six seasons; likewise, for a node that is regular only at some times
REGULAR = 0.95  # of all windows; only what is present this often can be missed
BURST = 3.0  # times its expected root; no node adds more to the level, so a flood does not make the others look low


@dataclass(frozen=True)
class LoadForecast:
    usual: Floats  # the expected volume, and never more than the node has had
    peaks: Floats
    spread: Floats  # the standard deviation of its square root
    surprise: Floats  # -log of the chance of a volume this low; zero for a node that is not judged
    judged: Mask  # the node is nearly always there, or always at this time of the season
    windows: Floats  # that each node's history has
    level: float  # of the roots of all nodes, against their forecasts


@dataclass
class LoadModel:
    means: Sums = field(default_factory=lambda: Sums.of(4))  # roots, levels, volumes and edges
    errors: Sums = field(default_factory=Sums)  # squared errors, and absences
    slots: dict[int, Sums] = field(default_factory=dict)  # roots, their forecasts without the season, and absences
    level: Pooled = field(default_factory=Pooled)  # its mean, which leaving out bursts holds below 1
    peaks: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    def forecast(self, volume: Floats, slot: Slot | None, nodes: Mask | bool = True) -> LoadForecast:
        """Forecast a window's volumes, and say how surprising it is that they are no higher.

        However steady a node has been, it is allowed the Poisson noise of its number of edges.

        An absence is as surprising as absences have been rare for that node, at this time of the season if it is known.
        It counts for less in a window in which the whole network is quiet, which is judged by the given `nodes`.
        """
        size, root = len(volume), np.sqrt(volume)
        means = self.means.read(size)
        _, expected, level = self._expected(means, root, slot, nodes)
        windows, squares, absences = self.errors.read(size)
        spread = np.maximum(np.sqrt(ratio(squares, windows)), np.sqrt(ratio(*means[3:])) / 2)
        visits = windows
        if slot and slot.index in self.slots:
            seen, _, _, absent = self.slots[slot.index].read(size)
            by_slot = (seen >= LEAST_VISITS * slot.memory) & ((absences > (1 - REGULAR) * windows) | (absent > 0.5))
            visits, absences = np.where(by_slot, seen, windows), np.where(by_slot, absent, absences)
        judged = (windows >= LEAST_WINDOWS) & (absences <= (1 - REGULAR) * visits)
        some, peaks, surprise = judged.nonzero()[0], padded(self.peaks, size), np.zeros(size)
        low = normal_above(ratio(expected[some] - root[some], spread[some]))
        rarity = np.log((visits[some] + 1) / (absences[some] + 1))
        absence = np.where(absences[some] > 0.5, rarity, np.maximum(rarity, low)) * min(1.0, level)
        surprise[some] = np.where(volume[some] > 0, low, absence)
        return LoadForecast(
            usual=np.minimum(expected**2, peaks),
            peaks=peaks,
            spread=spread,
            surprise=surprise,
            judged=judged,
            windows=windows,
            level=level,
        )

    def update(self, volume: Floats, degree: Floats, slot: Slot | None, nodes: Mask) -> None:
        """Add a window for the given nodes. A node's history starts when it is first present."""
        size, root = len(volume), np.sqrt(volume)
        plain, expected, level = self._expected(self.means.read(size), root, slot, nodes)
        self.level.add(level * self.level.value(1.0), 1)
        known = nodes & (plain > 0)
        self.means.add(known | (nodes & (volume > 0)), root, level, volume, degree)
        self.errors.add(known, np.minimum(root - expected, np.maximum(expected, plain)) ** 2, volume == 0)
        if slot:
            self.slots.setdefault(slot.index, Sums.of(3)).add(known, root, plain, volume == 0, memory=slot.memory)
        self.peaks = np.maximum(padded(self.peaks, size), volume * nodes, dtype=np.float32)

    def forget(self, nodes: Mask) -> None:
        """Learn these nodes' volumes anew. How much they vary, and how often they are absent, still holds."""
        for sums in (self.means, *self.slots.values()):
            sums.discount(nodes, weight=0)

    def keep(self, nodes: Mask) -> None:
        self.peaks = kept_rows(self.peaks, nodes)
        for sums in (self.means, self.errors, *self.slots.values()):
            sums.keep(nodes)

    def _expected(
        self, means: Floats, root: Floats, slot: Slot | None, nodes: Mask | bool
    ) -> tuple[Floats, Floats, float]:
        """Return the expected roots without and with the seasonal factor, and the level of the window."""
        _, roots, levels, _, _ = means
        seasonal = mean = ratio(roots, levels)
        if slot and slot.index in self.slots:
            _, seen, expected, _ = self.slots[slot.index].read(len(root))
            seasonal = mean * ratio(seen + mean / 2, expected + mean / 2)  # with half a window's weight on no season
        total, usual = np.minimum(root, BURST * seasonal).sum(where=nodes), seasonal.sum(where=nodes)
        level = max(float(ratio(total, usual, default=1.0)), 1e-3)
        level /= self.level.value(1.0)
        return mean * level, seasonal * level, level
