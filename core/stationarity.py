"""The paper's check of a baseline: leave each transition out, test it against the rest, and adjust (section S.4).

It finds single odd transitions. It is weak against cycles and drift, which widen the reference as well.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from edgetide.core.arrays import Floats
from edgetide.core.displacement import network_distances, vertex_pair_distances
from edgetide.core.pointwise import count_at_least, rank_targets


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Adjusted p-values for one family of any shape.

    >>> benjamini_hochberg(np.array([0.01, 0.04, 0.03]))
    array([0.03, 0.04, 0.04])
    """
    order = np.argsort(p_values, axis=None)
    scaled = p_values.ravel()[order] * p_values.size / np.arange(1, p_values.size + 1)
    adjusted = np.empty(p_values.size)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted.reshape(p_values.shape)


def left_out(pairs: Floats, index: int) -> float:
    """The p-value of one baseline layer against the others, from the square matrix of their statistics."""
    return float(rank_targets(pairs, [other for other in range(len(pairs)) if other != index], [index]).p_value[0])


def network_family(baseline: Mapping[str, Floats]) -> Floats:
    """The joint network p-value of each baseline transition."""
    pairs = reduce(np.maximum, map(network_distances, baseline.values()))
    return np.array([left_out(pairs, index) for index in range(len(pairs))])


def vertex_family(baseline: Mapping[str, Floats]) -> Floats:
    """The joint vertex p-values, as transitions x nodes."""
    distances = reduce(lambda a, b: np.maximum(a, b, out=a), map(vertex_pair_distances, baseline.values()))
    count = len(next(iter(baseline.values())))
    first, second = np.triu_indices(count, 1)
    pooled = np.sort(distances, axis=None)
    p_values = np.empty((count, distances.shape[1]))
    for index in range(count):
        own = distances[(first == index) | (second == index)]
        statistic = own.mean(axis=0)
        reached = count_at_least(pooled, statistic) - count_at_least(np.sort(own, axis=None), statistic)
        p_values[index] = (1 + reached) / (1 + pooled.size - own.size)
    return p_values


def least_adjusted(family: Floats) -> Floats:
    """Each transition's least adjusted p-value in a family. It is at fault when that is below the level."""
    least: Floats = benjamini_hochberg(family).reshape(len(family), -1).min(axis=1, initial=1.0)
    return least
