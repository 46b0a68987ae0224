"""What is remembered of single pairs: that they have met, and their usual log volume."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core import levels
from edgetide.core.arrays import Floats, Mask
from edgetide.core.edges import Edges, locate, no_edges, renumbered, within

MAX_PAIRS = 2**16  # past this, the frequent and the heavy stay; the rest are judged by their two ends


@dataclass
class Pairs:
    keys: Edges = field(default_factory=no_edges)
    table: Floats = field(default_factory=levels.no_levels)
    presence: Floats = field(default_factory=lambda: np.empty(0, np.float32))  # a fading count of windows

    def look_up(self, edges: Edges) -> Floats:
        """The levels of each edge; all zero for a pair that is not remembered."""
        places, found = locate(edges, self.keys)
        table = levels.no_levels(len(edges))
        table[places[found]] = self.table[found]
        return table

    def store(self, edges: Edges, table: Floats, memory: float) -> None:
        places, found = locate(edges, self.keys)
        presence = np.ones(len(edges), np.float32)
        presence[places[found]] += self.presence[found]
        keys = np.concatenate([edges, self.keys[~found]])
        table = np.concatenate([table, self.table.compress(~found, axis=0)])
        presence = np.concatenate([presence, self.presence[~found]]) * np.float32(1 - 1 / memory)
        kept = np.flatnonzero(presence > 0.05)
        if len(kept) > MAX_PAIRS:
            peak = table[:, levels.PEAK]
            kept = np.sort(np.argpartition(-np.log(presence) - peak, MAX_PAIRS)[:MAX_PAIRS])
        kept = kept[np.argsort(keys[kept], kind="stable")]
        self.keys, self.table, self.presence = keys[kept], table.take(kept, axis=0), presence[kept]

    def keep(self, nodes: Mask) -> None:
        kept = within(self.keys, nodes)
        self.keys, self.table, self.presence = renumbered(self.keys, nodes), self.table[kept], self.presence[kept]
