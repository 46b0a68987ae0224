"""Tells the stragglers that are dated before a stream really began, such as long flows, from the stream itself."""

import numpy as np

from edgetide.core.graph.edges import Edges, ends

THIN = 20  # stragglers come at less than the stream's rate over this
FEW = 5  # windows of the stream; all the stragglers together have fewer edges than so many
LATEST_START = 500  # windows with data; a trickle that has gone on for longer is the stream, and a surge is an incident


def is_real_start(edges: Edges, usual: float, windows: int) -> bool:
    """Return whether a window's edges dwarf all before it, which was so many `windows` with the `usual` edges each.

    The busiest node's edges do not count, so that a scan of a quiet network is not taken for its start.
    """
    least = usual * max(THIN, windows / FEW)
    if not 0 < least < len(edges) or windows > LATEST_START:
        return False
    return bool(len(edges) - np.bincount(np.concatenate(ends(edges))).max() > least)
