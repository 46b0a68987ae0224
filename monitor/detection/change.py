"""The first model: a large change, which shows in one window or holds for a few.

To get a series' change, the model subtracts from its value the level, the season, and any change that the whole family
made in the same window. There is a slow level and a recent one, and the nearer is used. Over a span of several windows,
the smallest change in the span counts, so one spike does not look like a lasting change. The result is divided by the
series' own spread.

The model misses a change that is within the series' noise in every window. cusum.py is for those.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, ratio
from edgetide.monitor.detection.batch import SPANS, Batch

MEMORY = 200  # windows that the slow level remembers; a peak is rarer, and is remembered three times as long
RECENT = 32  # windows that the recent level remembers
YOUNG = 8  # after this many values, a series' own spread weighs as much as the spread that it borrows from its family
PEAK = 0.5  # the weight of a series' peak in its spread, beside its standard deviation
CLIP = 3.0  # standard deviations; a larger change is learned as if it were of this size
LEAST_FAMILY = 6  # series; in a smaller family, a change that all of them share is not subtracted
SEASONS = 12  # visits to a time of the season that its mean remembers, at least
_SPANS = SPANS[:, None].astype(np.float32)
_NOISE_BY_SPAN = _SPANS**-0.125  # real windows are correlated, so noise shrinks far more slowly than by the root


@dataclass(frozen=True, kw_only=True)
class Changes:
    """How a batch departs from its past. Tables have a row for each span."""

    is_known: Mask  # false for a count on its first visit to a time of the season, which is only learned
    residual: Floats  # how far the value lies from the slow level plus the season
    sudden: Floats  # how far it lies from the recent level, after the family's shared change is subtracted
    change: Floats  # the smaller departure from the two levels, in units of noise
    lasting: Floats  # the least change within each span, in the present direction
    family_spread: Floats  # by span and family: the mean spread of the series that are not young


def score(batch: Batch, family_spread: Floats) -> tuple[Changes, Floats]:
    """Compare a batch with its past. Return the changes, and their ratios: `lasting` divided by each series' spread.

    `family_spread` stands in for a family that has only young series now.
    """
    past = batch.past
    usual = np.where(batch.history == 1, batch.value, past.level) + batch.season
    residual, is_known = batch.value - usual, ~batch.is_count | (batch.visits > 1)
    own = is_known * _smaller(residual, residual - _done_together(batch, residual, usual * batch.is_count))
    sudden = own - past.drift
    change = _smaller(own, sudden) / past.noise
    spread, family_spread = _spread(batch, family_spread)
    changes = Changes(
        is_known=is_known,
        residual=residual,
        sudden=sudden,
        change=change,
        lasting=_lasting(change, past.changes),
        family_spread=family_spread,
    )
    return changes, np.divide(changes.lasting, spread, out=spread)


def learn(batch: Batch, changes: Changes, healthy: Mask, frozen: Mask) -> None:
    """Learn from a window.

    Only the `healthy` series learn their spread and mean. The `frozen` keep their levels and mean.
    Levels learn from every window, by a bounded step. So what recurs becomes usual, and a flood does not.
    """
    earlier = batch.past.changes
    for row in reversed(range(len(earlier))):
        earlier[row] = earlier[row - 1] if row else changes.change
    _learn_levels(batch, changes, is_free=~frozen, is_usual=healthy & ~frozen)
    _learn_spread(batch, changes, teaches=healthy & changes.is_known)


def accept(batch: Batch, series: Ints) -> None:
    """Take the latest changes of some series as their new normal.

    Only the recent level moves. Until the slow level has followed, a return to the old value is no change either.
    """
    past = batch.past
    past.drift[series] += np.median(past.changes[:3, series], axis=0) * past.noise[series]
    past.changes[:, series] = 0


def seasonal_gain(visits: Floats, slots: int) -> Floats:
    """Return the weight of the latest window in the mean at its time of the season."""
    return 1 / np.clip(visits, 1, max(MEMORY / slots, SEASONS))


def _learn_levels(batch: Batch, changes: Changes, is_free: Mask, is_usual: Mask) -> None:
    past, is_known = batch.past, changes.is_known
    past.drift[:] += changes.sudden / RECENT * (is_free & (past.suspected == 0))
    limit = np.where(is_known & (batch.history > YOUNG), CLIP * (np.sqrt(past.variance[0]) + 1) * past.noise, np.inf)
    step, gain = changes.residual.clip(-limit, limit) * is_free, 1 / np.minimum(batch.history, MEMORY)
    past.level[:] = np.where(batch.history == 1, batch.value, past.level + is_known * gain * step)
    past.mean[:] += is_usual * gain * (batch.figure - past.mean)
    if batch.slots > 1:
        visits = np.clip(batch.visits, 1, max(MEMORY / batch.slots, 1))
        batch.season[:] += batch.is_count * (1 - is_known * gain) * step / visits
        first = np.where(batch.is_count, 0, batch.figure)
        mean = np.where(np.isnan(batch.seasonal_mean) & is_usual, first, batch.seasonal_mean)
        batch.seasonal_mean[:] = mean + is_usual * (batch.figure - mean) * seasonal_gain(batch.visits, batch.slots)


def _learn_spread(batch: Batch, changes: Changes, teaches: Mask) -> None:
    """Learn one span at a time, since arrays of all spans would raise a large network's peak memory."""
    past = batch.past
    gain, of_peak = teaches / np.minimum(batch.comparisons, MEMORY), teaches / np.float32(3)
    past.peak[:] *= 1 - gain / 3
    for lasting, variance, peak in zip(changes.lasting, past.variance, past.peak, strict=True):
        variance += gain * (np.minimum(lasting, CLIP * (np.sqrt(variance) + 1)) ** 2 - variance)
        peak += np.maximum(lasting - peak, 0) * of_peak


