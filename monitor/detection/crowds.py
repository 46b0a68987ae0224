"""Crowds: many vertices that rise in one measure in the same window, each too faintly to be found alone.

A family's crowd is a series of the whole network, which is judged like any other. Its figure adds up the squares of
how far the vertices rose beyond FAINT standard deviations, without the highest, since one vertex is no crowd. If a
crowd is strong enough to page, its members become findings, with the crowd's strength.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.monitor.detection.bank import Scored
from edgetide.monitor.detection.change import YOUNG
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.measure import Values, counts

FAINT, CLEAR, MOST = 2.0, 2.7, 5.0  # standard deviations: from which a vertex adds, is a member, and adds no more
LIKE = 0.53  # a member also rose by this share of what the highest few did, and by a third of the highest
LEAST_DEVIATION = 0.3  # in units of noise, for a series that has hardly ever changed
GROWN = 2 * YOUNG  # values that a series needs before it counts
LEAST_MEMBERS, MOST_MEMBERS = 3, 100


def observe(scored: Scored) -> dict[Family, Values]:
    """Return the crowd of each family that has crowds."""
    found = {}
    for family in scored.batch.families:
        if family.scope == "node" and family.measure.has_crowds:
            series, rises = _rises(scored, family)
            if (scored.batch.past.seen[series] <= GROWN).all():  # a crowd would learn that it is always zero
                continue
            excess = (np.clip(rises, FAINT, MOST) - FAINT) ** 2
            excess = excess.sum(keepdims=True) - excess.max()
            found[Family(family.measure, "network", family.role)] = counts(np.zeros(1, np.int64), excess.clip(1e-6))
    return found


def members(scored: Scored, crowd: Family) -> Ints:
    """Return the series that make up a crowd, the highest first."""
    series, rises = _rises(scored, Family.of(crowd.measure, "node", crowd.role))
    top = largest(rises, MOST_MEMBERS)
    top = top[rises[top] > max(CLEAR, LIKE * rises[top[:LEAST_MEMBERS]].mean(), rises.max() / LEAST_MEMBERS)]
    return series[top] if len(top) >= LEAST_MEMBERS else top[:0]


def _rises(scored: Scored, family: Family) -> tuple[Ints, Floats]:
    """Return a family's series, and their changes in standard deviations. Young series have none.

    Nor has a figure of one edge, since a single vertex that pauses takes an edge from each of its partners.
    """
    batch, past = scored.batch, scored.batch.past
    start, size = (int(each[batch.families.index(family)]) for each in (batch.starts, batch.sizes))
    own = slice(start, start + size)
    is_counted = (past.seen[own] > GROWN) & (batch.figure[own] > np.maximum(batch.usual[own], 1))
    deviation = np.sqrt(past.variance[0, own] + LEAST_DEVIATION**2)
    return np.arange(start, start + size), scored.changes.change[own] / deviation * is_counted
