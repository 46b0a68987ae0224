"""The headline of a target in which `analyze` found merges.

The paper's merge test compares centres in the embedding, and one vertex that scans pulls centres together too. So the
headline tells of the strongest merge only if no single vertex accounts for more new edges than it does.
"""

from collections.abc import Sequence

import numpy as np

from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import degrees, touching
from edgetide.core.graph.transition import Transition
from edgetide.monitor.detection.measure import plain_number
from edgetide.monitor.detection.paper_method import community_figure, edges_among
from edgetide.monitor.stream.vertices import Directory

STANDS_OUT = 6.0  # standard deviations of a Poisson count; among thousands of vertices, chance reaches about five


def merge_summary(
    merges: Sequence[tuple[int, ...]], labels: Ints, names: list[str], layers: list[Transition], directory: Directory
) -> str:
    """Return the headline of these merges, the strongest first. `labels` gives the community of each node.

    `layers` holds the baseline's transitions, followed by the target's.
    """
    formed = np.array([degrees(layer.formation, len(labels)) for layer in layers])
    usual = formed[:-1].mean(axis=0)
    scores = (formed[-1] - usual) / np.sqrt(np.maximum(usual, formed[:-1].var(axis=0)) + 1)
    node = int(scores.argmax())
    if scores[node] > STANDS_OUT:
        others = [layer.formation[~touching(layer.formation, node)] for layer in layers]
        mixing = np.array([[edges_among(edges, labels, groups)[0] for edges in others] for groups in merges])
        if formed[-1, node] - usual[node] > (mixing[:, -1] - mixing[:, :-1].mean(axis=1)).max():
            figures = f"{plain_number(formed[-1, node])} new edges; about {plain_number(usual[node])} is usual"
            return f"{directory.shown(node)} formed {figures}"
    movement, (*before, seen) = community_figure("merge", merges[0], layers, labels)
    who, usually = " and ".join(names[label] for label in merges[0]), movement.usually(float(np.mean(before)), None)
    return f"Groups {who} {movement.with_edges(seen)}; {usually}" + f" ({len(merges)} merges in all)" * (
        len(merges) > 1
    )
