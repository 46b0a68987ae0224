"""An attribution in the words, figures and example edges that a person can act on."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgetide.core.arrays import Floats, Ints, largest
from edgetide.core.communities import UNPLACED, joint_embedding
from edgetide.core.community_tests import centres, community_statistics, nearest_centre
from edgetide.core.edges import Edges, ends, touching
from edgetide.core.pointwise import rank_targets
from edgetide.core.stationarity import benjamini_hochberg
from edgetide.core.transition import Channel
from edgetide.monitor.alerts.attribution import Attribution, Cause
from edgetide.monitor.alerts.verdict import as_p_value
from edgetide.monitor.evidence.base import Observation
from edgetide.monitor.evidence.embedding import sampled_joint
from edgetide.monitor.normal.baseline import LEVEL
from edgetide.monitor.normal.partition import merge_groups
from edgetide.monitor.records import CommunityFinding, ExampleEdge, Memory, TotalFinding, VertexFinding, rounded
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import Directory

EXAMPLES = 5  # edges in an alert; the page draws more
DRAWN_EDGES = 60
DRAWN_CULPRITS = 6
MAX_COMMUNITY_FINDINGS = 12


@dataclass(frozen=True)
class Explanation:
    summary: str
    channels: list[Channel]
    p_value: float
    vertices: list[VertexFinding]
    communities: list[CommunityFinding]
    totals: list[TotalFinding]
    edges: list[ExampleEdge]
    memory: Memory
    recent: dict[str, list[float]] = field(default_factory=dict)  # a vertex's counts in the baseline, and now
    members: dict[str, list[str]] = field(default_factory=dict)  # the busiest vertices of the communities involved

    def as_alert_fields(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name not in ("recent", "members")}
        return fields | {"kind": "anomaly", "edges": self.edges[:EXAMPLES]}


def explain(found: Attribution, window: Observation, directory: Directory, settings: Settings) -> Explanation:
    causes = sorted([*found.culprits.values(), *found.broad], key=lambda cause: -cause.strength)
    first_nodes = {directory.id(node): node for node in reversed(found.culprits)}
    culprits = {node: cause for node, cause in found.culprits.items() if node in first_nodes.values()}
    rates = window.baseline.rates(len(directory.ids), settings.directed)
    displacement = max(math.sqrt(2 * cause.surprise) for cause in causes)
    communities = _communities(found, window, directory, settings)[:MAX_COMMUNITY_FINDINGS]
    return Explanation(
        _sentence(causes[0], list(culprits), window, directory),
        found.channels,
        rounded(as_p_value(causes[0].strength)),
        [_vertex(node, cause, directory) for node, cause in culprits.items()],
        communities,
        [TotalFinding(**_figures(cause)) for cause in found.broad if not cause.subjects],
        _examples(found, window, directory),
        Memory(
            formation_rate=rounded(rates.formation),
            dissolution_rate=rounded(rates.dissolution),
            burn_in_windows=0 if found.channels == ["volume"] else rates.burn_in(displacement),
        ),
        {directory.id(node): _recent(node, cause, window) for node, cause in list(culprits.items())[:DRAWN_CULPRITS]},
        {name: _busiest(name, window, directory) for finding in communities for name in finding.communities},
    )


def plain_number(value: float) -> str:
    """
    >>> plain_number(41.0), plain_number(4.83), plain_number(0.0213), plain_number(12345.6)
    ('41', '4.8', '0.021', '12,346')
    """
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}" if value >= 0.001 else "0"


def _sentence(cause: Cause, culprits: list[int], window: Observation, directory: Directory) -> str:
    check, names = cause.reading.check, window.baseline.partition.names
    if check.kind:
        who = f"communit{'y' if len(cause.subjects) == 1 else 'ies'} " + " and ".join(names[k] for k in cause.subjects)
    elif len(cause.subjects) == 1 and directory.directed:
        who = f"{directory.shown(cause.subjects[0])}, as {directory.role(cause.subjects[0])},"
    else:
        who = " and ".join(map(directory.shown, cause.subjects)) or "the network"
    sentence = check.sentence.replace("edges", "edge", cause.observed == 1 and check.channel != "volume")
    sentence = sentence.replace("formed", "gained") if who.endswith("as receiver,") else sentence
    only = "only " * (cause.observed < cause.expected and check.channel != "volume")
    text = sentence.format(who=who, observed=only + plain_number(cause.observed))
    text += f"; about {plain_number(cause.expected)} is usual" if cause.expected >= 0.05 else "; none is usual"
    others = len(set(culprits) - set(cause.subjects if cause.names_nodes else ()))
    text = text if cause.names_nodes else text[0].upper() + text[1:]
    more = "more " * cause.names_nodes
    return f"{text} ({others} {more}{'vertex' if others == 1 else 'vertices'} named)" if others else text


def _figures(cause: Cause) -> dict[str, Any]:
    return {
        "channel": cause.channel,
        "test": cause.reading.check.name,
        "observed": float(f"{cause.observed:.7g}"),
        "expected": rounded(cause.expected),
        "p_value": rounded(as_p_value(cause.strength)),
    }


def _vertex(node: int, cause: Cause, directory: Directory) -> VertexFinding:
    vertex = directory.id(node)
    return VertexFinding(id=vertex, name=directory.names.get(vertex), role=directory.role(node), **_figures(cause))


def _recent(node: int, cause: Cause, window: Observation) -> list[float]:
    layers = window.baseline.layers
    if cause.channel == "volume":
        past = [float(layer.volume[node]) if node < len(layer.volume) else 0.0 for layer in layers]
        return [*past, float(window.node_volume[node])]
    transitions = [*window.baseline.transitions, window.transition]
    return [float(touching(getattr(each, cause.channel), node).sum()) for each in transitions]


def _busiest(community: str, window: Observation, directory: Directory) -> list[str]:
    members = np.flatnonzero(window.labels == window.baseline.partition.names.index(community))
    return [directory.shown(node) for node in members[largest(window.degree[members], EXAMPLES)]]


def _communities(
    found: Attribution, window: Observation, directory: Directory, settings: Settings
) -> list[CommunityFinding]:
    names = window.baseline.partition.names
    findings = [
        CommunityFinding(kind=kind, communities=[names[k] for k in c.subjects], p_value=rounded(as_p_value(c.strength)))
        for c in found.broad
        if (kind := c.reading.check.kind)
    ]
    if window.embedded is None or len(names) < 2:
        return findings
    joint, labels = sampled_joint(window.embedded, window.labels)
    if len(labels) == 0:
        return findings
    if found.broad and found.channels != ["volume"]:
        told = [(finding.kind, finding.communities) for finding in findings]
        findings += [f for f in _paper_findings(joint, labels, names, settings) if (f.kind, f.communities) not in told]
    for node, cause in found.culprits.items():
        row = np.flatnonzero(window.embedded.nodes == node)
        if len(row) and window.labels[node] != UNPLACED and cause.reading.check.name == "rewired":
            now = joint_embedding(right[-1, row] for right in window.embedded.right.values())
            nearest = int(nearest_centre(now, centres(joint[:-1], labels).mean(axis=0))[0])
            if nearest not in (UNPLACED, window.labels[node]):
                move, p_value = [names[window.labels[node]], names[nearest]], rounded(as_p_value(cause.strength))
                findings.append(
                    CommunityFinding(kind="reassignment", communities=move, p_value=p_value, vertex=directory.id(node))
                )
    return findings


def _paper_findings(joint: Floats, labels: Ints, names: list[str], settings: Settings) -> list[CommunityFinding]:
    """The paper's community tests that hold after adjusting within each kind, with their pointwise p-values."""
    statistics = list(community_statistics(joint, labels, merge_groups(settings.merge, names)))
    findings = []
    for kind in ("merge", "split", "shift"):
        family = [each for each in statistics if each.kind == kind]
        p_values = np.array([rank_targets(each.pairs, range(len(joint) - 1), [-1]).p_value[0] for each in family])
        findings += [
            CommunityFinding(kind=each.kind, communities=[names[k] for k in each.communities], p_value=rounded(p_value))
            for each, p_value, adjusted in zip(family, p_values, benjamini_hochberg(p_values), strict=True)
            if adjusted < LEVEL
        ]
    return findings


