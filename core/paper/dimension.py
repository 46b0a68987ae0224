"""The embedding dimension, chosen from the singular values."""

import numpy as np

from edgetide.core.graph.arrays import Floats

MAX_DIM = 16


def choose_dimension(singular_values: Floats) -> int:
    """The elbow of the scree plot: the cut that leaves the least variance on its two sides (Zhu and Ghodsi, 2006).

    The first value reflects only how active the nodes are and would always be an elbow of its own, so the search
    starts after it. When the values fall off smoothly there is no true elbow, and the answer is merely moderate.

    >>> choose_dimension(np.array([30, 12, 11, 10, 3, 2.9, 2.8, 2.7]))
    4
    """
    values = singular_values[singular_values > 0][1:]
    if len(values) < 3:
        return len(values) + 1
    spread = [cut * values[:cut].var() + len(values[cut:]) * values[cut:].var() for cut in range(1, len(values))]
    return int(np.argmin(spread)) + 2
