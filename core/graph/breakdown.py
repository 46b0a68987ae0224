"""The events of a window's edges, broken down by type: by port, protocol or operation."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings, places_in_runs

MOST_TYPES = 1024  # of one pair in one window; the events of further types count as having none
EPHEMERAL = range(32768, 65536)  # the ports that Linux, Windows and macOS hand out to clients
HIGH_PORTS = "32768-65535"  # all those ports count as one type, which has this name


@dataclass(frozen=True, kw_only=True)
class Breakdown:
    """One row for each type on each edge. Events that have no type have no row."""

    places: Ints  # of each row's edge, among the edges of its window
    codes: Ints  # of each row's type, among the names
    names: list[str]  # the shorter first, so that ports are in order
    volume: Floats
    events: Floats
    failures: Floats

    @classmethod
    def of(cls, places: Ints, types: Strings, amounts: tuple[Floats, Floats, Floats]) -> "Breakdown":
        """Sum the volume, the events and the failures of some rows, given the place of each row's edge."""
        names, codes = in_order(types)
        keys, groups = np.unique(places.astype(np.int64) << 32 | codes, return_inverse=True)
        kept = np.flatnonzero(within_cap(keys >> 32, keys & 0xFFFFFFFF))
        volume, events, failures = (
            # Rounding makes the sums independent of the order of the rows.
            np.bincount(groups, each)[kept].astype(np.float32).astype(float)
            for each in amounts
        )
        used, codes = np.unique(keys[kept] & 0xFFFFFFFF, return_inverse=True)
        shown = names.take(used).to_pylist()
        return cls(places=keys[kept] >> 32, codes=codes, names=shown, volume=volume, events=events, failures=failures)

    @cached_property
    def family_names(self) -> list[str]:
        """The family of each of the names. A type is a family of its own, unless it is an ephemeral port."""
        return [
            HIGH_PORTS if len(name) == 5 and name.isdecimal() and int(name) in EPHEMERAL else name
            for name in self.names
        ]

    @cached_property
    def families(self) -> Ints:
        """The checksum of the name of each row's family, which is the same in every window."""
        return np.array([zlib.crc32(name.encode()) for name in self.family_names], np.int64)[self.codes]

    def reordered(self, order: Ints) -> "Breakdown":
        """Return the same rows after the edges were reordered. `order` has the place that each edge had before."""
        return replace(self, places=order.argsort()[self.places])


def in_order(types: Strings) -> tuple[Strings, Ints]:
    """Return the distinct types with the shorter first, and the code of each row. The empty type always has code 0."""
    coded = pa.concat_arrays([pa.array([""]), types]).dictionary_encode()
    keys = pa.table({"length": pc.binary_length(coded.dictionary), "text": coded.dictionary})
    order = pc.sort_indices(keys, [("length", "ascending"), ("text", "ascending")]).to_numpy()
    return coded.dictionary.take(order), order.argsort()[coded.indices.to_numpy()[1:]]


def within_cap(pairs: Ints, codes: Ints) -> Mask:
    """Return which of some sorted, distinct rows have one of their pair's first MOST_TYPES types.

    A type that is among the first of a window is among the first of any part of it. So the outcome is the same however
    often, and in whatever order, the rows were summed on the way.
    """
    kept: Mask = codes > 0
    kept[kept] = places_in_runs(pairs[kept]) < MOST_TYPES
    return kept
