"""The second model: faint evidence that adds up over many windows, by a CUSUM (Page, 1954).

In each window, a series' sum gains the change in standard deviations, minus SLACK. So the sum falls when the change is
smaller than SLACK. A measure asks for this model with `adds_up`. A series that often drifts for a while is given a
larger standard deviation, since otherwise each of its drifts would add up to a page.
"""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices
from edgetide.monitor.detection.batch import Batch

SLACK = 1.0  # standard deviations
MOST = 4.0  # standard deviations; no window counts for more, since anyone may meet a roomful of strangers once
PERSISTENCE = 100  # the weight, in a series' variance, of the changes that held for the longest span
UNIT = 1.4  # the sum that counts as much as a change of one spread does in the first model
FADE = 0.95  # the share of the sum that is left after a window, so that a very slight drift never adds up to a page
LEAK = 0.5  # the share that is left after a window that adds nothing
_SIDES = np.array([[1], [-1]], np.float32)  # a row for rises, and one for falls


@dataclass(frozen=True)
class Sums:
    series: Ints  # the places in the batch of the series that have a CUSUM
    sums: Floats  # negative for a fall
    deviation: Floats  # fixed when the sum began, since the change that is adding up would inflate it
    ratios: Floats  # the sum over UNIT, or zero if this window added little to it


def score(batch: Batch, change: Floats) -> Sums:
    """Add a window's changes to the sums. A series keeps the larger of its sums of rises and of falls."""
    flags = np.array([(each.steadiness or 0, each.rises, each.falls) for each in batch.families], np.float32)
    past, adds_up = batch.past, flags[:, 0] > 0
    series, by_series = indices(batch.spread_out(adds_up)), flags.T.repeat(batch.sizes * adds_up, axis=1)
    steadiness, may_page, so_far = by_series[0], by_series[1:], past.cusum[series]
    deviation = np.sqrt(past.variance[0][series] + PERSISTENCE * past.variance[-1][series] + steadiness**2)
    deviation = np.where(so_far != 0, past.cusum_deviation[series], deviation)
    steps = np.minimum(_SIDES * change[series] / deviation, MOST) - SLACK
    sums = np.maximum(np.maximum(_SIDES * so_far, 0) * np.where(steps > 0, FADE, LEAK) + steps, 0) * may_page
    is_rise = sums[0] >= sums[1]
    total, step = np.where(is_rise, sums[0], -sums[1]), np.where(is_rise, steps[0], steps[1])
    return Sums(series, total, deviation, np.abs(total) * (step > SLACK / 2) / UNIT)


def learn(batch: Batch, sums: Sums, most: Floats) -> None:
    """Keep the sums, but none whose ratio is over `most`, so that a fault that has ended is soon forgotten."""
    past, series = batch.past, sums.series
    goes_on, has_sum = sums.sums * past.cusum[series] > 0, sums.sums != 0
    past.cusum[series] = sums.sums.clip(-most * UNIT, most * UNIT)
    past.cusum_deviation[series] = sums.deviation
    for total, step in (
        (past.cusum_windows, 1),
        (past.cusum_observed, batch.figure[series]),
        (past.cusum_usual, batch.usual[series]),
    ):
        total[series] = (total[series] * goes_on + step) * has_sum
