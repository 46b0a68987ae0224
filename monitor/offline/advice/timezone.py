"""Warns when a missing --timezone matters. The data cannot show which zone is right, so none is suggested."""

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, WEEK
from edgetide.monitor.offline.tally import Tally

SUMMER, WINTER = (4, 5, 6, 7, 8, 9), (11, 12, 1, 2)  # months in which no large country changes its clocks for long
LEAST_SHIFT, MOST_SHIFT = 0.5, 1.5  # hours by which daylight saving seems to move a daily cycle


def zone_warning(rows: Tally, has_local_times: bool, window: float, season: float) -> str | None:
    """Return what goes wrong if --timezone is left unset, given the seconds of the window and of the season."""
    if has_local_times and window < DAY:
        return "the times have no UTC offset, and were read as UTC. If they are local, pass --timezone with your zone"
    if has_local_times or max(season, window) < DAY:
        return None
    if LEAST_SHIFT <= abs(_summer_shift(rows)) <= MOST_SHIFT:
        return "the daily cycle moves by an hour in summer, as with daylight saving. Pass --timezone with your zone"
    return "days start at midnight UTC, and daylight saving would shift the cycle. Pass --timezone with your zone"


def _summer_shift(rows: Tally) -> float:
    """Return the hours by which the traffic of a day in summer lags that of a day in winter, or 0 if one is missing."""
    months = rows.ticks.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    turns = rows.sums * np.exp(2j * np.pi * (rows.ticks % DAY) / DAY)
    summer, winter = (np.isin(months, chosen) for chosen in (SUMMER, WINTER))
    if min(len(np.unique(rows.ticks[half] // HOUR)) for half in (summer, winter)) < WEEK / HOUR:
        return 0.0
    return float(np.angle(turns[summer].sum() * turns[winter].sum().conjugate()) / (2 * np.pi) * DAY / HOUR)
