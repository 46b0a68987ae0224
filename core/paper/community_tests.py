"""The paper's community statistics on a fixed partition: centre shift, split, merge and reassignment (section 4.2).

They describe the geometry of the embedding, not its cause: a merge also shifts both centres.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, ratio
from edgetide.core.paper.communities import UNPLACED

Kind = Literal["shift", "split", "merge", "reassignment"]
BATCH = 2**17  # numbers held at once by `split_pairs`, so that they stay in the processor's cache


@dataclass(frozen=True)
class CommunityStatistic:
    kind: Kind
    communities: tuple[int, ...]
    pairs: Floats  # pairs[a, b] is the statistic from the baseline's layer a to layer b


def community_statistics(
    joint: Floats, labels: Ints, merges: Sequence[Sequence[int]] | None = None, count: int | None = None
) -> Iterator[CommunityStatistic]:
    """Yield every statistic from each of the first `count` layers to every layer.

    By default, each pair of communities is tested for a merge.
    """
    present = [int(label) for label in np.unique(labels[labels != UNPLACED])]
    middles = centres(joint, labels)
    for label in present:
        yield CommunityStatistic("shift", (label,), _apart(middles[:count, label], middles[:, label]))
        yield CommunityStatistic("split", (label,), split_pairs(joint[:, labels == label], count))
    for group in combinations(present, 2) if merges is None else merges:
        if set(group) <= set(present):
            spread = dispersion(middles[:, list(group)])
            yield CommunityStatistic("merge", tuple(group), spread[:count, None] - spread)


def centres(joint: Floats, labels: Ints) -> Floats:
    """Return the mean row of each community, as layers x communities x dimension."""
    members = labels == np.arange(labels.max(initial=UNPLACED) + 1)[:, None]
    return ratio(members, members.sum(axis=1, keepdims=True)).astype(joint.dtype) @ joint


def dispersion(middles: Floats) -> Floats:
    """Return, for each layer, the root mean square distance of some centres from their mean (D_G in the paper)."""
    spread: Floats = np.sqrt(middles.var(axis=-2).sum(axis=-1))
    return spread


def split_pairs(members: Floats, count: int | None = None) -> Floats:
    """Return one community's split statistic from each of the first `count` layers to every layer.

    `members` is layers x members x dimension.
    """
    pairs, step = np.zeros((len(members[:count]), len(members))), max(1, BATCH // members[0].size)
    first, second = np.triu_indices(len(pairs), 1, len(members))
    for start in range(0, len(first), step):
        a, b = first[start : start + step], second[start : start + step]
        pairs[a, b] = split_statistic(members[b] - members[a])
    pairs[:, : len(pairs)] += pairs[:, : len(pairs)].T.copy()
    return pairs


def split_statistic(moves: Floats) -> Floats:
    """Divide each batch of displacements in two by 2-means, and return the size-weighted gap between the means.

    All batches iterate together, each starting from a cut across its principal direction.

    >>> split_statistic(np.array([[[1.0], [1.0], [-1.0], [-1.0]]]))
    array([1.])
    """
    count = moves.shape[1]
    moves = moves - moves.mean(axis=1, keepdims=True)
    across = moves.transpose(0, 2, 1)
    gap = moves[np.arange(len(moves)), np.einsum("bij,bij->bi", moves, moves).argmax(axis=1)][..., None]
    for _ in range(8):
        gap = across @ (moves @ gap)
        gap = ratio(gap, np.abs(gap).max(axis=1, keepdims=True))
    side = moves @ gap > 0
    for _ in range(20):
        inside = side.sum(axis=1, keepdims=True).astype(moves.dtype)
        total = across @ side.astype(moves.dtype)
        one, other = ratio(total, inside), ratio(-total, count - inside)
        gap, before = one - other, side
        side = moves @ gap > ((one + other) * gap).sum(axis=1, keepdims=True) / 2
        if (side == before).all():
            break
    weighed: Floats = np.sqrt(inside * (count - inside))[:, 0, 0] / count * np.linalg.norm(gap[..., 0], axis=1)
    return weighed


def nearest_centre(rows: Floats, middles: Floats) -> Ints:
    """Return the community whose centre is nearest to each row. A zero row had no event, and is unplaced."""
    distances = np.where(middles.any(axis=1), _apart(rows, middles), np.inf)
    return np.where(rows.any(axis=1), distances.argmin(axis=1), UNPLACED)


def _apart(some: Floats, others: Floats) -> Floats:
    from scipy.spatial.distance import cdist  # slow to import, and a live monitor never gets here

    distances: Floats = cdist(some, others)
    return distances
