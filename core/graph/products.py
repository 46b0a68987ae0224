"""Multiplies a block of vectors by the symmetric adjacency matrices of some layers, straight from their edges.

No matrix is built, so the baseline is held only once, and one layer's image is the only scratch space.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from edgetide.core.graph import compiled
from edgetide.core.graph.arrays import Floats, Ints, ratio, scratch
from edgetide.core.graph.edges import Edges, ends

WELL_CONDITIONED = 0.01  # the least eigenvalue of a block's correlations at which float32 can whiten it
WHITENED_FROM = 2000  # rows; a QR decomposition of fewer is as fast


@dataclass(frozen=True)
class Layers:
    """The adjacency matrices of some layers, with `size` rows each.

    If only some nodes have a row, `row_of` maps each node to its row.
    """

    edges: Sequence[Edges]
    size: int
    row_of: Ints | None = None
    weights: Floats | None = None  # of a single layer's edges

    def times(self, block: Floats) -> Floats:
        """Return each layer's matrix times a block, as layers x rows x columns."""
        block = np.ascontiguousarray(block, np.float32)
        if not compiled.AVAILABLE:
            return np.stack([matrix @ block for matrix in self._matrices])
        images = scratch(len(self.edges) * block.size, np.float32).reshape(len(self.edges), *block.shape)
        compiled.sums.products(*self._buffers, block, block.size // self.size, images, bytearray())
        return images

    def summed_times(self, block: Floats) -> Floats:
        """Return the sum of the matrices times a block."""
        block = np.ascontiguousarray(block, np.float32)
        total = np.zeros(block.shape, np.float32)
        if compiled.AVAILABLE:
            compiled.sums.products(*self._buffers, block, block.size // self.size, total, bytearray())
            return total
        for matrix in self._matrices:
            total += matrix @ block
        return total

    def squared_times(self, block: Floats) -> Floats:
        """Return the sum of the squares of the matrices, which is the unfolding's Gram matrix, times a block."""
        block = np.ascontiguousarray(block, np.float32)
        total = np.zeros(block.shape, np.float32)
        if compiled.AVAILABLE:
            compiled.sums.products(*self._buffers, block, block.size // self.size, np.empty_like(block), total)
            return total
        for matrix in self._matrices:
            total += matrix @ (matrix @ block)
        return total

    @cached_property
    def _buffers(self) -> tuple[tuple[Edges, ...], Any, Any]:
        weights = b"" if self.weights is None else np.ascontiguousarray(self.weights, np.float32)
        row_of = b"" if self.row_of is None else np.ascontiguousarray(self.row_of, np.int32)
        return tuple(map(np.ascontiguousarray, self.edges)), weights, row_of

    @cached_property
    def _matrices(self) -> list[Any]:
        matrices = []
        for edges in self.edges:
            one, other = ((end if self.row_of is None else self.row_of[end]).astype(np.int32) for end in ends(edges))
            values = np.ones(len(edges)) if self.weights is None else self.weights
            places = np.concatenate([one, other]), np.concatenate([other, one])
            matrices.append(sparse.coo_array((np.tile(values.astype("f4"), 2), places), shape=(self.size, self.size)))
        return matrices


def orthonormal(block: Floats) -> Floats:
    """Return an orthonormal basis of a block's columns. Whitening a tall block costs a fraction of its QR."""
    if len(block) >= WHITENED_FROM:
        products = (block.T @ block).astype(float)
        scale = ratio(1, np.sqrt(products.diagonal()))
        correlations = products * scale * scale[:, None]
        if np.isfinite(products).all() and np.linalg.eigvalsh(correlations)[0] > WELL_CONDITIONED:
            whitening = np.linalg.inv(np.linalg.cholesky(correlations)).T * scale[:, None]
            whitened: Floats = block @ whitening.astype(block.dtype)
            return whitened
    factors, reflectors, _, _ = lapack.sgeqrf(block)
    basis: Floats = lapack.sorgqr(factors, reflectors, overwrite_a=True)[0]
    return basis
