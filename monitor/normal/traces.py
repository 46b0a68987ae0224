"""Each node's counts and volume in the last windows, beside what was expected. Pages show them; no check uses them."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, kept_rows
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

MOST_WINDOWS, LEAST_WINDOWS = 200, 4
MOST_ROWS = 2**20  # nodes x windows, which is 36 MiB; a larger network keeps fewer windows
BAND = 2.0  # standard deviations to either side of the expected value


@dataclass(frozen=True)
class Trace:
    """One window. For each node and each of the three channels: the value seen, the one expected, and a spread."""

    index: int
    rows: Floats


@dataclass
class Traces:
    windows: list[Trace] = field(default_factory=list)

    def add(self, window: Observation, expected: Expectation) -> None:
        formed, lost, loads = expected.formed, expected.lost, expected.volume.loads
        rows = np.empty((window.size, 3, 3), np.float32)
        rows[:, 0, 0], rows[:, 0, 1], rows[:, 0, 2] = window.formed, formed.usual, formed.variance
        rows[:, 1, 0], rows[:, 1, 1], rows[:, 1, 2] = window.lost, lost.usual, lost.variance
        rows[:, 2, 0], rows[:, 2, 1], rows[:, 2, 2] = np.minimum(window.node_volume, 1e38), loads.usual, loads.spread
        kept = min(max(MOST_ROWS // max(window.size, 1), LEAST_WINDOWS), MOST_WINDOWS)
        self.windows = [*self.windows[1 - kept :], Trace(window.index, rows)]

    def of(self, node: int) -> Floats:
        """Return a node's seen, expected, low and high values, as channels x 4 x windows. NaN precedes its first.

        The spread of a count is stored as its variance, and that of a volume as the deviation of its square root.
        """
        unknown = np.full((3, 3), np.nan)
        rows = np.array([each.rows[node] if node < len(each.rows) else unknown for each in self.windows], float)
        seen, usual, spread = rows.reshape(-1, 3, 3).transpose(2, 1, 0)
        counts = (usual[:2] + side * BAND * np.sqrt(spread[:2]) for side in (-1, 1))
        volumes = (np.maximum(np.sqrt(usual[2:]) + side * BAND * spread[2:], 0) ** 2 for side in (-1, 1))
        low, high = (np.maximum(np.concatenate(parts), 0) for parts in zip(counts, volumes, strict=True))
        return np.stack([seen, usual, low, high], axis=1)

    def keep(self, nodes: Mask) -> None:
        self.windows = [Trace(each.index, kept_rows(each.rows, nodes)) for each in self.windows]
