"""Each node's figures in the last windows, beside the usual ones. Pages show them; nothing is judged by them."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, filled, kept_rows

MOST_WINDOWS, LEAST_WINDOWS = 200, 4
MOST_ROWS = 2**20  # nodes x windows, which is 24 MiB; a larger network keeps fewer windows
BAND = 0.9  # the band on a node's chart covers this share of its windows


@dataclass(frozen=True)
class Trace:
    """One window. For each node and each of the three channels: the figure seen, and the usual one."""

    index: int
    rows: Floats


@dataclass
class Traces:
    windows: list[Trace] = field(default_factory=list)

    def add(self, index: int, rows: Floats) -> None:
        kept = min(max(MOST_ROWS // max(len(rows), 1), LEAST_WINDOWS), MOST_WINDOWS)
        self.windows = [*self.windows[1 - kept :], Trace(index, rows)]

    def of(self, node: int) -> Floats:
        """Return a node's seen, usual, low and high figures, as channels x 4 x windows, with NaN before it came.

        The band has one width on the scale of square roots, on which a count's noise does not depend on its level.
        """
        unknown = np.full((3, 2), np.nan)
        rows = np.array([each.rows[node] if node < len(each.rows) else unknown for each in self.windows], float)
        seen, usual = rows.reshape(-1, 3, 2).transpose(2, 1, 0)
        misses = np.abs(np.sqrt(seen) - np.sqrt(usual))
        widths = np.array(
            [[np.quantile(filled(own[own >= 0] if (own >= 0).any() else np.zeros(1)), BAND)] for own in misses]
        )
        low, high = (np.maximum(np.sqrt(usual) + side * widths, 0) ** 2 for side in (-1, 1))
        return np.stack([seen, usual, low, high], axis=1)

    def keep(self, nodes: Mask) -> None:
        self.windows = [Trace(each.index, kept_rows(each.rows, nodes)) for each in self.windows]
