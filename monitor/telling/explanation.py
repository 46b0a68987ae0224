"""Turns a fault into all that an alert and its page say. Every part comes from the fault's findings."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edgetide.core.graph.arrays import largest
from edgetide.core.graph.edges import ends_of
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.finding import NEARLY_ALL, Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.excuses.parts import Part
from edgetide.monitor.incidents.faults import Fault, nodes_of, vertices_of
from edgetide.monitor.records import (
    Alert,
    CommunityFinding,
    ExampleEdge,
    ExcusedFinding,
    FindingRecord,
    Memory,
    PaperStatistic,
    PartFinding,
    TotalFinding,
    TypeFinding,
    VertexFinding,
    rounded,
)
from edgetide.monitor.telling.edge_figures import EdgeFigures, changed_edges, edge_figures, exact
from edgetide.monitor.telling.pictures import Course, GroupEdges, NetworkMap, group_edges, incident_map
from edgetide.monitor.telling.sentences import Narrator
from edgetide.monitor.telling.symptoms import Symptom, symptoms_of
from edgetide.monitor.telling.types import types_behind

EXAMPLES = 5  # edges in an alert; the API has more
DRAWN_EDGES = 60
DRAWN_CULPRITS = 6
MAX_COMMUNITY_FINDINGS = 12
MOST_VERTICES, MOST_FINDINGS = 20, 30  # in an alert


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
    findings: list[FindingRecord] = field(default_factory=list)
    recent: dict[str, list[float]] = field(default_factory=dict)  # by culprit: its latest figures, for the API
    members: dict[str, list[str]] = field(default_factory=dict)  # the busiest vertices of the communities involved
    causes: list[list[str]] = field(default_factory=list)  # the vertices of each cause, which mutes are matched against
    map: NetworkMap | None = None
    between_groups: GroupEdges | None = None
    paper: dict[Channel, PaperStatistic] = field(default_factory=dict)  # the network's test in each changed channel
    part: PartFinding | None = None
    types: list[TypeFinding] = field(default_factory=list)
    evidence: list[EdgeFigures] = field(default_factory=list)
    courses: dict[str, Course] = field(default_factory=dict)  # by culprit
    is_strongest: bool = False  # it is its incident's strongest window so far; only that one has pictures

    def kind(self, is_rise: bool) -> str:
        """Say what went wrong and where, in words that are the same when it happens again."""
        lead = self.findings[0]
        where = (
            [self.part.name]
            if self.part
            else lead.communities or [each.id for each in self.vertices[: bool(lead.vertices)]]
        )
        return " ".join(["gain" if is_rise and lead.channel != "dissolution" else "loss", *where])

    def as_alert_fields(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name in Alert.__struct_fields__}
        return fields | {"kind": "anomaly", "edges": self.edges[:EXAMPLES]}


class Explainer:
    """Explains the faults of one window."""

    def __init__(self, narrator: Narrator) -> None:
        self._narrator, self._window, self._directory = narrator, narrator.window, narrator.directory

    def explain(self, fault: Fault, part: Part | None, memory: Memory) -> Explanation:
        window, directory, types = self._window, self._directory, types_behind(fault.lead, self._window)
        channels = fault.channels(window.roles)
        shown = list(dict.fromkeys([fault.lead, *list(fault.culprits.values())[:DRAWN_CULPRITS]]))
        changed, communities = changed_edges(shown, window), self._communities(fault)
        named = {vertex: self._vertex(vertex, finding) for vertex, finding in self._with_partner(fault).items()}
        return Explanation(
            summary=self._narrator.sentence(fault, part, types),
            channels=channels,
            p_value=rounded(min(each.p_value for each in fault.findings)),
            findings=[FindingRecord(**self._record(each)) for each in _told(fault, window.roles)],
            vertices=list(named.values()),
            communities=communities,
            totals=[TotalFinding(**_figures(each)) for each in fault.broad if _is_channel_total(each, window)],
            part=None if part is None else _part_finding(part),
            types=types.findings,
            edges=[
                ExampleEdge(
                    src=directory.ends(edge)[0],
                    dst=directory.ends(edge)[1],
                    channel="dissolution" if change == "missing" else finding.channels[0],
                )
                for edge, (change, finding) in list(changed.items())[:DRAWN_EDGES]
            ],
            evidence=edge_figures(
                fault, {edge: each for edge, (each, _) in changed.items()}, window, directory, self._label(window.index)
            ),
            memory=memory,
            members={name: self._busiest(name) for each in communities for name in each.communities},
            causes=[[part.name]] if part else self._causes(fault),
            paper={channel: test for channel in channels if (test := self._paper(channel))},
        )

    def with_pictures(self, explanation: Explanation, fault: Fault) -> Explanation:
        """Add what the page draws. Only an incident's strongest window needs it."""
        window, groups, layout = self._window, self._narrator.groups, self._window.layout()
        drawn = list(fault.culprits.items())[:DRAWN_CULPRITS]
        courses = {self._directory.id(vertex * window.roles): self._course(finding) for vertex, finding in drawn}
        recent = {name: [each or 0.0 for each in course.values] for name, course in courses.items()}
        explanation = replace(explanation, courses=courses, recent=recent, is_strongest=True)
        if layout and explanation.communities:
            nodes = [each.subject.nodes[0] for each in fault.culprits.values()]
            explanation = replace(explanation, map=incident_map(nodes, window, layout, groups, self._directory))
        if layout and fault.broad and (channel := fault.broad[0].channels[0]) != "volume":
            involved = [label for each in fault.broad for label in each.subject.groups]
            table = group_edges(channel, layout.transitions, window.labels, groups, involved)
            explanation = replace(explanation, between_groups=table)
        return explanation

    def excused(self, fault: Fault, excuse: str) -> list[ExcusedFinding]:
        summary = self._narrator.sentence(fault, None, types_behind(fault.lead, self._window))
        told = _told(fault, self._window.roles)
        return [ExcusedFinding(**self._record(each), excuse=excuse, summary=summary) for each in told]

    def symptoms(self, fault: Fault, part: Part | None) -> list[Symptom]:
        """Return what rules are matched against: the culprits' findings, and the broad ones that they leave open."""
        window, found = self._window, list[Symptom]()
        own = {vertex: [finding] for vertex, finding in fault.culprits.items()}
        for finding in (each for each in fault.findings if each.is_decisive):
            for vertex in own.keys() & vertices_of(finding, window.roles):
                own[vertex].append(finding)
        for place, (vertex, findings) in enumerate(own.items()):
            named = self._with_partner(fault) if len(own) == 1 else [vertex]
            subject = Symptom(vertices=tuple(self._directory.id(each * window.roles) for each in named))
            for finding in dict.fromkeys(findings):
                found += symptoms_of(finding, window, subject, with_types=place < MOST_VERTICES)
        for finding in fault.broad:
            if not (own and (part or finding.is_explained_by(nodes_of(own, window)))):
                groups = tuple(self._narrator.groups[label] for label in finding.subject.groups)
                found += symptoms_of(finding, window, Symptom((part.name,) if part else (), groups), with_types=True)
        return found

    def _record(self, finding: Finding) -> dict[str, Any]:
        nodes, totals = finding.subject.nodes, finding.totals
        return {
            "measure": finding.measure.name,
            "test": finding.test,
            "channel": finding.channels[0],
            "vertices": list(map(self._directory.id, nodes)),
            "role": self._directory.role(nodes[0]) if len(nodes) == 1 else None,
            "communities": [self._narrator.groups[label] for label in finding.subject.groups],
            "observed": exact(finding.observed),
            "usual": rounded(finding.usual),
            "since": self._label(finding.since),
            "observed_since": totals and exact(totals[0]),
            "usual_since": totals and rounded(totals[1]),
            "strength": rounded(finding.strength),
            "p_value": rounded(finding.p_value),
        }

    def _with_partner(self, fault: Fault) -> dict[int, Finding]:
        """Return the culprits. A fault that lies on one edge could be either end's doing, so the other is named too."""
        if len(fault.culprits) != 1 or len((finding := next(iter(fault.culprits.values()))).changed) != 1:
            return dict(list(fault.culprits.items())[:MOST_VERTICES])
        nodes = ends_of(finding.changed[0])
        named = fault.culprits | {node // self._window.roles: finding for node in nodes}
        ends = [nodes_of([vertex], self._window) for vertex in named]
        decisive = [each for each in fault.findings if each.is_decisive and each.subject.nodes]
        is_on_one_edge = all(each.share_at(end) > NEARLY_ALL for each in decisive for end in ends)
        return named if is_on_one_edge else fault.culprits

    def _vertex(self, vertex: int, finding: Finding) -> VertexFinding:
        ends = (*finding.subject.nodes, *(ends_of(finding.changed[0]) if len(finding.changed) else ()))
        node = next(node for node in ends if node // self._window.roles == vertex)
        name, role, paper = self._directory.id(node), self._directory.role(node), self._paper(finding.channels[0], node)
        return VertexFinding(id=name, name=self._directory.names.get(name), role=role, paper=paper, **_figures(finding))

    def _causes(self, fault: Fault) -> list[list[str]]:
        """Return the vertices of each cause. A fault on one edge has both its ends, and a broad finding has none."""
        groups = [list(self._with_partner(fault))] if len(fault.culprits) == 1 else [[each] for each in fault.culprits]
        own = [sorted(self._directory.id(vertex * self._window.roles) for vertex in group) for group in groups]
        return [*own, *([[]] if fault.broad else [])]

    def _communities(self, fault: Fault) -> list[CommunityFinding]:
        """Return the events of whole communities, and then the reassignments of single vertices."""
        found = []
        for finding in (*fault.broad, *list(fault.culprits.values())[:MOST_VERTICES]):
            if event := finding.evidence.community:
                kind, labels = event
                vertex = self._directory.id(finding.subject.nodes[0]) if finding.subject.nodes else None
                groups = [self._narrator.groups[label] for label in labels]
                found.append(
                    CommunityFinding(kind=kind, communities=groups, p_value=rounded(finding.p_value), vertex=vertex)
                )
        return found[:MAX_COMMUNITY_FINDINGS]

    def _paper(self, channel: Channel, node: int | None = None) -> PaperStatistic | None:
        """Return the paper's test of the network or of a node. It has none of volumes, or of a node without a row."""
        if (layout := self._window.layout()) is None or channel == "volume":
            return None
        if node is None:
            ranked = layout.embedded.study.network[channel]
            statistic = ranked.statistic[:1]
        elif (row := layout.embedded.row_of(node)) is None:
            return None
        else:
            ranked = layout.embedded.study.vertices[channel]
            statistic = ranked.statistic[:, row]
        return PaperStatistic(statistic=rounded(statistic[0]), p_value=rounded(ranked.p_value_of(statistic)[0]))

    def _course(self, finding: Finding) -> Course:
        figures = finding.find_course()
        return Course(
            measure=finding.measure.name,
            of=list(map(self._directory.id, finding.subject.nodes)),
            values=[each and rounded(each) for each in figures],
            evidence=min(self._window.index - finding.since + 1, len(figures)),
            usual=rounded(finding.usual),
        )

    def _busiest(self, community: str) -> list[str]:
        members = np.flatnonzero(self._window.labels == self._narrator.groups.index(community))
        busiest = members[largest(self._window.degree[members], EXAMPLES)]
        return list(dict.fromkeys(map(self._directory.shown, busiest)))

    def _label(self, index: int) -> str:
        return self._narrator.calendar.label(index)


def _told(fault: Fault, roles: int) -> list[Finding]:
    """Return the findings that a record lists: the lead, the broad ones, one for each culprit, and their others."""
    own = (
        each
        for each in fault.findings
        if each.is_decisive and not fault.culprits.keys().isdisjoint(vertices_of(each, roles))
    )
    return list(dict.fromkeys([fault.lead, *fault.broad, *fault.culprits.values(), *own]))[:MOST_FINDINGS]


def _is_channel_total(finding: Finding, window: Observation) -> bool:
    """Return whether a finding's figure is the window record's `formed`, `dissolved` or `volume`."""
    return finding.subject.scope == "network" and window.totals_by_channel[finding.channels[0]] == finding.measure.name


def _part_finding(part: Part) -> PartFinding:
    return PartFinding(
        name=part.name, vertices=part.changed, observed=rounded(part.observed), expected=rounded(part.usual)
    )


def _figures(finding: Finding) -> dict[str, Any]:
    return {
        "channel": finding.channels[0],
        "measure": finding.measure.name,
        "test": finding.test,
        "observed": exact(finding.observed),
        "expected": rounded(finding.usual),
        "p_value": rounded(finding.p_value),
    }
