"""Gives the ids of many tables one set of integer codes, so that a long period can be worked through part by part."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from edgetide.core.graph.arrays import Ints, Mask, Strings
from edgetide.core.graph.ids import recoded
from edgetide.monitor.stream.patterns import Patterns


@dataclass
class Coder:
    ignored: Patterns
    ids: Strings = field(default_factory=lambda: pa.array([], pa.string()))  # by their code
    _is_ignored: Mask = field(default_factory=lambda: np.empty(0, bool))

    def coded(self, rows: pa.Table) -> tuple[pa.Table, Ints, Ints]:
        """Return the rows that are no self-loops and have no ignored end, and the codes of their two ends."""
        if not len(rows):
            return rows, np.empty(0, np.int32), np.empty(0, np.int32)
        self.ids, codes = recoded([*rows["src"].chunks, *rows["dst"].chunks], self.ids)
        self._is_ignored = np.r_[self._is_ignored, self.ignored.among(self.ids[len(self._is_ignored) :])]
        src, dst = codes.reshape(2, -1)
        is_kept = (src != dst) & ~(self._is_ignored[src] | self._is_ignored[dst])
        return (rows, src, dst) if is_kept.all() else (rows.filter(is_kept), src[is_kept], dst[is_kept])
