"""The figures behind an incident's pictures: its chart, a map of the embedding, and the edges between groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.core.graph.edges import Edges, at_any_node, ends
from edgetide.core.graph.transition import Channel, Transition
from edgetide.core.paper.communities import unit_rows
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.records import rounded
from edgetide.monitor.stream.vertices import Directory

SCALE = 240  # the map reaches this far from its middle, in whole units
DOTS, MOVES, GROUPS = 400, 12, 10  # the most that are drawn
UNGROUPED = "(none)"
Point = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Course:
    """A finding's figure in the windows up to its own."""

    measure: str
    of: list[str]  # the vertex or the pair that was measured
    values: list[float | None]  # by window; the last is the finding's own
    evidence: int  # how many of the last windows gave the evidence
    usual: float | None


@dataclass(frozen=True)
class Disc:
    """A community on the map, with the places of some of its members."""

    name: str
    size: int
    centre: Point
    radius: int
    dots: list[Point]


@dataclass(frozen=True)
class Move:
    id: str
    usual: Point
    present: Point
    channel: Channel


@dataclass(frozen=True)
class NetworkMap:
    discs: list[Disc]
    moves: list[Move] = field(default_factory=list)


@dataclass(frozen=True)
class GroupEdges:
    """The edges of one channel between each two groups, or their volume, as square tables."""

    channel: Channel
    groups: list[str]
    seen: list[list[float]]
    expected: list[list[float]]


def incident_map(
    nodes: list[int], window: Observation, layout: Layout, names: list[str], directory: Directory
) -> NetworkMap:
    """Draw the first two principal components of the embedding of formation.

    A node's usual place is its direction in the baseline. Its present place is the direction of its row in this window.
    """
    directions, embedded = layout.directions["formation"], layout.embedded
    placed = np.flatnonzero(directions.any(axis=1))
    if len(placed) < 3 or directions.shape[1] < 2:
        return NetworkMap([])
    shown = placed[:: -(-len(placed) // DOTS)]
    middle = directions[shown].mean(axis=0)
    plane = np.linalg.svd(directions[shown] - middle, full_matrices=False)[2][:2].T
    plane /= max(np.abs((directions[shown] - middle) @ plane).max(), 1e-6) * 1.15

    def points(rows: Floats) -> Floats:
        on_map: Floats = np.clip((rows - middle) @ plane, -1, 1) * SCALE
        return on_map

    discs, labels = [], window.labels % (len(names) + 1)
    for label, name in enumerate([*names, UNGROUPED]):
        if len(dots := points(directions[shown[labels[shown] == label]])):
            centre, size = dots.mean(axis=0), int(at_any_node(labels == label, window.roles > 1).sum())
            radius = round(float(np.median(np.linalg.norm(dots - centre, axis=1))) * 1.5)
            discs.append(Disc(name, size, _point(centre), radius, list(map(_point, dots))))
    moves = []
    for node in (node for node in nodes[:MOVES] if directions[node].any()):
        now = unit_rows(embedded.right["formation"][-1, embedded.nodes.searchsorted(node)])
        usual, present = points(np.stack([directions[node], now if now.any() else directions[node]]))
        moves.append(Move(directory.id(node), _point(usual), _point(present), "formation"))
    return NetworkMap(discs, moves)


def group_edges(
    channel: Channel, transitions: Sequence[Transition], labels: Ints, names: list[str], involved: list[int]
) -> GroupEdges:
    """Return the last transition's edges between groups, beside their mean in the others.

    The table has the `involved` groups and the busiest others.
    """
    names = [*names, UNGROUPED]
    *earlier, seen = (_between_groups(getattr(each, channel), labels, len(names)) for each in transitions)
    usual = np.mean(earlier, axis=0)
    weight = (seen + usual).sum(axis=1)
    weight[involved] = np.inf
    kept = np.sort([label for label in largest(weight, GROUPS).tolist() if weight[label] > 0.5]).astype(int)
    seen_rows, usual_rows = ([list(map(rounded, row)) for row in table[np.ix_(kept, kept)]] for table in (seen, usual))
    return GroupEdges(channel=channel, groups=[names[label] for label in kept], seen=seen_rows, expected=usual_rows)


def _between_groups(edges: Edges, labels: Ints, count: int) -> Floats:
    """Count the edges between each two groups, in a symmetric table. The last group is that of the unplaced nodes."""
    one, other = (labels[end] % count for end in ends(edges))
    table = np.bincount(one * count + other, minlength=count**2).reshape(count, count)
    symmetric: Floats = (table + table.T - np.diag(table.diagonal())).astype(float)
    return symmetric


def _point(place: Floats) -> Point:
    return round(float(place[0])), round(float(place[1]))
