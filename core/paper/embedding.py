"""Unfolded adjacency spectral embedding (UASE) of a sequence of layers.

The layers A(1) ... A(n) stand side by side as one wide matrix with the truncated SVD U S V'. The right embedding
R = V S^(1/2) = A' U S^(-1/2) has one block of rows for each layer, all in one coordinate system, so that a node's rows
at two times can be subtracted. Reference: Jones and Rubin-Delanchy, as used in section 2.2 of Zhu's paper.

The embedding keeps the directions that dominate the whole sequence. A change outside them is not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from edgetide.core.graph.arrays import Floats, ratio
from edgetide.core.graph.edges import Edges, ends
from edgetide.core.graph.products import Layers, orthonormal

Unfolding = Any  # a scipy sparse array: the layers' adjacency matrices one below the other, that is A'

DENSE_UP_TO = 1500  # nodes; `embed` decomposes the dense Gram matrix
EXACT_UP_TO = 64  # nodes; `refine` gains nothing by iterating
SPARE = 4  # directions followed beyond the dimension, so that one can overtake another
TOLERANCE = 0.03  # largest relative residual |A A' u - s^2 u| / s^2, as a root mean square over the directions
STRONG = 4.0  # times the energy of a direction of noise; by the semicircle law, noise alone reaches no further
PROBES = 4  # steps of the power method in search of that direction
MAX_STEPS = 30
# Edges in all, and at an average node; further layers would show no more of a network's structure.
ENOUGH_EDGES, ENOUGH_DEGREE = 2**22, 24


@dataclass(frozen=True)
class Embedding:
    right: Floats  # layers x nodes x dimension; R in the paper
    singular_values: Floats
    basis: Floats  # nodes x directions; where `refine` starts from for the next window


def unfold(layers: Sequence[Edges], size: int) -> Unfolding:
    """Stack the layers' symmetric adjacency matrices."""
    one, other = (end.astype(np.int32) for end in ends(np.concatenate(layers)))
    first_rows = np.arange(len(layers), dtype=np.int32) * size
    offset = np.repeat(first_rows, [len(layer) for layer in layers])
    rows, columns = np.concatenate([offset + one, offset + other]), np.concatenate([other, one])
    return sparse.coo_array((np.ones(len(rows), np.float32), (rows, columns)), shape=(len(layers) * size, size))


def embed(unfolding: Unfolding, dim: int) -> Embedding:
    """Compute the exact embedding. Directions beyond the rank get zero coordinates.

    >>> from edgetide.core.graph.edges import pack
    >>> path = pack(np.array([0, 1]), np.array([1, 2]))
    >>> embed(unfold([path, path], size=3), dim=2).singular_values.round(6)
    array([2., 2.])
    """
    size, stacked = unfolding.shape[1], unfolding.astype(np.float64).tocsr()
    count = min(dim + SPARE, size)
    if not stacked.nnz:
        energy, basis = np.zeros(count), np.eye(size, count)
    elif size <= max(DENSE_UP_TO, 2 * count):
        energy, basis = linalg.eigh((stacked.T @ stacked).toarray(), driver="evd")
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import, and a live monitor never gets here

        gram = LinearOperator((size, size), matvec=lambda x: stacked.T @ (stacked @ x), dtype=np.float64)
        energy, basis = eigsh(gram, count, v0=np.random.default_rng(0).normal(size=size))
    order = np.argsort(-energy, kind="stable")[:count]
    basis = basis[:, order]
    singular_values, scale = _scales(energy[order][:dim], np.float64)
    return Embedding(_blocks(stacked @ (basis[:, :dim] * scale), size), singular_values, basis)


