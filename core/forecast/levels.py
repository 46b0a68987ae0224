"""The usual level, spread and peak of a continuous quantity, such as log volume, for each of many subjects.

A table of levels has one row for each subject, and the columns COUNT, MEAN, VARIANCE and PEAK.
"""

from dataclasses import dataclass

import numpy as np

from edgetide.core.forecast.running import MEMORY
from edgetide.core.graph.arrays import Floats
from edgetide.core.significance.conventions import OUTLIER, PRIOR

COUNT, MEAN, VARIANCE, PEAK = range(4)
SHORT_PAST = 30  # observations; with fewer, a subject has probably not shown how high it can go


def no_levels(size: int = 0) -> Floats:
    return np.zeros((size, 4), np.float32)


@dataclass(frozen=True)
class Level:
    """What is expected of each subject's next value."""

    table: Floats
    mean: Floats
    spread: Floats  # of the next value
    doubt: Floats  # the standard error of the mean, which is part of the spread

    @classmethod
    def of(
        cls, table: Floats, *, mean: Floats | float, within: Floats | float, between: float, least: Floats | float
    ) -> "Level":
        """Start from similar subjects' `mean`, and the variances `within` one of them and `between` them.

        The spread is at least `least`.
        """
        count = table[:, COUNT]
        variance = (count * table[:, VARIANCE] + PRIOR * within) / (count + PRIOR)
        doubt = between / (1 + count * between / (variance + 1e-9))  # the posterior variance of the subject's mean
        own = np.where(count > 0, table[:, MEAN], mean)
        return cls(table, mean=own, spread=np.maximum(np.sqrt(variance + doubt), least), doubt=np.sqrt(doubt))

    def standard_scores(self, values: Floats) -> Floats:
        scores: Floats = (values - self.mean) / self.spread
        return scores

    def lasting_scores(self, values: Floats, least: float) -> Floats:
        """Return standard scores that may be added up. An error in the mean would recur, so it is taken off first."""
        scores: Floats = (values - self.mean - np.minimum(self.doubt, np.log(2))) / np.sqrt(
            np.maximum(self.spread**2 - self.doubt**2, least**2)
        )
        return scores

    def scores_beyond_peak(self, values: Floats, otherwise: Floats | float = -np.inf) -> Floats:
        """Return standard scores in which a level that the subject has had before scores at most OUTLIER.

        `otherwise` is a peak that also holds for a subject with a short past.
        """
        count = self.table[:, COUNT]
        peak = np.maximum(
            np.where(count > 0, self.table[:, PEAK], -np.inf), np.where(count < SHORT_PAST, otherwise, -np.inf)
        )
        beyond = (values - peak) / self.spread + OUTLIER
        scores: Floats = np.minimum(self.standard_scores(values), beyond)
        return scores

    def updated(self, values: Floats, trusted: bool = False) -> Floats:
        """Return the table with one more value for each subject.

        An outlier raises the peak only half way, unless it is `trusted` to be normal.
        """
        count, _, variance, peak = self.table.T
        first, gain = count == 0, np.maximum(1 / (count + 1), 1 / MEMORY)
        error = values - self.mean
        clipped = np.where(first, error, np.clip(error, -OUTLIER * self.spread, OUTLIER * self.spread))
        mean = self.mean + gain * clipped
        variance = (1 - gain) * (variance + gain * clipped**2)
        peak = np.where(first, values, peak + (mean - peak) / (4 * MEMORY))
        peak = np.maximum(peak, np.where((clipped == error) | trusted, values, (values + peak) / 2))
        return np.stack([count + 1, mean, variance, peak], axis=1, dtype=np.float32)
