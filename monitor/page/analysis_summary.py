"""The headline of a target that `analyze` flagged for merges alone.

The paper's merge test compares centres in the embedding, and one vertex that scans pulls centres together too. So the
headline is taken from the edges: it names a merge only if its communities did mix, and not through one vertex.
"""

import numpy as np

from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import degrees, ends, nodes_per_vertex, touching
from edgetide.core.graph.transition import Transition
from edgetide.monitor.alerts.telling.sentences import plain_number
from edgetide.monitor.records import CommunityFinding
from edgetide.monitor.stream.vertices import Directory

STANDS_OUT = 6.0  # standard deviations of a Poisson count; among thousands of vertices, chance reaches about five


def merge_summary(
    merges: list[CommunityFinding], members: dict[str, list[str]], layers: list[Transition], directory: Directory
) -> str:
    """Return the headline. `layers` holds the baseline's transitions, followed by the target's."""
    roles, ids = nodes_per_vertex(directory.directed), directory.ids.to_pylist()
    formed = np.array([degrees(layer.formation, roles * len(ids)) for layer in layers])
    usual = formed[:-1].mean(axis=0)
    scores = (formed[-1] - usual) / np.sqrt(np.maximum(usual, formed[:-1].var(axis=0)) + 1)
    node = int(scores.argmax())
    own = formed[-1, node] - usual[node] if scores[node] > STANDS_OUT else 0
    community = {vertex: name for name, vertices in members.items() for vertex in vertices}
    labels = np.repeat([community.get(vertex, "") for vertex in ids], roles)
    counts = [_between(merge.communities, labels, layers, without=node if own else -1) for merge in merges]
    merge, (seen, expected) = max(zip(merges, counts, strict=True), key=lambda each: each[1][0] - each[1][1])
    if own > max(seen - expected, 0):
        figures = f"{plain_number(formed[-1, node])} new edges; about {plain_number(usual[node])} is usual"
        return f"{directory.shown(node)} formed {figures}"
    more = f" ({len(merges)} merges in all)" if len(merges) > 1 else ""
    if seen <= expected:
        return f"Groups {' and '.join(merge.communities)} drew together in the embedding, but did not mix more{more}"
    figures = f"{plain_number(seen)} new edges between them; about {plain_number(expected)} is usual"
    return f"Groups {' and '.join(merge.communities)} mixed: {figures}{more}"


def _between(communities: list[str], labels: Ints, layers: list[Transition], without: int) -> tuple[float, float]:
    """Return the new edges between some communities in the target and on average before, leaving out one node's."""
    counts = []
    for layer in layers:
        one, other = (labels[end] for end in ends(layer.formation[~touching(layer.formation, without)]))
        counts.append(np.count_nonzero((one != other) & np.isin(one, communities) & np.isin(other, communities)))
    return float(counts[-1]), float(np.mean(counts[:-1]))
