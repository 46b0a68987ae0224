"""Decides whether a record without an edge is of another kind, and is skipped, or is a bad row.

A healthy log has only short runs of other records between its edges. If a run is too long, all its records count as
bad, so that a change in the log's format is noticed.
"""

import re
from collections.abc import Sequence

import numpy as np

from edgetide.connectors.events.fields import Fields
from edgetide.connectors.events.rows import SKIPPED, Problem
from edgetide.core.graph.arrays import Ints

KIND_KEY = re.compile(r"(.*[._])?(@?type|kind|category|event|(event|log|msg|record)[._]?(id|code|name|type))", re.I)
# The most records in a row that may be of other kinds. A labelled record names its kind in a field that edges have too.
LABELLED_GAP, UNLABELLED_GAP = 10_000, 100


def has_own_rule(fields: Fields) -> bool:
    """Return whether the format or a flag says which rows are no edge, so that the gaps need not show it."""
    return bool(fields.format.absent or fields.format.only or "where" in fields.roles)


class Gaps:
    """Measures the gaps between the edges of one source, from block to block."""

    def __init__(self) -> None:
        self._open: int | None = None  # the records since the last edge, if there has been one

    def judge(self, edges: Ints | Sequence[int], others: Sequence[tuple[int, int, int]]) -> list[Problem]:
        """Return a problem for each record of a block that has no edge: either SKIPPED or `missing_field`.

        `edges` has the sorted positions of the block's edges. Each of the `others` is a position, a line number, and
        the longest run in which that record may be skipped. Nothing is skipped until some block has had an edge.
        """
        if self._open is None and not len(edges):
            return [(line, "missing_field") for _, line, _ in others]
        gaps = np.searchsorted(edges, np.array([place for place, _, _ in others], np.int64))
        lengths = np.bincount(gaps, minlength=len(edges) + 1)
        lengths[0] += self._open or 0
        self._open = int(lengths[-1])
        judged = zip(others, lengths[gaps].tolist(), strict=True)
        return [(line, SKIPPED if length <= longest else "missing_field") for (_, line, longest), length in judged]
