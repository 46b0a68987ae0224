"""Chooses what the drawn graphs show: the whole network, its communities, or the neighbourhood of a vertex."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.core.graph.edges import Edges, degrees, ends
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.history.entries import IncidentEntry
from edgetide.monitor.network import Network
from edgetide.monitor.page.partners import LISTED
from edgetide.monitor.page.profiles import Profile
from edgetide.monitor.stream.vertices import Directory
from edgetide.monitor.telling.edge_figures import LOSSES
from edgetide.monitor.telling.pictures import UNGROUPED

MOST_VERTICES, MOST_EDGES = 50, 120  # of one drawing; with more, the labels cannot be read
EDGES_PER_COMMUNITY = 3  # nearly any two communities have some edge, and all would hide the few that matter


class Line(NamedTuple):
    src: str
    dst: str
    volume: float
    change: str = "usual"


@dataclass(frozen=True)
class Graph:
    lines: list[Line]
    culprits: list[str] = field(default_factory=list)
    caption: str = ""


@dataclass(frozen=True)
class NetworkGraphs:
    """A network in a usual window. A large one has a graph of its communities, and one of the inside of each."""

    whole: Graph
    inside: dict[str, Graph] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)  # of the communities
    homes: dict[str, str] = field(default_factory=dict)  # the community of each vertex that an incident has named


@dataclass(frozen=True)
class Usual:
    """A copy of what a network's graphs are made from, so that they can be made while windows are judged."""

    directory: Directory
    pairs: Edges
    volume: Floats
    labels: Ints  # of the nodes, as places in `communities`
    communities: list[str]

    @classmethod
    def of(cls, network: Network) -> "Usual":
        """No window may be judged meanwhile."""
        labels, names = network.facts.communities()
        return cls(network.facts.directory, *network.facts.usual_volumes(), labels.copy(), list(names))


def of_incident(entry: IncidentEntry) -> Graph:
    """An incident that an earlier version stored has example edges, but no figures for them."""
    changes = {"formation": "new", "dissolution": "missing", "volume": "more"}
    examples = entry.explanation.edges if entry.explanation else []
    lines = [Line(each.src, each.dst, _short(each.volume or each.usual_volume), each.change) for each in entry.evidence]
    lines = lines or [Line(each.src, each.dst, 1, changes[each.channel]) for each in examples]
    return Graph(lines, [each.id for each in entry.strongest.vertices])


def of_vertex(profile: Profile) -> Graph:
    lines = {}
    for side in profile.sides:
        kinds = {"usual": side.partners.usual, "missing": side.partners.lost, "new": side.partners.new}
        for change, partner in ((change, each) for change, listed in kinds.items() for each in listed[:LISTED]):
            pair = (partner.id, profile.id) if side.role == "receiver" else (profile.id, partner.id)
            lines[pair] = Line(*pair, _short(partner.volume), change)
    return Graph(list(lines.values()), [profile.id])


