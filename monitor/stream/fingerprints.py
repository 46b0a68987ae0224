"""Remembers when forgotten ids were last seen, in eight bytes for each.

Among very many one-off ids, a nightly job is forgotten before its second night. Its fingerprint then shows that it has
come back. Caches call this a ghost list. Reference: Johnson and Shasha, "2Q", 1994.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Ints, Strings

HASH_BYTES = 5  # when the list is full, about 4 in a million new ids are mistaken for old ones
CLOCK = 2**23  # an entry holds its window modulo this, in the bits below the hash
CHUNK, MAX_CHUNKS = 2**18, 16  # entries in a chunk, which is 2 MiB; a full chunk never changes, so it is saved once


@dataclass
class Fingerprints:
    chunks: list[Ints] = field(default_factory=list)  # each is sorted, and the oldest comes first

    def add(self, ids: Strings, windows: Ints) -> None:
        """Record that each id was seen in its window. When the list is full, the oldest chunk gives way."""
        if not len(ids):
            return
        most = CHUNK * MAX_CHUNKS
        entries = _hashes(ids[-most:]) + windows[-most:] % CLOCK
        if self.chunks and len(self.chunks[-1]) < CHUNK:
            entries = np.concatenate([self.chunks.pop(), entries])
        self.chunks += [np.sort(entries[low : low + CHUNK], kind="stable") for low in range(0, len(entries), CHUNK)]
        del self.chunks[:-MAX_CHUNKS]

    def expire(self, now: int, horizon: int) -> None:
        """Drop the oldest chunks that are wholly over `horizon` windows old, and such entries of an unfilled chunk."""
        while self.chunks and ((now - self.chunks[0]) % CLOCK > horizon).all():
            del self.chunks[0]
        if self.chunks and len(last := self.chunks[-1]) < CHUNK:
            self.chunks[-1] = last[(now - last) % CLOCK <= horizon]

    def sightings(self, ids: Strings, now: int) -> tuple[Ints, Ints]:
        """Return the first and the last window recorded for each id. Both are `now` for an id that has no record."""
        first, last = np.full((2, len(ids)), now, np.int64)
        if not self.chunks or not len(ids):
            return first, last
        hashes, seen = _hashes(ids), np.zeros(len(ids), bool)
        for chunk in self.chunks:
            low, high = np.searchsorted(chunk, hashes), np.searchsorted(chunk, hashes + (CLOCK - 1), side="right")
            found = np.flatnonzero(low < high)
            windows = now - (now - chunk[np.stack([low[found], high[found] - 1])]) % CLOCK
            first[found] = np.minimum(first[found], windows.min(axis=0))
            last[found] = np.maximum(np.where(seen[found], last[found], first[found]), windows.max(axis=0))
            seen[found] = True
        return first, last


def _hashes(ids: Strings) -> Ints:
    """Return each id's hash, shifted above the bits of the window. It is stored, so it must never change."""
    digests = (hashlib.blake2b(name.encode(), digest_size=HASH_BYTES).digest() for name in ids.to_pylist())
    return np.fromiter((int.from_bytes(digest, "big") for digest in digests), np.int64, len(ids)) * CLOCK
