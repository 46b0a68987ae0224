"""The usual level, spread and peak of a continuous quantity, such as log volume, for each of many subjects."""

import numpy as np

from edgetide.core.arrays import Floats, Mask

COUNT, MEAN, VARIANCE, PEAK = range(4)  # the columns of a table of levels
MEMORY = 100
PRIOR = 6.0  # observations' worth of trust in the spread of similar subjects
OUTLIER = 4.0  # standard deviations
AT_PEAK = 3.0  # the most standard deviations that a level already seen in normal windows can score


def no_levels(size: int = 0) -> Floats:
    return np.zeros((size, 4), np.float32)


def expectation(table: Floats, mean: Floats | float, variance: Floats | float) -> tuple[Floats, Floats]:
    """Each subject's mean and variance, starting from those of similar subjects."""
    count = table[:, COUNT]
    own = (count * table[:, VARIANCE] + PRIOR * variance) / (count + PRIOR)
    return (count * table[:, MEAN] + mean / 2) / (count + 0.5), own * (1 + 1 / (count + 2))


def standard_scores(table: Floats, values: Floats, mean: Floats, spread: Floats) -> Floats:
    beyond_peak = np.where(table[:, COUNT] > 0, values - table[:, PEAK] + AT_PEAK * spread, np.inf)
    scores: Floats = np.minimum(values - mean, beyond_peak) / spread
    return scores


def updated(table: Floats, values: Floats, expected: Floats, spread: Floats, memory: float, trusting: bool) -> Floats:
    """Take in one value for each subject.

    A value far above the ordinary hardly moves the mean and spread, or one flood that slipped by would hide the next.
    It raises the peak: half way, or all the way when it is known to be normal (`trusting`).
    """
    count, mean, variance, peak = table.T
    fresh, ordinary = count == 0, values < expected + OUTLIER * spread
    mean, peak = np.where(fresh, expected, mean), np.where(fresh, expected, peak)
    gain = ordinary / (count + 1)
    variance = np.where(fresh, spread**2, variance)
    variance = variance + gain * ((values - expected) ** 2 - variance)
    mean = mean + np.maximum(gain, 1 / memory) * (values - mean)
    peak = np.maximum(peak + (mean - peak) / memory, np.where(ordinary | trusting, values, (values + peak) / 2))
    return np.stack([np.minimum(count + 1, MEMORY), mean, variance, peak], axis=1, dtype=np.float32)


def softened(table: Floats, subjects: Mask) -> Floats:
    table = table.copy()
    table[:, COUNT] = np.where(subjects[: len(table)], np.minimum(table[:, COUNT], 2), table[:, COUNT])
    return table
