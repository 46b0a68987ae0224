"""Finds where a recording really begins, after the few stragglers, such as long flows, that are dated earlier."""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints

THIN = 20  # stragglers are at least this many times sparser than the stream
MOST_ROWS = 0.02  # stragglers are at most this share of a recording's rows, and span more than this share of its time


def real_start(ticks: Ints, rows: Floats) -> int:
    """Return the time at which a whole recording really began, given its rows at each of some sorted times.

    That is the end of the first stretch, if it is far thinner than the rest, and thinner than any ordinary night of it.

    >>> real_start(np.r_[0, 500, 1000:2000], np.ones(1002)), real_start(np.arange(1000), np.ones(1000))
    (1000, 0)
    """
    before, span = np.cumsum(rows) - rows, max(int(ticks[-1] - ticks[0]), 1)
    shares = before / rows.sum()
    gain = np.where(shares <= MOST_ROWS, (ticks - ticks[0]) / span - THIN * shares, 0)
    first = int(gain.argmax())
    length = min(ticks[first] - ticks[0], (ticks[-1] - ticks[first]) // 2)
    edges = np.linspace(ticks[first], ticks[-1] - length, 100)
    stretches = np.interp(edges + length, ticks, before) - np.interp(edges, ticks, before)
    is_thin = gain[first] > MOST_ROWS and before[first] * length < np.quantile(stretches, 0.1) / 2 * (
        ticks[first] - ticks[0]
    )
    return int(ticks[first if is_thin else 0])
