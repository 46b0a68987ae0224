"""The paper's check of a baseline: leave each transition out, test it against the rest, and adjust (section S.4).

It finds single odd transitions. It is weak against cycles and drift, which widen the reference as well, so `trend`
adds a check for drift that is not in the paper.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.core.paper.displacement import layer_pairs, network_distances, vertex_pair_distances
from edgetide.core.paper.p_values import count_at_least
from edgetide.core.threads import per_channel

TREND_LEVEL, TREND_RATIO = 0.05, 1.5


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Return the adjusted p-values of one family of tests, given as an array of any shape.

    >>> benjamini_hochberg(np.array([0.01, 0.04, 0.03]))
    array([0.03, 0.04, 0.04])
    """
    below_one = np.flatnonzero(p_values < 1)
    order = below_one[np.argsort(p_values.ravel()[below_one])]
    scaled = p_values.ravel()[order] * p_values.size / np.arange(1, len(order) + 1)
    adjusted = np.ones(p_values.size)
    adjusted[order] = np.minimum(1, np.minimum.accumulate(scaled[::-1])[::-1])
    return adjusted.reshape(p_values.shape)


def left_out(pairs: Floats) -> Floats:
    """Return the p-value of each baseline layer against the others, from the square matrix of their statistics."""
    count, (first, second) = len(pairs), layer_pairs(len(pairs))
    statistics = (pairs.sum(axis=0) - pairs.diagonal()) / (count - 1)
    reached = count_at_least(np.sort(pairs[first, second]), statistics)
    for index in range(count):  # a layer is not ranked among the pairs that include it
        own = np.sort(np.r_[pairs[:index, index], pairs[index, index + 1 :]])
        reached[index] -= count_at_least(own, statistics[index : index + 1])[0]
    return (1 + reached) / (1 + len(first) - (count - 1))


def network_family(baseline: Mapping[str, Floats]) -> Floats:
    """Return the joint network p-value of each baseline transition."""
    return left_out(reduce(np.maximum, map(network_distances, baseline.values())))


def vertex_family(baseline: Mapping[str, Floats], level: float = 1.0) -> Floats:
    """Return the joint vertex p-values, as transitions x nodes.

    Those too large to be rejected at `level` may be given as 1, which saves sorting most of the reference.
    """
    count, nodes, _ = next(iter(baseline.values())).shape
    distances = reduce(
        lambda a, b: np.maximum(a, b, out=a), per_channel(vertex_pair_distances, baseline, nodes).values()
    )
    first, second = layer_pairs(count)
    involved = (first == np.arange(count)[:, None]) | (second == np.arange(count)[:, None])
    statistics = involved.astype(distances.dtype) @ distances / (count - 1)
    cut = _harmless(distances, statistics, level)
    tails = [row[row >= cut * (1 - 1e-5)] for row in distances]
    pooled, p_values = np.sort(np.concatenate(tails)), np.ones(statistics.shape)
    for index, statistic in enumerate(statistics):
        own, high = np.sort(np.concatenate([tails[pair] for pair in np.flatnonzero(involved[index])])), statistic >= cut
        reached = count_at_least(pooled, statistic[high]) - count_at_least(own, statistic[high])
        p_values[index, high] = (1 + reached) / (1 + distances.size - (count - 1) * len(statistic))
    return p_values


def least_adjusted(family: Floats) -> Floats:
    """Return each transition's smallest adjusted p-value in a family. Below the level, the transition is rejected."""
    least: Floats = benjamini_hochberg(family).reshape(len(family), -1).min(axis=1, initial=1.0)
    return least


def trend(times: Floats, counts: Floats) -> tuple[float, float, float] | None:
    """Return the medians of the first and the last quarter of some counts, and the p-value of Mann and Kendall's test.

    Returns None unless the test rejects and one median is at least TREND_RATIO times the other. The test alone would
    reject for any slight drift of a long series.

    >>> trend(np.arange(8), np.arange(10, 90, 10))[:2], trend(np.arange(8), np.arange(100, 108))
    ((15.0, 75.0), None)
    """
    quarter = max(2, len(counts) // 4)
    first, last = float(np.median(counts[:quarter])), float(np.median(counts[-quarter:]))
    if max(first, last) < TREND_RATIO * min(first, last):
        return None
    from scipy.stats import kendalltau  # slow to import

    p_value = float(kendalltau(times, counts).pvalue)
    return (first, last, p_value) if p_value < TREND_LEVEL else None


def _harmless(distances: Floats, statistics: Floats, level: float) -> float:
    """Return a statistic below which nothing can be rejected.

    It is chosen from a sample so that its p-value is at least four times the largest that could be rejected.
    """
    if level >= 1:
        return 0.0
    sample, cut = np.sort(distances.ravel()[:: distances.size // 20_000 | 1]), 0.0
    for _ in range(3):  # with fewer statistics left to reject, each must be more extreme
        share = 4 * level * np.count_nonzero(statistics >= cut) / statistics.size + 0.003
        cut = float(sample[int(max(0, 1 - share) * (len(sample) - 1))]) if share < 1 else 0.0
    return cut
