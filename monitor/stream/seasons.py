"""Tests whether some amounts over time have a cycle, by how well the other cycles predict each one."""

import numpy as np

from edgetide.core.graph.arrays import Floats

LEAST_CYCLES = 3  # two are needed to learn a season, and so a third to gain from it
MIN_SWING = 1.05  # the least ratio of the busiest part to the quietest for which a season is worth having
CLEARLY_BETTER = 0.8  # a season must leave at most this share of the variance


def swing_of(sums: Floats, parts: int) -> float:
    """Return the ratio of the busiest to the quietest of a cycle's parts, or 1 if the sums have no such cycle.

    The logs are detrended, and each is predicted by the mean of the others at its place in the cycle (leave-one-out),
    so that noise does not pass for a cycle. Outliers are first pulled in, so that an incident does not hide one.
    """
    if parts < 2 or len(sums) < LEAST_CYCLES * parts or not sums.any():
        return 1.0
    logs = np.log(sums[1:-1] + sums[sums > 0].min().clip(max=np.mean(sums) / 100))  # the two ends may be partial
    trend = np.convolve(logs, np.full(parts, 1 / parts), "valid")
    detrended, slots = logs - np.pad(trend, (parts // 2, (parts - 1) // 2), "edge"), np.arange(len(logs)) % parts
    profile = np.array([np.median(detrended[slot::parts]) for slot in range(parts)])
    rest = detrended - profile[slots]
    bound = 2 * np.quantile(np.abs(rest), 0.9)
    clean = profile[slots] + rest.clip(-bound, bound)
    others = (np.bincount(slots, clean)[slots] - clean) / np.maximum(np.bincount(slots)[slots] - 1, 1)
    swing, is_clear = float(np.exp(np.ptp(profile))), np.mean((clean - others) ** 2) < CLEARLY_BETTER * clean.var()
    return swing if is_clear and swing >= MIN_SWING else 1.0