def _examples(found: Attribution, window: Observation, directory: Directory) -> list[ExampleEdge]:
    """Edges at the culprits, those of the channel that changed first; without culprits, edges of the broad change."""
    heaviest = window.edges[largest(window.volume, 5000)] if "volume" in found.channels else window.edges[:0]
    by_channel: dict[Channel, Edges] = {
        "formation": window.transition.formation,
        "dissolution": window.transition.dissolution,
        "volume": heaviest,
    }
    chosen: dict[tuple[int, Channel], None] = {}
    culprits = list(found.culprits.items())[:DRAWN_CULPRITS]
    for node, cause in culprits:
        order = sorted(by_channel, key=lambda channel: channel != cause.channel)
        limits = {channel: 3 if channel == "volume" else DRAWN_EDGES for channel in order}
        own = [(key, c) for c in order for key in by_channel[c][touching(by_channel[c], node)][: limits[c]].tolist()]
        chosen |= dict.fromkeys(own[: DRAWN_EDGES // len(culprits)])
    for cause in [cause for cause in found.broad if cause.observed > cause.expected][: 0 if culprits else 1]:
        edges = by_channel[cause.channel]
        if cause.subjects:
            edges = edges[np.isin(window.labels[np.c_[ends(edges)]], cause.subjects).all(axis=1)]
        if len(cause.subjects) == 2:
            edges = edges[np.not_equal(*window.labels[np.array(ends(edges))])]
        step = 1 if cause.channel == "volume" else max(1, len(edges) // 20)
        chosen = dict.fromkeys((key, cause.channel) for key in edges[::step][:20].tolist())
    return [example_edge(key, channel, directory) for key, channel in chosen]


def example_edge(key: int, channel: Channel, directory: Directory) -> ExampleEdge:
    src, dst = sorted(divmod(key, 2**32), key=lambda node: directory.directed and node % 2)
    return ExampleEdge(src=directory.id(src), dst=directory.id(dst), channel=channel)
