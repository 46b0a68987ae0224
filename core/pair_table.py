"""A table with a row of numbers for each remembered pair of nodes, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.arrays import Floats, Ints, Mask, among_largest, put_rows
from edgetide.core.edges import Edges, locate, no_edges, renumbered, within

MAX_PAIRS = 2**18  # about 10 MB; in a larger network, the pairs that are left out are judged by their two ends
FORGOTTEN = 0.05  # a pair whose fading count of windows has fallen to this is dropped


@dataclass
class PairTable:
    """The first column is the fading number of windows that a pair was present in, and decides which pairs stay."""

    keys: Edges
    rows: Floats

    @classmethod
    def of(cls, columns: int) -> "PairTable":
        return cls(no_edges(), np.zeros((0, columns), np.float32))

    def look_up(self, edges: Edges) -> Floats:
        """Return the row of each of the sorted edges. It is all zero for a pair that is not remembered."""
        rows = np.zeros((len(edges), self.rows.shape[1]), np.float32)
        theirs, ours = self._matches(edges)
        put_rows(rows, theirs, self.rows.take(ours, axis=0))
        return rows

    def store(self, edges: Edges, rows: Floats, priority: Floats) -> None:
        """Replace or add the rows of the sorted edges. Of very many new pairs, those of the highest priority enter."""
        places, found = locate(self.keys, edges)
        old, new = found.nonzero()[0], (~found).nonzero()[0]
        put_rows(self.rows, places[old], rows.take(old, axis=0))
        if len(new) > MAX_PAIRS // 4:
            new = new[among_largest(priority[new], MAX_PAIRS // 4)]
        if not len(new):
            return
        if len(self.keys) + len(new) > MAX_PAIRS:
            self._select(among_largest(self.rows[:, 0], MAX_PAIRS * 3 // 4))
        order = (keys := np.concatenate([self.keys, edges[new]])).argsort(kind="stable")
        self.keys = keys.take(order)
        self.rows = np.concatenate([self.rows, rows.take(new, axis=0)], dtype=np.float32).take(order, axis=0)

    def fade(self, columns: list[int], factor: Floats | float) -> None:
        """Multiply some columns by a factor, and drop the pairs that have faded away."""
        if len(columns) == self.rows.shape[1] and not isinstance(factor, np.ndarray):
            self.rows *= factor
        else:
            for column in columns:
                self.rows[:, column] *= factor
        if (faded := self.rows[:, 0] < FORGOTTEN).any():
            self._select(np.flatnonzero(~faded))

    def keep(self, nodes: Mask) -> None:
        self.keys, self.rows = renumbered(self.keys, nodes), self.rows[within(self.keys, nodes)]

    def _matches(self, edges: Edges) -> tuple[Ints, Ints]:
        """Return the places of the remembered edges among the edges, and in the table. It walks the shorter list."""
        is_longer = len(edges) > len(self.keys)
        places, found = locate(edges, self.keys) if is_longer else locate(self.keys, edges)
        own = found.nonzero()[0]
        return (places[own], own) if is_longer else (own, places[own])

    def _select(self, places: Ints) -> None:
        self.keys, self.rows = self.keys[places], self.rows.take(places, axis=0)
