"""Scores each new pair by how it differs from the period's other new pairs, as a sum of surprises in nats."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.monitor.questions.digest.survey import Survey, joined_codes
from edgetide.monitor.settings import Settings

BULK = 0.95  # a quantile; beyond it a rank says little, so the size of a figure counts too
DOUBT = 2  # a vertex's mean score is taken as if it had this many more pairs of average score


@dataclass(frozen=True)
class Novelty:
    """The new pairs and their scores. Without direction each is here twice, with either end as its sender."""

    pair: Ints
    src: Ints
    dst: Ints
    score: Floats


def novelty_of(survey: Survey, settings: Settings) -> Novelty:
    pairs, past = survey.pairs, survey.past
    pair: Ints = np.flatnonzero(pairs.is_new)
    src, dst = pairs.src[pair], pairs.dst[pair]
    if not len(pair):
        return Novelty(pair, src, dst, np.empty(0))
    types, windows = pairs.type[pair], pairs.windows[pair]
    type_share = np.bincount(types) / len(pair)
    score = _outlying(windows.astype(float)) + _outlying(pairs.weight[pair] / windows, types)
    if not settings.directed:
        pair, types, score = np.tile(pair, 2), np.tile(types, 2), np.tile(score, 2)
        src, dst = np.r_[src, dst], np.r_[dst, src]

    odd_type = -np.log((past.sent_of(src, types) + type_share[types]) / (past.sent[src] + 1))
    score += np.minimum(odd_type, rank_surprise(odd_type))  # where odd types are common, they are no surprise

    # Roughly the number of windows in which each vertex was seen.
    standing = np.minimum(past.rows, (survey.start - survey.since) / settings.length.seconds)
    made, met = (np.bincount(end, minlength=len(standing)) for end in (src, dst))
    score += _outlying(standing[dst] / (past.senders + met)[dst])  # a receiver that has long had few partners
    settled = np.log1p(standing[src] / (past.sent + made)[src])  # a sender that seldom makes a new pair
    score += settled - np.median(settled)
    return Novelty(pair, src, dst, score - np.maximum(_usual_excess(score, src), _usual_excess(score, dst)))


def rank_surprise(values: Floats, groups: Ints | None = None) -> Floats:
    """Return minus the logarithm of the share of the values, or of those of its group, that are at least as large.

    >>> np.exp(-rank_surprise(np.array([1.0, 1, 2, 9]))).round(2).tolist()
    [1.0, 1.0, 0.5, 0.25]
    """
    groups = np.zeros(len(values), np.int32) if groups is None else groups
    _, inverse, counts = np.unique(
        joined_codes(groups, np.unique(values, return_inverse=True)[1]), return_inverse=True, return_counts=True
    )
    sizes, smaller = np.bincount(groups), (np.cumsum(counts) - counts)[inverse]
    surprise: Floats = np.log(sizes[groups] / (np.cumsum(sizes)[groups] - smaller))
    return surprise


def _outlying(values: Floats, groups: Ints | None = None) -> Floats:
    """Return the surprise of each value. A high rank counts only if the value is also well above the median."""
    median, bulk = (each or values.mean() or 1.0 for each in np.quantile(values, [0.5, BULK]))
    ranked = np.minimum(rank_surprise(values, groups), 2 * np.log(np.maximum(values / median, 1)))
    surprise: Floats = ranked + np.log(np.maximum(values / bulk, 1))
    return surprise


def _usual_excess(score: Floats, vertices: Ints) -> Floats:
    """For each pair, return how far the other new pairs of its vertex score above the mean.

    This is subtracted, so that a vertex whose new pairs are all odd, such as a help desk, does not fill the list.
    """
    excess = score - score.mean()
    others = np.bincount(vertices, excess)[vertices] - excess
    usual: Floats = np.maximum(others / (np.bincount(vertices)[vertices] - 1 + DOUBT), 0)
    return usual