def _lasting(change: Floats, earlier: Floats) -> Floats:
    """Return the least change within each span, in the present direction. `earlier` has the latest change first."""
    lasting, direction = np.empty((len(SPANS), len(change)), np.float32), np.sign(change)
    lasting[0] = np.abs(change)
    for row, (shorter, span) in enumerate(pairwise(SPANS.tolist()), 1):
        np.minimum(lasting[row - 1], (earlier[shorter - 1 : span - 1] * direction).min(axis=0), out=lasting[row])
    np.maximum(lasting, 0, out=lasting)
    return lasting


def _smaller(one: Floats, other: Floats) -> Floats:
    """Return the smaller of two departures, or zero if they point in opposite directions."""
    smaller: Floats = np.minimum(np.maximum(other, np.minimum(one, 0)), np.maximum(one, 0))
    return smaller


def _done_together(batch: Batch, residual: Floats, usual: Floats) -> Floats:
    """Return each count's part in a change of its whole family by one factor, as at the start of a working day.

    The factor is fitted by least squares. The tanh is the derivative of a count's value with respect to the logarithm
    of the count, and so says how far a common factor moves that value.
    """
    slope = np.tanh(np.maximum(usual, 0) / 2)
    moved, weight, members = batch.summed(np.array([slope * residual.clip(-1, 1), slope**2, slope > 0]))
    part: Floats = slope * batch.spread_out(ratio(moved, weight) * (members >= LEAST_FAMILY))
    return part


def _spread(batch: Batch, family_spread: Floats) -> tuple[Floats, Floats]:
    """Return each series' spread, and the families' mean spread.

    A series' spread is its own, plus one unit of noise. While the series is young, its spread is raised towards the
    family's mean.
    """
    past = batch.past
    # A span is taken to vary at least as much as the mean of so many independent windows.
    own, is_grown = np.sqrt(np.maximum(past.variance, past.variance[0] / _SPANS)), past.seen >= YOUNG
    own += PEAK * past.peak
    members = batch.summed(is_grown)
    family_spread = np.where(members > 0, batch.summed(own * is_grown) / np.maximum(members, 1), family_spread)
    own += np.maximum(batch.spread_out(family_spread) - own, 0) * (YOUNG / (YOUNG + past.seen))
    own += (1 + YOUNG / batch.comparisons) * _NOISE_BY_SPAN
    return own, family_spread
