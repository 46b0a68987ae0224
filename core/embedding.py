"""Unfolded adjacency spectral embedding (UASE) of a sequence of layers.

The layers A(1) ... A(n) stand side by side as one wide matrix with the truncated SVD U S V'. The right embedding
R = V S^(1/2) = A' U S^(-1/2) has one block of rows for each layer, all in one coordinate system, so that a node's rows
at two times can be subtracted. Reference: Jones and Rubin-Delanchy, as used in section 2.2 of Zhu's paper.

The embedding keeps the directions that dominate the whole sequence. A change outside them is not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from edgetide.core.arrays import Floats, Ints, ratio
from edgetide.core.edges import Edges, ends

Unfolding = Any  # a scipy sparse array: the layers' adjacency matrices one below the other, that is A'

DENSE_UP_TO = 1500  # nodes; `embed` decomposes the dense Gram matrix
EXACT_UP_TO = 128  # nodes; `refine` gains nothing by iterating
SPARE = 4  # directions followed beyond the dimension, so that one can overtake another
TOLERANCE = 0.03  # largest relative residual |A A' u - s^2 u| / s^2, as a root mean square over the directions
MAX_STEPS = 30


@dataclass(frozen=True)
class Embedding:
    right: Floats  # layers x nodes x dimension; R in the paper
    singular_values: Floats
    basis: Floats  # nodes x directions; where `refine` starts from for the next window


def unfold(layers: Sequence[Edges], size: int, number: Ints | None = None) -> Unfolding:
    """Stack the layers' symmetric adjacency matrices. `number` maps each node to its row, when not all have one."""
    one, other = (end.astype(np.int32) if number is None else number[end] for end in ends(np.concatenate(layers)))
    first_rows = np.arange(len(layers), dtype=np.int32) * size
    offset = np.repeat(first_rows, [len(layer) for layer in layers])
    rows, columns = np.concatenate([offset + one, offset + other]), np.concatenate([other, one])
    return sparse.coo_array((np.ones(len(rows), np.float32), (rows, columns)), shape=(len(layers) * size, size))


def embed(unfolding: Unfolding, dim: int) -> Embedding:
    """Compute the exact embedding. Directions beyond the rank get zero coordinates.

    >>> from edgetide.core.edges import pack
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
        gram = LinearOperator((size, size), matvec=lambda x: stacked.T @ (stacked @ x), dtype=np.float64)
        energy, basis = eigsh(gram, count, v0=np.random.default_rng(0).normal(size=size))
    order = np.argsort(-energy, kind="stable")[:count]
    basis = basis[:, order]
    singular_values, scale = _scales(energy[order][:dim], np.float64)
    return Embedding(_blocks(stacked @ (basis[:, :dim] * scale), size), singular_values, basis)


def refine(unfolding: Unfolding, dim: int, start: Floats, newest: Unfolding) -> Embedding:
    """Compute the embedding by block iteration in float32, starting from the `basis` of an overlapping sequence.

    It stops on a small residual, which bounds the energy missed. Where singular values nearly tie at the cut, it may
    keep other directions than `embed` does, which are equally good. `newest` is the layer that `start` has not seen.
    """
    size = unfolding.shape[1]
    if size <= max(EXACT_UP_TO, 2 * (dim + SPARE)):
        return embed(unfolding, dim)
    pushed = _starting_block(start, dim + SPARE, newest)
    for _ in range(MAX_STEPS):
        basis = linalg.qr(pushed, mode="economic", check_finite=False)[0]
        images = unfolding @ basis
        pushed = unfolding.T @ images
        energy, rotation = np.linalg.eigh(basis.T.astype(np.float64) @ pushed)
        energy, rotation = energy[::-1], rotation[:, ::-1].astype(np.float32)
        pushed = pushed @ rotation
        singular_values, scale = _scales(energy[:dim], np.float32)
        residual = np.linalg.norm(pushed[:, :dim] - basis @ (rotation[:, :dim] * energy[:dim].astype("f4")), axis=0)
        if np.sqrt(np.mean(ratio(residual, singular_values**2) ** 2)) <= TOLERANCE:
            break
    return Embedding(_blocks(images @ (rotation[:, :dim] * scale), size), singular_values, pushed)


def _starting_block(start: Floats, count: int, newest: Unfolding) -> Floats:
    """Return the old directions moved towards the newest layer, followed by that layer's strongest direction.

    Without that last direction, iteration would never reach a burst among nodes that the old ones do not touch.
    """
    size, known = len(start), min(start.shape[1], count - 1)
    old, fresh = start[:, :known].astype(np.float32), np.random.default_rng(0).random((size, count - known), "f4") - 0.5
    old += newest @ (newest @ ratio(old, np.linalg.norm(old, axis=0)))
    probe = fresh[:, -1]
    for _ in range(6):
        probe = newest @ probe
        probe = ratio(probe, np.abs(probe).max())
    fresh[:, -1] = probe + 1e-4 * fresh[:, -1]
    return np.hstack([old, fresh])


def _scales(energy: Floats, precision: type[np.floating[Any]]) -> tuple[Floats, Floats]:
    """Return the singular values S from their squares, and S^(-1/2). Both are zero where S is only rounding error."""
    real = energy > 100 * np.finfo(precision).eps * energy.max(initial=0)
    singular_values = np.sqrt(np.where(real, energy, 0))
    return singular_values, ratio(1, np.sqrt(singular_values)).astype(precision)


def _blocks(rows: Floats, size: int) -> Floats:
    return rows.reshape(-1, size, rows.shape[1])
