"""Crowds: many vertices that rise in one measure in the same window, each too faintly to be found alone.

A family's crowd is one series for the whole network, which is judged like any other. Its figure is a sum of squares, of
how far each vertex rose beyond FAINT standard deviations. The highest vertex is left out, so that one vertex cannot
make a crowd. If a crowd is strong enough to page, its members become findings.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.monitor.detection.bank import Scored
from edgetide.monitor.detection.change import YOUNG
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.measure import Values, counts

# In standard deviations: a vertex adds to the figure from FAINT, is a member from CLEAR, and is capped at MOST.
FAINT, CLEAR, MOST = 2.0, 2.7, 5.0
LIKE = 0.53  # a member must also have this share of the mean rise of the top three, and a third of the highest rise
LEAST_DEVIATION = 0.3  # in units of noise, for a series that has hardly ever changed
GROWN = 2 * YOUNG  # values that a series needs before it counts
LEAST_MEMBERS, MOST_MEMBERS = 3, 100


def observe(scored: Scored) -> dict[Family, Values]:
    """Return the crowd of each family that has crowds."""
    found = {}
    for family in scored.batch.families:
        if family.scope == "node" and family.measure.has_crowds:
            series, rises = _rises(scored, family)
            # No series counts yet, so the crowd would learn that it is always zero.
            if scored.batch.past.seen[series].max() <= GROWN:
                continue
            excess = (rises.clip(FAINT, MOST) - FAINT) ** 2
            excess = excess.sum(keepdims=True) - excess.max()
            crowd = Family(family.measure, "network", family.role)
            found[crowd] = counts(np.zeros(1, np.int64), excess.clip(1e-6), unit=family.measure.crowd_dispersion)
    return found


def members(scored: Scored, crowd: Family) -> Ints:
    """Return the series that make up a crowd, the highest first."""
    series, rises = _rises(scored, Family.of(crowd.measure, "node", crowd.role))
    top = largest(rises, MOST_MEMBERS)
    top = top[rises[top] > max(CLEAR, LIKE * rises[top[:LEAST_MEMBERS]].mean(), rises.max() / LEAST_MEMBERS)]
    return series.start + top if len(top) >= LEAST_MEMBERS else top[:0]


def _rises(scored: Scored, family: Family) -> tuple[slice, Floats]:
    """Return a family's series, and their changes in standard deviations.

    The change is zero for a young series. It is also zero for a figure of just one edge, since a single vertex that
    pauses takes one edge from each of its partners.
    """
    batch, past = scored.batch, scored.batch.past
    place = batch.families.index(family)
    own = slice(int(batch.starts[place]), int(batch.starts[place] + batch.sizes[place]))
    is_counted = (past.seen[own] > GROWN) & (batch.figure[own] > np.maximum(batch.usual[own], 1))
    deviation = np.sqrt(past.variance[0, own] + LEAST_DEVIATION**2)
    return own, scored.changes.change[own] / deviation * is_counted
