"""Groups the findings of one window into faults, each with its culprit.

A scan shows at the scanner, at its pairs, at its targets and in the network's totals. Those findings share edges, so
the vertex with the most evidence is blamed, and every finding that lies mostly on its edges goes with it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.edges import ends, ends_of
from edgetide.core.graph.transition import CHANNELS, Channel
from edgetide.monitor.detection.finding import MOSTLY, NAMED, Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.roots import roots

TOGETHER = 2  # windows; faults that begin within so many of each other began together
CROWD = 3  # culprits; so many that begin together have a common cause
# At most this many culprits may explain a change of communities or of the network; if it takes more, they are its
# effects.
FEW = 6
MANY = 18  # a change of communities with more culprits than this is not caused by them
BESIDE_A_SHIFT = 0.6  # once communities have changed, a split or a merge counts from this lower strength
# The order in which kinds explain each other: a split can look like a merge, and both move centres.
EXPLAINS_FIRST = {"split": 0, "merge": 1, "shift": 2}


@dataclass
class Fault:
    """Findings that have one cause. A fault without culprits is a change of communities or of the whole network."""

    culprits: dict[int, Finding] = field(default_factory=dict)  # by vertex, each with the finding that describes it
    findings: list[Finding] = field(default_factory=list)  # all of them, including those that are merely explained
    broad: list[Finding] = field(default_factory=list)  # of communities or the network, which no culprit explains

    @property
    def lead(self) -> Finding:
        """The finding that the sentence is about. A broad finding leads, unless one or two culprits are stronger."""
        own = list(self.culprits.values())
        candidates = [*self.broad[:1], *own[: len(own) < CROWD or not self.broad]]
        return max(candidates, key=lambda each: each.strength)

    @property
    def strength(self) -> float:
        return max(each.strength for each in self.findings)

    @property
    def since(self) -> int:
        return self.lead.since

    def of_only(self, vertices: list[int]) -> "Fault":
        """Return the same fault, without the culprits that are not among some vertices."""
        kept = set(vertices)
        return replace(self, culprits={vertex: each for vertex, each in self.culprits.items() if vertex in kept})

    def without_followers(self) -> "Fault":
        """Return the same fault, without the many vertices that only moved with their communities."""
        if len(self.culprits) > MANY and self.broad and self.broad[0].subject.groups:
            least = self.broad[0].strength
            return self.of_only(
                [vertex for vertex, each in self.culprits.items() if not each.is_lifted and each.strength > least]
            )
        return self

    def own_findings(self, vertex: int, roles: int) -> list[Finding]:
        """Return the findings that are about a vertex or its pairs, and are strong enough to name it."""
        least = min(NAMED, self.culprits[vertex].strength)
        return [each for each in self.findings if each.strength >= least and vertex in vertices_of(each, roles)]

    def channels(self, roles: int) -> list[Channel]:
        """Return the channels of the broad findings, and those in which over a quarter of the culprits changed.

        Beside a broad finding, one culprit alone adds no channel.
        """
        votes = Counter(
            channel
            for vertex in self.culprits
            for channel in {channel for each in self.own_findings(vertex, roles) for channel in each.channels}
        )
        changed = {channel for channel, count in votes.items() if count > max(len(self.culprits) / 4, bool(self.broad))}
        changed |= {channel for each in self.broad for channel in each.channels}
        return [channel for channel in CHANNELS if channel in (changed or self.lead.channels)]


def find_faults(findings: list[Finding], window: Observation) -> list[Fault]:
    """Return the faults of a window, the clearest first. Some may be too weak to page. `findings` must be sorted."""
    if not any(each.is_decisive for each in findings):
        return []
    blame = _Blame(window, pending=dict.fromkeys(each for each in findings if each.subject.nodes))
    for root in roots(findings, window):
        involved = {vertex for call in root.calls for vertex in call}
        own = [each for each in blame.pending if _follows(each, root.vertex, root.calls, involved)]
        blame.open(root.vertex, sorted(own, key=lambda each: not each.measure.is_of_calls))
    broad = [each for each in findings if each.is_decisive and not each.subject.nodes]
    about = defaultdict[int, list[Finding]](list)
    for finding in blame.pending:
        for vertex in vertices_of(finding, window.roles):
            about[vertex].append(finding)
    for rank, vertex in enumerate(_by_evidence(blame.pending, window)):
        own = [each for each in about[vertex] if each in blame.pending]
        is_named = own and (own[0].strength >= NAMED or (rank < FEW and blame.would_explain(vertex, broad)))
        # Lead with a count if one pages, since people understand it better than a displacement.
        if is_named and not blame.explain(own):
            blame.open(vertex, sorted(own, key=lambda each: not _is_plain(each)))
    if any(each.subject.groups for each in broad):  # a fainter split or merge may be what explains a shift
        broad += [each for each in findings if each.subject.groups and BESIDE_A_SHIFT <= each.strength < 1]
    broad = [each for each in broad if not (blame.few_explain(each) and blame.explain([each]))]
    return [*blame.faults, *([joined([Fault(findings=broad, broad=broad)])] if broad else [])]


def joined(faults: Sequence[Fault]) -> Fault:
    """Make one fault of several."""
    return Fault(
        culprits={vertex: finding for fault in faults for vertex, finding in fault.culprits.items()},
        findings=[each for fault in faults for each in fault.findings],
        broad=sorted((each for fault in faults for each in fault.broad), key=_order_of_explanation),
    )


def with_joined(faults: list[Fault], vertices: set[int]) -> list[Fault]:
    """Join the faults of some vertices that are known to belong together."""
    own = [each for each in faults if not vertices.isdisjoint(each.culprits)]
    return [joined(own), *(each for each in faults if vertices.isdisjoint(each.culprits))] if own else faults


def vertices_of(finding: Finding, roles: int) -> list[int]:
    return [node // roles for node in finding.subject.nodes]


def nodes_of(vertices: Iterable[int], window: Observation) -> Mask:
    """Return a mask of the nodes of some vertices, in all their roles."""
    nodes = np.zeros(window.size, bool)
    nodes.reshape(-1, window.roles)[list(vertices)] = True
    return nodes


@dataclass
class _Blame:
    window: Observation
    pending: dict[Finding, None]  # the findings that belong to no fault yet, the strongest first
    faults: list[Fault] = field(default_factory=list)
    _fault_of_edge: dict[int, Fault] = field(default_factory=dict)

    @cached_property
    def _blamed(self) -> Mask:
        return np.zeros(self.window.size, bool)

    def open(self, vertex: int, findings: list[Finding]) -> None:
        """Blame a vertex for some findings. The first that is about the vertex or its pairs describes the culprit.

        If it shares a changed edge with a fault that began at the same time, it is a further culprit of that fault.
        """
        if own := [each for each in findings if vertex in vertices_of(each, self.window.roles)]:
            changed = own[0].changed.tolist()
            sharing = filter(None, map(self._fault_of_edge.get, changed))
            if (fault := next((each for each in sharing if abs(each.since - own[0].since) <= TOGETHER), None)) is None:
                self.faults.append(fault := Fault())
            fault.culprits[vertex] = own[0]
            self._fault_of_edge |= dict.fromkeys(changed, fault)
            self._blamed[vertex * self.window.roles : (vertex + 1) * self.window.roles] = True
            self._take(fault, findings)

    def explain(self, findings: list[Finding]) -> bool:
        """If the culprits so far explain the first finding, add all findings to the fault that explains it best."""
        if not self.faults or not findings[0].is_explained_by(self._blamed):
            return False
        self._take(
            max(self.faults[:MANY], key=lambda each: findings[0].share_at(nodes_of(each.culprits, self.window))),
            findings,
        )
        return True

    def few_explain(self, broad: Finding) -> bool:
        """Return whether the first few culprits explain a finding, or the first few of those that began with it."""
        together = [each for each in self.faults if abs(each.since - broad.since) <= TOGETHER]
        return any(
            broad.is_explained_by(nodes_of([vertex for each in faults for vertex in each.culprits][:FEW], self.window))
            for faults in (self.faults, together)
        )

    def would_explain(self, vertex: int, broad: list[Finding]) -> bool:
        """Return whether a vertex explains one of the strongest findings that nobody has been blamed for."""
        nodes = nodes_of([vertex], self.window)
        unexplained = (each for each in (*broad, *islice(self.pending, FEW)) if each.is_decisive)
        unexplained = (each for each in unexplained if each.share_on_edges >= MOSTLY)
        return any(each.share_at(self._blamed) < MOSTLY <= each.share_at(nodes) for each in unexplained)

    def _take(self, fault: Fault, findings: list[Finding]) -> None:
        fault.findings += findings
        for each in findings:
            self.pending.pop(each, None)


def _by_evidence(findings: Iterable[Finding], window: Observation) -> list[int]:
    """Order the vertices by their evidence, which adds their strongest own finding and their strongest pair finding.

    A rise in traffic is the sender's doing, so it counts only half against a receiver. If a vertex's finding lies on a
    single edge, it also counts against the other end, when that end sent the extra traffic or has fallen silent.
    """
    alone, paired, roles = defaultdict[int, float](float), defaultdict[int, float](float), window.roles
    for finding in findings:
        evidence = paired if finding.subject.scope == "pair" else alone
        strength = min(finding.strength, 1) if finding.is_lifted else finding.strength
        for node in finding.subject.nodes:
            is_target = node % roles == 1 and finding.is_rise and not finding.measure.is_of_calls
            evidence[node // roles] = max(evidence[node // roles], (strength / (1 + is_target)) ** 2)
            if evidence is alone and finding.is_decisive and len(finding.changed) == 1:
                other = sum(ends_of(finding.changed[0])) - node
                if is_target or not window.degree[other]:
                    alone[other // roles] = max(alone[other // roles], 2 * strength**2)
    total = {vertex: alone[vertex] + paired[vertex] for vertex in [*alone, *paired]}
    return sorted((vertex for vertex in total if total[vertex] > 0), key=lambda vertex: -total[vertex])


def _follows(finding: Finding, root: int, calls: set[tuple[int, int]], involved: set[int]) -> bool:
    """Return whether a finding is about a root, about the calls that it explains, or about their ends.

    Slow or failing calls change how much their ends send, but do not give them new partners.
    """
    vertices = vertices_of(finding, 2)
    if root in vertices or tuple(vertices) in calls:
        return True
    if finding.measure.is_of_calls:
        return len(vertices) == 1 and any(callee == vertices[0] for _, callee in calls)
    return involved.issuperset(vertices) and not _has_new_partners(finding, involved)


def _has_new_partners(finding: Finding, known: set[int]) -> bool:
    """Return whether a finding is a rise that lies mostly on edges to other vertices than the known ones."""
    inside = np.isin(np.array(ends(finding.changed)) // 2, list(known)).all(axis=0)
    return finding.is_rise and "formation" in finding.channels and 2 * inside.sum() < len(finding.changed)


def _order_of_explanation(finding: Finding) -> tuple[int, float]:
    kind = finding.evidence.community[0] if finding.subject.groups and finding.evidence.community else None
    return EXPLAINS_FIRST.get(kind or "", len(EXPLAINS_FIRST)), -finding.strength


def _is_plain(finding: Finding) -> bool:
    return finding.is_decisive and "embedding" not in finding.measure.kinds
