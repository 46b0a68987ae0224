"""Chooses a window: the shortest in which the network's usual shape shows, since incidents are brief."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, MINUTE, MONTH, SECONDS, Duration, spell
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.offline.survey import Survey
from edgetide.monitor.settings import MAX_SLOTS

STEPS = (
    *("1s", "2s", "5s", "10s", "15s", "30s", "1m", "2m", "5m", "10m", "15m", "30m"),
    *("1h", "2h", "3h", "6h", "12h", "1d", "1w", "1mo"),
)
# The multiples to try of a period that does not divide a day.
MULTIPLES = tuple(k * 10**power for power in range(7) for k in (1, 2, 3, 5))
WARMUPS = 6  # a file should be this many times as long as warm-up, and must be twice as long
# The most windows with data that a file is cut into. The higher limit applies if most edges recur from window to
# window.
USUAL_WINDOWS, MOST_WINDOWS = 1500, 6000
# A network is steady if this share of its edges recurs in the next window. It is polled if this share of its traffic
# comes at a fixed period.
MOST = 0.6
ENOUGH_EDGES = 20  # in a typical window of a network that is not steady
LEAST_GAPS = 10  # between timestamps, to show a step of several months
LEAST_LIVE = MINUTE  # a live stream's window; a shorter one would spend the default budget of false alarms too fast
LIVE_WINDOWS = 12  # this many windows with data are needed to tell whether their length suits a live stream
# Thresholds for `_Trial.gaps`, the share of windows with data that are followed by an unexpected empty one.
RARELY, OFTEN = 0.02, 0.2


@dataclass(frozen=True)
class _Trial:
    """What a window of one length would make of the input."""

    window: str
    filled: int  # windows with data
    gaps: float  # the share of those that an empty one follows, at a time of day that usually has data
    recurring: float  # the share of edges that are there again in the next window
    edges: float  # in a typical window

    @property
    def suffices(self) -> bool:
        is_full = self.edges >= ENOUGH_EDGES and self.filled <= USUAL_WINDOWS
        return self.gaps <= RARELY and (self.recurring >= MOST or is_full)

    @property
    def why(self) -> str:
        if self.recurring >= MOST:
            return f"At this length, {self.recurring:.0%} of a window's edges recur in the next."
        return f"Pairs come and go, and at this length a typical window has {self.edges:,.0f} edges."


def choose_window(survey: Survey, warmup: int, season: str | None) -> Choice:
    """Choose a whole multiple of the timestamps' resolution or of the polling period, that fits a given season."""
    if len(gaps := np.diff(survey.rows.ticks)) and np.quantile(gaps, 0.1) >= 28 * DAY - HOUR:
        months = round(float(np.median(gaps)) / MONTH) if len(gaps) >= LEAST_GAPS else 1
        return Choice(f"{months}mo", f"The times are at least {spell(months * MONTH)} apart, as a rule.")
    period = polling_period(survey, most=min(HOUR, (survey.last - survey.first) / (2 * warmup)))
    step = period or survey.resolution
    windows = _multiples(step)
    windows = [each for each in windows if _fits(each, season)] or [each for each in STEPS if _fits(each, season)]
    chosen, why = _shortest(survey, windows or ["1mo"], warmup)
    beat = f"Pairs are polled every {_written(step)}. " if period else f"The times come in steps of {_written(step)}. "
    share = f" Warm-up takes {warmup / chosen.filled:.0%} of the windows with data." * (chosen.filled > warmup)
    return Choice(chosen.window, beat * (step > 1) + why + share)


def choose_live_window(survey: Survey, season: str | None) -> Choice:
    """Choose the shortest window that suits a live stream. Unlike a file, a stream always has room for warm-up.

    If the sample is too short to find such a window, return the longest one that it could test, with `is_sure` False.
    """
    span = survey.last - survey.first
    step = polling_period(survey, most=min(HOUR, span / LIVE_WINDOWS)) or survey.resolution
    least = max(LEAST_LIVE, span / MOST_WINDOWS)
    windows = [each for each in _multiples(step) if _fits(each, season) and Duration.parse(each).seconds >= least]
    chosen = Choice(windows[0] if windows else "1h", "The first events were too few to choose by.", is_sure=False)
    for trial in takewhile(lambda each: each.filled >= LIVE_WINDOWS, (_trial(survey, each) for each in windows)):
        if trial.suffices:
            return Choice(trial.window, trial.why)
        chosen = Choice(trial.window, "The events are too sparse for a shorter window.", is_sure=False)
    return chosen


