"""Remembers which pairs have met, and which types each vertex has used, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, among_largest, indices, inserted
from edgetide.core.graph.edges import locate, no_edges, places_for

MOST_KEYS = 2**20  # 20 MB; when there are more, those that were seen least often give way
FORGOTTEN = 0.05  # a key is dropped when its fading count of windows has fallen to this


@dataclass
class Sightings:
    """Sorted keys, each with how often and when it was seen. Times are counted in judged windows, from 1."""

    keys: Ints = field(default_factory=no_edges)
    # A fading count of the windows that each key was in.
    counts: Floats = field(default_factory=lambda: np.empty(0, np.float32))
    first: Ints = field(default_factory=lambda: np.empty(0, np.int32))
    last: Ints = field(default_factory=lambda: np.empty(0, np.int32))
    windows: float = 0.0  # the count of a key that was in every window
    now: int = 0

    def ages(self, keys: Ints) -> Ints:
        """Return how many windows ago each key was first seen, as of the next window. An unknown key has age 0."""
        places, found = locate(self.keys, keys)
        return np.where(found, self.now + 1 - self.first[places], 0) if len(self.keys) else places

    def presence(self, keys: Ints) -> Floats:
        """Return the share of the remembered windows that each key was in."""
        places, found = locate(self.keys, keys)
        return np.where(found, self.counts[places] / self.windows, 0) if len(self.keys) else np.zeros(len(keys))

    def add(self, keys: Ints, memory: int) -> None:
        """Record a window's sorted, distinct keys. The counts fade over `memory` windows."""
        self.now, self.windows = self.now + 1, self.windows * (1 - 1 / memory) + 1
        self.counts *= np.float32(1 - 1 / memory)
        places, found = locate(self.keys, keys)
        known = places[found]
        self.counts[known] += 1
        self.last[known] = self.now
        new = keys[~found]
        new = new[:: -(-4 * len(new) // MOST_KEYS) or 1]  # a flood takes a quarter of the room at most
        if len(self.keys) + len(new) > MOST_KEYS:
            self._select(among_largest(self.counts, MOST_KEYS * 3 // 4))
        elif self.counts.min(initial=1) < FORGOTTEN:
            self._select(indices(self.counts >= FORGOTTEN))
        if len(new):
            columns = (self.keys, new), (self.counts, 1), (self.first, self.now), (self.last, self.now)
            self.keys, self.counts, self.first, self.last = inserted(places_for(self.keys, new), *columns)

    def rekey(self, keys: Ints, kept: Mask) -> None:
        """Replace every key after vertices were renumbered, and drop those that are not kept."""
        self.keys, places = keys, indices(kept)
        self._select(places[np.argsort(keys[places], kind="stable")])

    def _select(self, places: Ints) -> None:
        self.keys, self.counts = self.keys[places], self.counts[places]
        self.first, self.last = self.first[places], self.last[places]
