"""Edge events, in columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask
from edgetide.core.graph.ids import Ids, joined


@dataclass(frozen=True)
class Events:
    time: Floats  # seconds since 1970, UTC
    src: Ids
    dst: Ids
    weight: Floats

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Events":
        if isinstance(rows, slice):
            return Events(self.time[rows], self.src[rows], self.dst[rows], self.weight[rows])
        if rows.dtype == bool and rows.all():
            return self
        picked = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Events(self.time[picked], self.src.take(picked), self.dst.take(picked), self.weight[picked])

    @classmethod
    def join(cls, batches: Sequence["Events"]) -> "Events":
        if len(batches) == 1:
            return batches[0]
        return cls(
            np.concatenate([np.empty(0), *(batch.time for batch in batches)]),
            joined([batch.src for batch in batches]),
            joined([batch.dst for batch in batches]),
            np.concatenate([np.empty(0), *(batch.weight for batch in batches)]),
        )

    def in_time_order(self) -> "Events":
        return self if (self.time[1:] >= self.time[:-1]).all() else self[np.argsort(self.time, kind="stable")]
