"""The paper's formulas, written densely and slowly, sharing no code with the product."""

from itertools import combinations

import numpy as np


def snapshots(seed, size=24, count=12, form=0.15, dissolve=0.4):
    rng = np.random.default_rng(seed)
    state, found = np.triu(rng.random((size, size)) < 0.25, 1), []
    for _ in range(count):
        draw = rng.random((size, size))
        state = np.triu(np.where(state, draw > dissolve, draw < form), 1)
        found.append((state | state.T).astype(int))
    return found


def channels(matrices):
    steps = range(1, len(matrices))
    return {
        "formation": [(1 - matrices[t - 1]) * matrices[t] for t in steps],
        "dissolution": [matrices[t - 1] * (1 - matrices[t]) for t in steps],
    }


def uase(layers, dim):
    _, values, right = np.linalg.svd(np.hstack(layers).astype(float), full_matrices=False)
    return np.split(right[:dim].T * np.sqrt(values[:dim]), len(layers))


def network(embeddings):
    return lambda a, b: max(np.linalg.norm(r[b] - r[a]) / np.sqrt(len(r[a])) for r in embeddings)


def vertex(embeddings):
    return lambda a, b: np.max([np.linalg.norm(r[b] - r[a], axis=1) for r in embeddings], axis=0)


def outcome(statistic, baseline, target):
    """The mean statistic and its p-value; a vertex statistic is ranked in a reference pooled over vertices."""
    mean = np.mean([statistic(b, target) for b in baseline], axis=0)
    reference = np.ravel([statistic(a, b) for a, b in combinations(baseline, 2)])
    p_values = [(1 + np.sum(reference >= value)) / (1 + len(reference)) for value in np.ravel(mean)]
    return mean, np.reshape(p_values, np.shape(mean))


def joint(embeddings):
    def unit(row):
        return row / np.linalg.norm(row) if np.linalg.norm(row) > 1e-9 else 0 * row

    times, nodes = range(len(embeddings[0])), range(len(embeddings[0][0]))
    return np.array([[np.hstack([unit(r[t][i]) for r in embeddings]) / np.sqrt(2) for i in nodes] for t in times])


def shift(rows, members):
    return lambda a, b: np.linalg.norm(rows[b][members].mean(axis=0) - rows[a][members].mean(axis=0))


def merge(rows, groups):
    def spread(t):
        middles = np.array([rows[t][members].mean(axis=0) for members in groups])
        return np.sqrt(np.mean([np.sum((c - middles.mean(axis=0)) ** 2) for c in middles]))

    return lambda a, b: spread(a) - spread(b)


def best_split(moves):
    count, best = len(moves), 0.0
    for size in range(1, count):
        for part in combinations(range(count), size):
            gap = moves[list(part)].mean(axis=0) - np.delete(moves, part, axis=0).mean(axis=0)
            best = max(best, np.sqrt(size * (count - size)) / count * np.linalg.norm(gap))
    return best


def keys(matrix):
    one, other = np.nonzero(np.triu(matrix, 1))
    return one.astype(np.int64) * 2**32 + other