def of_network(usual: Usual, incidents: Sequence[IncidentEntry]) -> NetworkGraphs:
    directory, roles, (one, other) = usual.directory, 1 + usual.directory.directed, ends(usual.pairs)
    src, dst = (np.where(one % roles == 0, *order) // roles for order in ((one, other), (other, one)))
    volume = _before_incidents(src, dst, usual, incidents)
    kept = volume > 0
    pairs, src, dst, volume = usual.pairs[kept], src[kept], dst[kept], volume[kept]
    busy = degrees(pairs, roles * len(directory.ids), volume).reshape(-1, roles)

    def of_edges(edges: Ints, what: str) -> Graph:
        drawn = edges[_readable(src[edges], dst[edges], volume[edges])].tolist()
        lines = [Line(*directory.ends(int(pairs[k])), _short(volume[k])) for k in drawn]
        return Graph(lines, caption=_caption(what, len(drawn), len(edges)))

    by_node, communities = usual.labels, usual.communities
    if np.count_nonzero(busy.sum(axis=1)) <= MOST_VERTICES or len(communities) < 2:
        return NetworkGraphs(of_edges(np.arange(len(pairs)), "The network in a usual window"))
    labels = by_node.reshape(-1, roles)[np.arange(len(busy)), busy.argmax(axis=1)]
    names, labels = [*communities, UNGROUPED], np.where(labels == UNPLACED, len(communities), labels)
    used, sizes = np.unique(labels[busy.any(axis=1)], return_counts=True)
    groups = np.stack([labels[src], labels[dst]])
    ids = sorted({each.id for entry in incidents for each in (*entry.page.vertices, *entry.strongest.vertices)})
    numbers = pc.index_in(pa.array(ids, pa.string()), directory.ids).to_pylist()
    return NetworkGraphs(
        whole=_between(groups if directory.directed else np.sort(groups, axis=0), volume, names),
        inside={
            names[label]: of_edges(np.flatnonzero((groups == label).any(axis=0)), f"Community {names[label]}")
            for label in used.tolist()
        },
        sizes={names[label]: size for label, size in zip(used.tolist(), sizes.tolist(), strict=True)},
        homes={key: names[labels[number]] for key, number in zip(ids, numbers, strict=True) if number is not None},
    )


def _before_incidents(src: Ints, dst: Ints, usual: Usual, incidents: Sequence[IncidentEntry]) -> Floats:
    """Return the usual volumes, without the rises of incidents. One that lasted was learned, but is not what is usual.

    A rise stays if somebody has marked its incident as expected or as a false alarm.
    """
    ids, volume = usual.directory.ids, usual.volume.copy()
    unwanted = (edge for each in incidents if not (each.expected or each.false_alarm) for edge in each.evidence)
    risen = [edge for edge in unwanted if edge.change not in ("usual", *LOSSES)]
    named = pc.index_in(pa.array([end for edge in risen for end in (edge.src, edge.dst)], pa.string()), ids).to_pylist()
    before: dict[tuple[int, int], float] = {}
    for edge, first, second in zip(risen, named[::2], named[1::2], strict=True):
        for pair in [(first, second)] if usual.directory.directed else [(first, second), (second, first)]:
            before.setdefault(pair, edge.usual_volume)
    known = [each for each in named if each is not None]
    for place in np.flatnonzero(np.isin(src, known) & np.isin(dst, known)).tolist():
        volume[place] = min(volume[place], before.get((src[place], dst[place]), np.inf))
    return volume


def _between(groups: Ints, volume: Floats, names: list[str]) -> Graph:
    pairs, places = np.unique(groups[0] * len(names) + groups[1], return_inverse=True)
    sums, (src, dst) = np.bincount(places, volume).astype(float), np.divmod(pairs, len(names))
    drawn = _readable(src, dst, sums, most_vertices=len(names))[: EDGES_PER_COMMUNITY * len(names)]
    lines = [Line(names[src[k]], names[dst[k]], _short(sums[k])) for k in drawn]
    return Graph(lines, caption=_caption("The communities in a usual window", len(drawn), len(pairs)))


def _readable(src: Ints, dst: Ints, volume: Floats, most_vertices: int = MOST_VERTICES) -> list[int]:
    """Choose the heaviest edges that fit in a drawing. First each vertex gets its heaviest, so that none floats."""
    heavy, vertices, chosen = largest(volume, 20 * MOST_EDGES), set[int](), {}
    rows = list(zip(heavy.tolist(), src[heavy].tolist(), dst[heavy].tolist(), strict=True))
    for edge, *pair in rows:
        if len(vertices) < len(vertices.union(pair)) <= most_vertices:
            vertices.update(pair)
            chosen[edge] = True
    chosen |= {edge: True for edge, *pair in rows if vertices.issuperset(pair)}
    return list(chosen)[:MOST_EDGES]


def _caption(what: str, drawn: int, known: int) -> str:
    return f"{what}, with the {drawn:,} heaviest of its {known:,} edges." if drawn < known else f"{what}."


def _short(value: float) -> float:
    return float(f"{value:.3g}")
