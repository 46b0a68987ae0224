"""The paper's network and vertex statistics: how far rows of the embedding lie apart at two times (section 3)."""

from functools import cache, lru_cache

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, scratch

EXACT_UP_TO = 2**13  # pairs of layers times nodes
CACHED = 2**16  # numbers that stay in the processor's cache between two passes
SAMPLE = 2**13  # a p-value from this many draws has a standard error of at most 0.0055, and 0.0024 at p = 0.05


def network_distances(right: Floats, count: int | None = None) -> Floats:
    """Return the Frobenius distance from each of the first `count` layers to every layer, over the root of the number
    of nodes (T_G).

    It is worked out from inner products, so a distance that is within their rounding error is taken as zero.
    """
    rows = right.reshape(len(right), -1)
    if count is None or len(rows) <= 2 * count:  # a symmetric product takes half the work
        whole = (rows @ rows.T).astype(float)
        products, lengths = whole[:count], whole.diagonal()
    else:
        products, rest = (rows[:count] @ rows.T).astype(float), rows[count:]
        lengths = np.r_[products.diagonal(), np.einsum("ij,ij->i", rest, rest)]
    norms = lengths[:count, None] + lengths
    squares = norms - 2 * products
    distances: Floats = np.sqrt(squares * (squares > 32 * np.finfo(right.dtype).eps * norms) / right.shape[1])
    return distances


def vertex_distances(right: Floats, baseline_count: int, target: int) -> Floats:
    """Return each node's distance between each baseline layer and a target layer (T_i), as layers x nodes."""
    return _apart(right[:baseline_count], right[target])


def vertex_pair_distances(baseline: Floats) -> Floats:
    """Return T_i for every two baseline layers, as pairs x nodes, in the order of `np.triu_indices`."""
    earlier, _ = layer_pairs(len(baseline))
    found = np.empty((len(earlier), baseline.shape[1]), baseline.dtype)
    for first, part in enumerate(np.split(found, earlier.searchsorted(range(1, len(baseline))))):
        _apart(baseline[first + 1 :], baseline[first], out=part)
    return found


def vertex_reference(baseline: Floats, exact: bool) -> Floats:
    """Return the pooled reference distances of the vertex test. Unless `exact`, a large reference is sampled.

    The sample depends on the shape alone, so the two channels' samples line up for the joint statistic.
    """
    count, size, dim = baseline.shape
    if exact or count * (count - 1) // 2 * size <= EXACT_UP_TO:
        return vertex_pair_distances(baseline).ravel()
    rows, (one, other) = baseline.reshape(-1, dim), _sampled_rows(count, size)
    return _apart(rows.take(one, axis=0)[None], rows.take(other, axis=0)).ravel()


@lru_cache(8)
def layer_pairs(count: int) -> tuple[Ints, Ints]:
    """Return the earlier and the later of every two among so many layers. The arrays must not be written to."""
    first, second = np.triu_indices(count, 1)
    return first, second


@lru_cache(2)
def _sampled_rows(count: int, size: int) -> tuple[Ints, Ints]:
    first, second = layer_pairs(count)
    pairs, nodes = np.arange(SAMPLE) * len(first) // SAMPLE, (_draws() * size).astype(np.int64)
    return first[pairs] * size + nodes, second[pairs] * size + nodes


@cache
def _draws() -> Floats:
    return np.random.default_rng(0).random(SAMPLE)


def _apart(layers: Floats, origin: Floats, out: Floats | None = None) -> Floats:
    """Return how far each row of each layer lies from the same row of `origin`, as layers x rows."""
    found = scratch(len(layers) * len(origin), layers.dtype).reshape(layers.shape[:2]) if out is None else out
    at_once, units = max(1, CACHED // max(origin.size, 1)), np.ones(origin.shape[1], layers.dtype)
    for first in range(0, len(layers), at_once):
        steps = layers[first : first + at_once] - origin
        squares = np.square(steps, out=steps).reshape(-1, len(units)) @ units
        np.sqrt(squares.reshape(steps.shape[:2]), out=found[first : first + at_once])
    return found
