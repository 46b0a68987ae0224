"""Settings that a stream's own figures suggest."""

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, MONTH, WEEK
from edgetide.core.arrays import Floats
from edgetide.core.edges import nodes_per_vertex

SEASONS = {"1h": HOUR, "1d": DAY, "1w": WEEK, "1y": 12 * MONTH}
WINDOWS = ("1s", "10s", "30s", "1m", "5m", "10m", "30m", "1h", "6h", "1d", "1w", "1mo")
LEAST_SWING = 0.15  # standard deviation of the log counts; a fainter cycle costs too little to mention
CLEARLY_BETTER = 0.7  # a season must leave at most this share of the variance that the best shorter one leaves


def suggest_season(events: Floats, window_seconds: float) -> str | None:
    """The season whose slots best predict the log event counts of consecutive windows, each left out in turn."""
    logs, best = np.log1p(events), None
    least = float(logs.var()) if len(logs) else 0.0
    for name, seconds in SEASONS.items():
        length = seconds / window_seconds
        if length % 1 or length < 2 or len(logs) < 2 * length:
            continue
        slots = np.arange(len(logs)) % int(length)
        trend = np.convolve(np.pad(logs, int(length), "symmetric"), np.full(int(length), 1 / length), "same")
        plain = logs - trend[int(length) : -int(length)]
        others = (np.bincount(slots, plain)[slots] - plain) / (np.bincount(slots)[slots] - 1)
        left = float(np.mean((plain - others) ** 2))
        if plain.var() > LEAST_SWING**2 and left < CLEARLY_BETTER * min(least, float(plain.var())):
            best, least = name, left
    return best


def memory_bytes(vertices: int, edges: float, directed: bool, season_windows: int) -> float:
    """A rough peak for the live monitor, from the measurements in docs/performance.md."""
    nodes = vertices * nodes_per_vertex(directed)
    return 350e6 + 12_500 * nodes + 1000 * edges + 36 * nodes * min(season_windows, 168)
