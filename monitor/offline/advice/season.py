"""Chooses a season by cross-validation: each cycle of the stream must be predicted well by the other cycles."""

from collections.abc import Sequence

from edgetide.connectors.durations import DAY, HOUR, MONTH, WEEK, Duration
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.offline.tally import Tally
from edgetide.monitor.settings import MAX_SLOTS
from edgetide.monitor.stream.seasons import LEAST_CYCLES, swing_of

# Each season, longest first, with the parts that it is cut into. A week is cut into whole days, so that a daily cycle
# does not look like a weekly one.
SEASONS = {"1y": (MONTH, "month"), "1w": (DAY, "day of the week"), "1d": (HOUR, "time of day")}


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
            if (swing := swing_of(sums, parts)) > 1:
                cycles = len(sums) / parts
                more = f"{swing - 1:.0%} more traffic than" if swing < 2 else f"{swing:,.0f} times the traffic of"
                reason = f"Over {cycles:.0f} cycles, the busiest {called} has {more} the quietest."
                lacks_weeks = name == "1d" and cycles * DAY < LEAST_CYCLES * WEEK
                return Choice(name, reason + " The input is too short to learn a week." * lacks_weeks)
    if tallies[0].ticks[-1] - tallies[0].ticks[0] < LEAST_CYCLES * DAY:
        return Choice(None, f"The input is too short to learn a cycle, which takes {LEAST_CYCLES} days.")
    return Choice(None, "No daily or weekly cycle shows at this window.")
