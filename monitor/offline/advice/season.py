"""Chooses a season, from how well the other cycles of a stream predict each one."""

from collections.abc import Sequence

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, MONTH, WEEK, Duration
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.offline.tally import Tally
from edgetide.monitor.settings import MAX_SLOTS

# Each season with the parts that are compared, longest first. Whole days hide the daily swing from the weekly test.
SEASONS = {"1y": (MONTH, "month"), "1w": (DAY, "day of the week"), "1d": (HOUR, "time of day")}
LEAST_CYCLES = 3  # two are needed to learn a season, and so a third to gain from it
MIN_SWING = 1.05  # the least ratio of the busiest part to the quietest for which a season is worth having
CLEARLY_BETTER = 0.8  # a season must leave at most this share of the variance


def choose_season(tallies: Sequence[Tally], window_seconds: float, utc_offset: int = 0) -> Choice:
    """Choose the longest season that shows in any of some amounts, such as the rows and their weights."""
    for name, (part, called) in SEASONS.items():
        length = Duration.parse(name).seconds
        windows = length / window_seconds
        if windows % 1 or not 2 <= windows <= MAX_SLOTS or (part == MONTH and window_seconds % MONTH):
            continue
        parts = next(k for k in range(round(length / part), 0, -1) if windows % k == 0)  # each of whole windows
        for tally in tallies:
            sums = tally.by_window(length / parts, utc_offset)
            if (swing := _swing(sums, parts)) >= MIN_SWING:
                cycles = len(sums) / parts
                more = f"{swing - 1:.0%} more traffic than" if swing < 2 else f"{swing:,.0f} times the traffic of"
                reason = f"Over {cycles:.0f} cycles, the busiest {called} has {more} the quietest."
                lacks_weeks = name == "1d" and cycles * DAY < LEAST_CYCLES * WEEK
                return Choice(name, reason + " The file is too short to learn a week." * lacks_weeks)
    if tallies[0].ticks[-1] - tallies[0].ticks[0] < LEAST_CYCLES * DAY:
        return Choice(None, f"The file is too short to learn a cycle, which takes {LEAST_CYCLES} days.")
    return Choice(None, "No daily or weekly cycle shows at this window.")


def _swing(sums: Floats, parts: int) -> float:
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
    return float(np.exp(np.ptp(profile))) if np.mean((clean - others) ** 2) < CLEARLY_BETTER * clean.var() else 1.0
