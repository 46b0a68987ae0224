"""Finding communities. The paper's method (section 4.1) is `joint_embedding` and then `cluster`.

`find_communities` and `spectral_communities` are additions, which normalise by degree and estimate how many there are.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, ratio
from edgetide.core.graph.edges import Edges, degrees, ends, summed
from edgetide.core.graph.products import Layers, orthonormal
from edgetide.core.threads import one_blas_thread

MAX_COMMUNITIES = 16
UNPLACED = -1  # the label of a node that is in no community
CLUSTER_SAMPLE = 4000  # rows that k-means is fitted on
SILHOUETTE_SAMPLE = 600
# Below any of these, the rows are taken to have no communities.
LEAST_SILHOUETTE, LEAST_VARIANCE, LEAST_MEMBERS = 0.35, 0.05, 5
ITERATIONS = 12


@dataclass(frozen=True)
class Graph:
    """A weighted graph in which to find communities."""

    edges: Edges
    weights: Floats
    size: int


def unit_rows(rows: Floats) -> Floats:
    """Scale rows to length one. A node with no event has a zero row, and keeps it."""
    lengths = np.sqrt(np.einsum("...i,...i->...", rows, rows))
    return rows * ratio(1, lengths * (lengths > 1e-9))[..., None].astype(rows.dtype)


def joint_embedding(channels: Iterable[Floats]) -> Floats:
    """Normalise each channel's rows, which removes degree, and set the channels side by side (J in the paper)."""
    normalised = [unit_rows(right) for right in channels]
    joint: Floats = np.concatenate(normalised, axis=-1) / len(normalised) ** 0.5
    return joint


def cluster(rows: Floats, count: int, restarts: int = 30) -> Ints:
    """Seeded k-means. Pass one layer of the joint embedding, or its mean over the baseline for the pooled partition."""
    from sklearn import config_context  # slow to import, and many commands never get here
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    sample = _spread(rows, CLUSTER_SAMPLE)
    if min(count, len(sample)) < 2:
        return np.zeros(len(rows), np.int64)
    with (
        one_blas_thread(),
        warnings.catch_warnings(category=ConvergenceWarning, action="ignore"),  # repeated rows
        config_context(assume_finite=True, skip_parameter_validation=True),
    ):
        model = KMeans(min(count, len(sample)), n_init=restarts, random_state=0).fit(sample)
        return np.unique(model.predict(rows), return_inverse=True)[1]


