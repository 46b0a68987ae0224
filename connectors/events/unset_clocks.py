"""Tells the events of a device whose clock was never set from those of a recording whose times count from zero.

Such a device counts its uptime from 1970. Its events stand out because the same input also has events from this
century, and next to none from the decades between.
"""

from edgetide.core.graph.arrays import Floats, Ints, Mask

DAY = 86400
UNSET_FROM, UNSET_UNTIL = -DAY, 5 * 365 * DAY  # a time zone can put the start of 1970 on the day before
THIS_CENTURY = 946_684_800


def unset_among(times: Floats, counts: Ints, quorum: int) -> Mask:
    """Return which times come from an unset clock. Each time stands for as many rows as `counts` says.

    If fewer than `quorum` rows are from this century, or under one in a thousand, then those are the wrong ones, and no
    time is reported.

    >>> import numpy as np
    >>> unset_among(np.array([5.0, 1.7e9]), np.array([900, 100]), quorum=8)
    array([ True, False])
    """
    is_early, modern = (times >= UNSET_FROM) & (times < UNSET_UNTIL), counts[times >= THIS_CENTURY].sum()
    early = counts[is_early].sum()
    is_history = 100 * (counts.sum() - early - modern) > early  # the years before 1970 or after it have events too
    return is_early & (modern >= quorum and 1000 * modern >= early and not is_history)
