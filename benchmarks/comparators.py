"""The paper's comparators. Each turns dense layers into layers x vertices x dimension, for the same empirical tests.

The paper does not say how it applied them. Here each embeds all layers at once, as UASE does.
"""

import numpy as np


def _by_magnitude(matrix):
    values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(values))
    return values[order], vectors[:, order]


def mase(layers, dims):
    """A basis V common to all layers' own leading eigenvectors; a layer's rows are V |V'AV|^(1/2)."""
    own = [_by_magnitude(layer)[1] for layer in layers]
    for dim in dims:
        joined = np.hstack([vectors[:, :dim] for vectors in own])
        basis = _by_magnitude(joined @ joined.T)[1][:, :dim]
        values, vectors = np.linalg.eigh(basis.T @ layers @ basis)
        yield basis @ (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.transpose(0, 2, 1)


def omni(layers, dims):
    """The spectral embedding of the omnibus matrix, whose block (s, t) is the mean of layers s and t.

    That matrix is (B J' + J B') / 2, with the layers stacked in B and identities in J, so a problem of twice the
    number of vertices gives its eigenvectors exactly.
    """
    count, size, _ = layers.shape
    mean = layers.mean(axis=0)
    centred = (layers - mean).reshape(-1, size)
    energy, rotation = np.linalg.eigh(centred.T @ centred)
    lengths = np.sqrt(np.maximum(energy, 1e-6))
    across = np.sqrt(count) / 2 * rotation * lengths
    values, vectors = _by_magnitude(np.block([[count * mean, across], [across.T, np.zeros_like(mean)]]))
    for dim in dims:
        scaled = vectors[:, :dim] * np.sqrt(np.abs(values[:dim]))
        yield scaled[:size] / count**0.5 + (centred @ (rotation / lengths @ scaled[size:])).reshape(count, size, dim)


def scan(layers, dims):
    """The locality statistic: the edges within each vertex's closed neighbourhood. It has no dimension."""
    locality = layers.sum(axis=2) + ((layers @ layers) * layers).sum(axis=2) / 2
    return [locality[..., None]] * len(dims)