def polling_period(survey: Survey, most: float) -> int | None:
    """Return the period at which pairs are polled, or None if there is none of at most `most` seconds."""
    meetings, tick = survey.meetings, survey.resolution
    onsets = meetings.onsets(pause=tick)
    is_followed = ~meetings.is_new_pair[onsets[1:]]
    waits, sizes = np.diff(meetings.tick[onsets])[is_followed], np.diff(onsets)[is_followed]
    if not len(waits) or (usual := float(np.median(waits))) > most:
        return None
    on_time = np.abs(waits - usual) <= tick * round(usual / tick / 10)
    if sizes[on_time].sum() < MOST * len(meetings):
        return None
    period = float(waits[on_time].mean())
    round_periods = (each for name in STEPS if abs((each := Duration.parse(name).seconds) - period) <= period / 50)
    return tick * round(next(round_periods, period) / tick)


def _shortest(survey: Survey, windows: list[str], warmup: int) -> tuple[_Trial, str]:
    """Try windows from short to long. Return the first that suffices, or the longest that the file has room for."""
    chosen = None
    for window in windows:
        seconds, is_last = Duration.parse(window).seconds, window == windows[-1]
        if not is_last and (survey.last - survey.first) / seconds > 10 * MOST_WINDOWS:
            continue
        if not is_last and np.count_nonzero(survey.by_window(seconds)) > MOST_WINDOWS:
            continue
        trial = _trial(survey, window)
        if chosen and trial.filled < (2 if chosen.gaps > OFTEN else WARMUPS) * warmup:
            return chosen, "A longer window would leave too little of the file after warm-up."
        if (chosen := trial).suffices:
            return trial, trial.why
    assert chosen
    return chosen, "The events are too sparse for a shorter window."


def _trial(survey: Survey, window: str) -> _Trial:
    seconds, meetings = Duration.parse(window).seconds, survey.meetings
    has_data = survey.by_window(seconds) > 0
    is_gap = has_data[:-1] & ~has_data[1:]
    if DAY % seconds == 0 and seconds < DAY and len(has_data) * seconds >= 2 * DAY:
        slots = np.arange(len(has_data)) % int(DAY // seconds)
        is_gap &= (np.bincount(slots, has_data) > np.bincount(slots) / 2)[slots[1:]] | (has_data.mean() < OFTEN)
    numbers = (meetings.tick + survey.utc_offset) // int(seconds)
    steps = np.where(meetings.is_new_pair, -1, np.diff(numbers, prepend=0))
    edges = np.unique(numbers[steps != 0], return_counts=True)[1]
    return _Trial(
        window=window,
        filled=int(has_data.sum()),
        gaps=float(is_gap.sum() / has_data.sum()),
        recurring=float((steps == 1).sum() / max(1, edges.sum())),
        edges=float(np.median(edges)) / meetings.share if len(edges) else 0.0,
    )


def _multiples(step: int) -> list[str]:
    """Return the windows that are whole multiples of so many seconds, shortest first."""
    if DAY % step:
        return [_written(step * k) for k in MULTIPLES if k == 1 or step * k < MONTH]
    longer = [name for name in STEPS if (length := Duration.parse(name)).seconds % step == 0 or length.months]
    return list(dict.fromkeys([_written(step), *longer]))


def _fits(window: str, season: str | None) -> bool:
    if season is None:
        return True
    part, whole = Duration.parse(window), Duration.parse(season)
    count = whole.seconds / part.seconds
    return count % 1 == 0 and 2 <= count <= MAX_SLOTS and bool(part.months) == bool(whole.months)


def _written(seconds: int) -> str:
    """
    >>> _written(7), _written(1200), _written(86400)
    ('7s', '20m', '1d')
    """
    return next(f"{seconds // size}{unit}" for unit, size in reversed(SECONDS.items()) if seconds % size == 0)
