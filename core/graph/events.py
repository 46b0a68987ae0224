"""Edge events, in columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, ones
from edgetide.core.graph.ids import Ids, joined


@dataclass(frozen=True)
class Events:
    time: Floats  # seconds since 1970, UTC
    src: Ids
    dst: Ids
    weight: Floats
    count: Floats | None = None  # how many events each row stands for, if the rows are sums; its weight is their total

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Events":
        if isinstance(rows, slice):
            count = None if self.count is None else self.count[rows]
            return Events(self.time[rows], self.src[rows], self.dst[rows], self.weight[rows], count)
        if rows.dtype == bool and rows.all():
            return self
        picked = np.flatnonzero(rows) if rows.dtype == bool else rows
        count = None if self.count is None else self.count[picked]
        return Events(self.time[picked], self.src.take(picked), self.dst.take(picked), self.weight[picked], count)

    @property
    def counts(self) -> Floats:
        """The number of events in each row, which is 1 unless the rows are sums."""
        return ones(len(self)) if self.count is None else self.count

    @property
    def total(self) -> int:
        """The number of events that all rows stand for."""
        return len(self) if self.count is None else int(self.count.sum())

    @classmethod
    def join(cls, batches: Sequence["Events"]) -> "Events":
        if len(batches) == 1:
            return batches[0]
        are_summed = any(batch.count is not None for batch in batches)
        return cls(
            np.concatenate([np.empty(0), *(batch.time for batch in batches)]),
            joined([batch.src for batch in batches]),
            joined([batch.dst for batch in batches]),
            np.concatenate([np.empty(0), *(batch.weight for batch in batches)]),
            np.concatenate([batch.counts for batch in batches]) if are_summed else None,
        )

    def in_time_order(self) -> "Events":
        return self if (self.time[1:] >= self.time[:-1]).all() else self[np.argsort(self.time, kind="stable")]
