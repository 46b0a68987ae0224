"""The paper's network and vertex statistics: how far rows of the embedding lie apart at two times (section 3)."""

import math
from functools import cache, lru_cache

import numpy as np

from edgetide.core.arrays import Floats, Ints

CHUNK = 1024  # nodes that are worked on at once, so that they stay in the cache
EXACT_UP_TO = 2**13  # pairs of layers times nodes
SAMPLE = 2**13  # a p-value from this many draws has a standard error of at most 0.0055, and 0.0024 at p = 0.05


def network_distances(right: Floats) -> Floats:
    """Return the Frobenius distance between every two layers, over the root of the number of nodes (T_G)."""
    flat = right.reshape(len(right), -1)
    products = flat @ flat.T
    norms = np.diag(products)
    distances: Floats = _distances(norms[:, None] + norms, products).astype(float) / math.sqrt(right.shape[1])
    return distances


def vertex_distances(right: Floats, baseline_count: int, target: int) -> Floats:
    """Return each node's distance between each baseline layer and a target layer (T_i), as layers x nodes."""
    found = np.empty((baseline_count, right.shape[1]), right.dtype)
    for start in range(0, right.shape[1], CHUNK):
        rows = right[:, start : start + CHUNK]
        found[:, start : start + CHUNK] = _distances_between(rows[:baseline_count], rows[target])
    return found


def vertex_pair_distances(baseline: Floats) -> Floats:
    """Return T_i for every two baseline layers, as pairs x nodes, in the order of `np.triu_indices`."""
    count, size = baseline.shape[:2]
    first, second = layer_pairs(count)
    found = np.empty((len(first), size), baseline.dtype)
    for start in range(0, size, CHUNK):
        rows = baseline[:, start : start + CHUNK].transpose(1, 0, 2)
        products = np.ascontiguousarray((rows @ rows.transpose(0, 2, 1).copy()).reshape(len(rows), -1).T)
        norms = products[:: count + 1]
        found[:, start : start + CHUNK] = _distances(norms[first] + norms[second], products[first * count + second])
    return found


def vertex_reference(baseline: Floats, exact: bool) -> Floats:
    """Return the pooled reference distances of the vertex test. Unless `exact`, a large reference is sampled.

    The sample depends on the shape alone, so the two channels' samples line up for the joint statistic.
    """
    count, size, dim = baseline.shape
    if exact or count * (count - 1) // 2 * size <= EXACT_UP_TO:
        return vertex_pair_distances(baseline).ravel()
    rows, (one, other) = baseline.reshape(-1, dim), _sampled_rows(count, size)
    return _distances_between(rows.take(one, axis=0), rows.take(other, axis=0))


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


def _distances_between(one: Floats, other: Floats) -> Floats:
    squares = one - other
    squares *= squares
    sums = squares.reshape(-1, squares.shape[-1]) @ np.ones(squares.shape[-1], squares.dtype)
    lengths: Floats = np.sqrt(sums).reshape(squares.shape[:-1])
    return lengths


def _distances(summed_norms: Floats, products: Floats) -> Floats:
    """Return distances from inner products. A distance that is only rounding error becomes zero."""
    squares = summed_norms - 2 * products
    distances: Floats = np.sqrt(squares * (squares > 32 * np.finfo(squares.dtype).eps * summed_norms))
    return distances