def refine(layers: Layers, dim: int, start: Floats) -> Embedding:
    """Compute the embedding by block iteration in float32, starting from the `basis` of an overlapping sequence.

    It stops on a small residual, which bounds the energy that is missed. If the last singular value that is kept nearly
    ties with the next, it may keep other directions than `embed` does. That is harmless, unless one of them is the
    direction of an anomaly. So if the last layer, which `start` has not seen, has a strong direction of its own, the
    residual must be ten times smaller.
    """
    count, is_small = dim + SPARE, layers.size <= max(EXACT_UP_TO, 2 * (dim + SPARE))
    pushed, own_energy = (np.eye(layers.size, dtype=np.float32), 0.0) if is_small else _start(start, dim, layers)
    for _ in range(MAX_STEPS):
        basis = pushed if is_small else orthonormal(pushed)
        pushed = layers.squared_times(basis)
        energy, rotation = np.linalg.eigh((basis.T @ pushed).astype(float))
        energy, rotation = energy[: -count - 1 : -1], rotation[:, : -count - 1 : -1].astype(np.float32)
        pushed, directions = pushed @ rotation, basis @ np.ascontiguousarray(rotation[:, :dim])
        singular_values, scale = _scales(energy[:dim], np.float32)
        if is_small:
            break
        noise = energy[-2] / len(layers.edges)  # the last direction is the one that `_start` added, and is too weak yet
        tolerance = TOLERANCE / 10 if own_energy > STRONG * noise else TOLERANCE
        if _relative_residual(pushed[:, :dim], singular_values) <= tolerance:
            break
    return Embedding(layers.times(directions * scale), singular_values, pushed)


def enough_layers(layers: Sequence[Edges], size: int) -> int:
    """Return how many of the latest layers suffice to find a dimension or communities, to bound the time taken.

    >>> enough_layers([range(2**20)] * 30, size=100_000), enough_layers([range(2**20)] * 30, size=1_000_000)
    (4, 12)
    """
    totals = np.cumsum([len(layer) for layer in reversed(layers)])
    return int(np.searchsorted(totals, max(ENOUGH_EDGES, ENOUGH_DEGREE * size / 2))) + 1


def _relative_residual(pushed: Floats, singular_values: Floats) -> float:
    """A Ritz vector's residual is orthogonal to it, so its length follows from that of the vector's image."""
    squares = np.maximum((pushed.T @ pushed).diagonal() - singular_values**4, 0)
    return float(np.sqrt(ratio(squares, singular_values**4).mean()))


def _start(start: Floats, dim: int, layers: Layers) -> tuple[Floats, float]:
    """Return a block to iterate from, and the newest layer's energy in the direction that it adds.

    The block holds the old directions, moved towards the newest layer, and then that layer's strongest direction among
    those that the old embedding lacks. Iteration alone would take many steps to find it, or never reach it at all.
    """
    newest, known = replace(layers, edges=layers.edges[-1:]), min(start.shape[1], dim + SPARE - 1)
    block = np.empty((layers.size, dim + SPARE), np.float32)
    block[:, :known], block[:, known:] = start[:, :known], _noise(layers.size, dim + SPARE - known)
    noise, lengths = block[:, known:].copy(), np.sqrt((block.T @ block).diagonal())
    old = block[:, : min(known, dim)] * ratio(1, lengths[: min(known, dim)])  # nearly orthonormal
    block += newest.squared_times(block) * ratio(1, lengths)
    probe: Floats = block[:, 0] - old @ (block[:, 0] @ old)  # how the newest layer bends the leading direction
    probe, energy = ratio(probe, np.sqrt(probe @ probe)) + noise[:, -1] / layers.size**0.5, 0.0
    for _ in range(PROBES):
        probe = newest.squared_times(probe - old @ (probe @ old))
        probe -= old @ (probe @ old)
        energy = float(np.sqrt(probe @ probe))
        probe /= energy or 1
    block[:, known:] = noise
    block[:, -1] = probe + 1e-4 * noise[:, -1] / np.sqrt(layers.size)
    return block, energy


@lru_cache(2)
def _noise(rows: int, columns: int) -> Floats:
    return np.random.default_rng(0).random((rows, columns), "f4") - 0.5


def _scales(energy: Floats, precision: type[np.floating[Any]]) -> tuple[Floats, Floats]:
    """Return the singular values S from their squares, and S^(-1/2). Both are zero where S is only rounding error."""
    real = energy > 100 * np.finfo(precision).eps * energy.max(initial=0)
    singular_values = np.sqrt(np.where(real, energy, 0))
    return singular_values, ratio(1, np.sqrt(singular_values)).astype(precision)


def _blocks(rows: Floats, size: int) -> Floats:
    return rows.reshape(-1, size, rows.shape[1])
