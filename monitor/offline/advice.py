"""Suggests a season from a stream's event counts, and estimates the memory needed to monitor it."""

import math

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, MONTH, WEEK
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.stream.calendar import MAX_PARTS

SEASONS = {"1h": HOUR, "1d": DAY, "1w": WEEK, "1y": 12 * MONTH}
WINDOWS = ("1s", "10s", "30s", "1m", "5m", "10m", "30m", "1h", "6h", "1d", "1w", "1mo")
MIN_SWING = 0.15  # the least standard deviation of the log counts for which a season is worth suggesting
CLEARLY_BETTER = 0.7  # a season must leave at most this share of the variance that the best shorter one leaves


def suggest_season(events: Floats, window_seconds: float) -> str | None:
    """Return the season that best predicts the event counts of consecutive windows, or None if none helps.

    The log counts are detrended, and each is predicted by the mean of the others at the same place in the season
    (leave-one-out), so that a longer season does not win merely by having more slots.
    """
    logs, best = np.log1p(events), None
    least = float(logs.var()) if len(logs) else 0.0
    for name, seconds in SEASONS.items():
        length = seconds / window_seconds
        if length % 1 or length < 2 or len(logs) < 2 * length:
            continue
        slots = np.arange(len(logs)) % int(length)
        trend = np.convolve(np.pad(logs, int(length), "symmetric"), np.full(int(length), 1 / length), "same")
        detrended = logs - trend[int(length) : -int(length)]
        others = (np.bincount(slots, detrended)[slots] - detrended) / (np.bincount(slots)[slots] - 1)
        residual = float(np.mean((detrended - others) ** 2))
        if detrended.var() > MIN_SWING**2 and residual < CLEARLY_BETTER * min(least, float(detrended.var())):
            best, least = name, residual
    return best


def memory_bytes(*, nodes: int, edges: float, events: int, season_windows: int) -> float:
    """Estimate the peak memory of the live monitor while it reads a backlog. `edges` are those of a typical window.

    The factors are fitted from above to runs of 100 to a million vertices; docs/performance.md says how close they are.
    """
    program, buffers = 297e6, 42 * min(events, 2e6)
    of_nodes, of_edges = nodes * (7250 + 36 * min(season_windows, MAX_PARTS)), 985e3 * math.sqrt(edges)
    return program + buffers + of_nodes + of_edges
