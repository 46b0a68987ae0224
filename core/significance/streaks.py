"""The score that each subject has held for a few windows in a row.

It covers departures that are too short for a CUSUM and not high enough to stand out among the stream's single bursts.
Taking the least of the scores assumes nothing about how one window depends on the last.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask
from edgetide.core.graph.edges import Edges, locate, no_edges, renumbered, within

SPAN = 3  # windows


@dataclass
class Streaks:
    keys: Edges = field(default_factory=no_edges)  # the subjects that were high in the last window
    scores: Floats = field(default_factory=lambda: np.zeros((0, SPAN - 1), np.float32))  # the latest comes first

    def add(self, keys: Edges, scores: Floats) -> Floats:
        """Note the sorted subjects that are high now, and return the least score of each in the last SPAN windows."""
        rows = np.zeros((len(keys), SPAN), np.float32)
        places, goes_on = locate(self.keys, keys)
        rows[:, 0], rows[goes_on, 1:] = scores, self.scores[places[goes_on]]
        self.keys, self.scores = keys, rows[:, :-1].copy()
        least: Floats = rows.min(axis=1).astype(float)
        return least

    def keep(self, nodes: Mask) -> None:
        self.keys, self.scores = renumbered(self.keys, nodes), self.scores[within(self.keys, nodes)]