def clearest_count(rows: Floats, most: int) -> int:
    """Return the number of clusters of some unit rows that has the best silhouette, or 1 if that is poor.

    Rows that all point nearly the same way are one community, whatever pattern their noise has.
    """
    from sklearn.metrics import silhouette_score

    sample, best = _spread(rows, SILHOUETTE_SAMPLE), (LEAST_SILHOUETTE, 1)
    for count in range(2, min(most, MAX_COMMUNITIES, len(sample) // LEAST_MEMBERS) + 1):
        labels = cluster(sample, count, restarts=2)
        if labels.any() and sample.var(axis=0).sum() > LEAST_VARIANCE:
            best = max(best, (float(silhouette_score(sample, labels)), count))
    return best[1]


def find_communities(layers: Sequence[Edges], size: int, count: int | None = None) -> Ints:
    """Find communities in the sum of some layers. When their number is estimated, each pair counts only once."""
    one, other = (end.astype(np.int32) for end in ends(np.concatenate(layers)))
    edges, repeats = summed(one, other, np.ones(len(one), np.float32), size)
    return spectral_communities(Graph(edges, np.sqrt(repeats), size), count)


def spectral_communities(graph: Graph, count: int | None = None) -> Ints:
    """Cluster the degree-normalised spectral embedding of a graph. Unless given, the number of clusters is estimated.

    Hubs claim the leading directions of an unnormalised embedding, so this holds up where the paper's does not. The
    estimate is the best-separated partition, among no more groups than there are directions that replicate.
    """
    labels, active = np.full(graph.size, UNPLACED), degrees(graph.edges, graph.size) > 0
    most = count or _replicating_directions(graph)
    if most < 2 or not active.any():
        labels[active] = 0
        return labels
    directions = _leading_directions(_normalised(graph.edges, graph.weights, graph.size), most)[active]
    candidates = {2, *range(max(2, most // 2), most + 1)}
    best = count or max(sorted(candidates), key=lambda groups: _separation(directions, groups))
    labels[active] = cluster(unit_rows(directions[:, :best]), best, restarts=3)
    return labels


def match_labels(old: Ints, new: Ints) -> dict[int, int]:
    """Pair new communities with the old ones that they overlap most, as new label to old label."""
    from scipy.optimize import linear_sum_assignment

    both = (old != UNPLACED) & (new != UNPLACED)
    overlap = np.zeros((new.max(initial=0) + 1, old.max(initial=0) + 1))
    np.add.at(overlap, (new[both], old[both]), 1)
    return {int(a): int(b) for a, b in zip(*linear_sum_assignment(-overlap), strict=True) if overlap[a, b]}


def _replicating_directions(graph: Graph) -> int:
    """Estimate the number of communities by cross-validation.

    Directions are fitted on most of the pairs. One counts if the held-out pairs confirm it by five standard errors.
    """
    held_out = np.random.default_rng(0).random(len(graph.edges)) < 0.2
    if held_out.sum() < 8:
        return 1
    matrix = _normalised(graph.edges[~held_out], graph.weights[~held_out], graph.size)
    directions = _leading_directions(matrix, MAX_COMMUNITIES)
    signs = np.sign(np.einsum("ij,ij->j", directions, matrix.times(directions)[0]))
    tested = _spread(np.flatnonzero(held_out), 100_000)
    (one, other), votes = ends(graph.edges[tested]), np.full(len(tested), 1 / len(tested))
    rows = unit_rows(directions)
    agreement = rows[one] * rows[other] * signs
    by_chance = (votes @ (rows[one] + rows[other]) / 2) ** 2 * signs  # if partners were drawn at random
    error = np.maximum(rows[np.r_[one, other]].var(axis=0), agreement.std(axis=0) / 2) * np.sqrt(votes @ votes)
    scores = ratio(votes @ agreement - by_chance, error)
    return int(np.flatnonzero(scores > 5).max(initial=0)) + 1


def _normalised(edges: Edges, weights: Floats, size: int) -> Layers:
    strength = degrees(edges, size, weights)
    scale = ratio(1, np.sqrt(strength + 0.25 * strength.sum() / max(1, np.count_nonzero(strength))))
    one, other = ends(edges)
    return Layers([edges], size, weights=(weights * scale[one] * scale[other]).astype(np.float32))


def _leading_directions(matrix: Layers, count: int) -> Floats:
    """Return eigenvectors by falling absolute eigenvalue. Groups that talk across, not within, have negative ones."""
    size = matrix.size
    basis = np.random.default_rng(0).random((size, min(size, count + 4)), np.float32) - 0.5
    for _ in range(ITERATIONS // 2):
        basis = orthonormal(matrix.squared_times(basis))
    values, rotation = np.linalg.eigh(basis.T @ matrix.times(basis)[0])
    directions: Floats = basis @ rotation[:, np.argsort(-np.abs(values))[:count]]
    return directions


def _separation(directions: Floats, count: int) -> float:
    from sklearn.metrics import silhouette_score

    rows = unit_rows(_spread(directions, SILHOUETTE_SAMPLE)[:, :count])
    labels = cluster(rows, count, restarts=2)
    everything = unit_rows(_spread(directions, SILHOUETTE_SAMPLE))
    return float(silhouette_score(everything, labels)) if 0 < labels.max() < len(rows) - 1 else -1.0


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    """Return a sample of at most `most` rows, which is the same each time."""
    return rows if len(rows) <= most else rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]
