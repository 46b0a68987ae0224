"""Puts all evidence on one scale, and turns it into a p-value. This is the one place that knows --false-alarms.

Among a million pairs, some ratio is large in every window, while a single total seldom has a large one. So each ratio
is first divided by what the highest ratio in its family usually is. The result is a score. One threshold for all
scores, called the bar, is then extrapolated from the top scores of past windows.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, padded

HISTORY = 1000  # windows that are remembered: the reciprocal of the default budget
FADE = 1 - 2 / HISTORY  # the weight that a window keeps in a histogram, each time that another is added
USUAL = 0.9  # the quantile of past windows that stands for "usually"
RARE = 0.98  # the highest quantile that is trusted; from the median to USUAL to RARE, each step is five times as rare
STEPS, BINS = 16, 80  # a histogram of ratios has this many bins for each doubling, and this many in all, from 1 up
SUSPECT = 2.0  # a window with a higher score is not used as a sample of healthy noise
# Bounds on the fitted tail index; with a heavier tail, frequent incidents would raise the bar and hide each other.
HEAVIEST_TAIL, LIGHTEST_TAIL = 1 / 4, 1 / 14
TAIL_OF_SUMS = 1 / 3  # a CUSUM has about this tail in any stream, however light or heavy that of single windows is
# A Hill slope of this size is extrapolated as it is; a smaller one is reduced, since such scores thin out as a Gaussian
# does.
PARETO = 0.178
DOUBT = 0.4  # with only n windows, the budget is divided by (HISTORY / n) to this power
WINDOWS_A_PAGE = 1.8  # a false page has about this many windows over the bar
FIRST_FIT = 8  # top scores that are needed for a fit
MOST_RAISED = 1.5  # marking pages as false alarms raises the bar by at most this factor
_ONE_WINDOW = np.triu(np.ones((BINS, BINS), np.float32))  # by bin: the cumulative histogram of one window in that bin


@dataclass
class Highest:
    """A fading, cumulative histogram of the highest ratio in past windows, for each family and each kind of ratio."""

    up_to: Floats = field(default_factory=lambda: np.zeros((0, 0, BINS), np.float32))  # windows in each bin or below

    def usual(self, families: Ints, kinds: int, windows: Floats) -> Floats:
        """Return what the highest ratio usually is, as kinds x families. It is never under 1.

        `windows` says how many windows to assume, at least, for each family and kind. If fewer were added, the missing
        ones count as calm.
        """
        self._make_room(families, kinds)
        up_to = self.up_to.take(families, axis=0)
        added = up_to[..., -1]
        calm = np.maximum((1 - FADE**windows) / (1 - FADE) - added, 0).astype(np.float32)
        bins = (up_to >= (USUAL * (added + calm) - calm)[..., None]).argmax(axis=2)
        usual: Floats = np.exp2(np.maximum(bins - 0.5, 0) / STEPS, dtype=np.float32).T
        return usual

    def add(self, families: Ints, highest: Floats) -> None:
        """Record one window's highest ratios, given as kinds x families."""
        self._make_room(families, len(highest))
        bins = np.minimum(np.ceil(np.log2(np.maximum(highest, 1)) * STEPS), BINS - 1).astype(int)
        self.up_to[families] = self.up_to.take(families, axis=0) * np.float32(FADE) + _ONE_WINDOW.take(bins.T, axis=0)

    def restart(self, families: list[int]) -> None:
        self.up_to[[number for number in families if number < len(self.up_to)]] = 0

    def _make_room(self, families: Ints, kinds: int) -> None:
        self.up_to = padded(self.up_to.reshape(-1, kinds, BINS), int(families.max(initial=0)) + 1)


@dataclass(frozen=True)
class Bar:
    """The score that pages, on a Pareto tail.

    >>> bar = Bar(height=2.0, tail=0.25, p_value_at_bar=0.001, for_sums=2.7)
    >>> bar.p_value(strength=1), bar.p_value(strength=2)
    (0.001, 6.25e-05)
    """

    height: float
    tail: float
    p_value_at_bar: float
    for_sums: float  # the height for a CUSUM

    def strength(self, p_value: float) -> float:
        """Return the multiple of the bar that has a p-value."""
        return float((self.p_value_at_bar / p_value) ** self.tail)

    def p_value(self, strength: float) -> float:
        """Return the p-value of a score that is `strength` times the bar."""
        return min(max(self.p_value_at_bar * max(strength, 1e-9) ** (-1 / self.tail), 1e-300), 1.0)


@dataclass
class Calibration:
    tops: Floats = field(default_factory=lambda: np.empty(0, np.float32))  # the top score of each healthy window
    # By window: the p-value of a page that was marked as false.
    false_pages: dict[int, float] = field(default_factory=dict)

    def bar(self, false_alarms: float, index: int) -> Bar:
        """Fit a Pareto tail to the upper half of the top scores, and extend it from their ninth decile to the budget.

        A fit to few windows is uncertain, so its bar is set higher. Pages that people marked as false alarms raise the
        bar too, once the last HISTORY windows have as many of them as the budget allows.
        """
        ordered = np.sort(self.tops) + 1e-3 if len(self.tops) >= FIRST_FIT else np.array([1, 1, SUSPECT])
        median, decile, rare = (float(ordered[round(share * (len(ordered) - 1))]) for share in (0.5, USUAL, RARE))
        rare = min(rare, float(ordered[-3]))  # a fault or two that were missed must not raise the bar
        middle = float(np.log(ordered[len(ordered) // 2 :] / median).mean())  # Hill's estimate of the slope
        upper = math.log(rare / decile) / math.log(5)
        tail = min(max(middle**2 / PARETO, upper, LIGHTEST_TAIL), HEAVIEST_TAIL)
        reach = (1 - USUAL) / WINDOWS_A_PAGE / false_alarms
        height = max(decile, 1) * (reach * (HISTORY / len(ordered)) ** DOUBT) ** tail
        called = sorted(p_value for window, p_value in self.false_pages.items() if index - window <= HISTORY)
        for p_value in called[max(math.ceil(false_alarms * HISTORY) - 1, 0) :][:1]:
            height *= min(max(1.01 * (false_alarms / p_value) ** tail, 1), MOST_RAISED)
        return Bar(height, tail, false_alarms, for_sums=reach**TAIL_OF_SUMS)

    def call_false(self, index: int, p_value: float | None) -> None:
        """Record the p-value of a page that was marked as a false alarm. A p-value of None removes the mark."""
        self.false_pages = {window: each for window, each in self.false_pages.items() if window != index}
        self.false_pages |= {} if p_value is None else {index: p_value}

    def add(self, top: float) -> None:
        if top <= SUSPECT:
            self.tops = np.append(self.tops[1 - HISTORY :], np.float32(top))
