"""Follows slow or failing calls to their root. A service that is slow makes its callers slow too, and theirs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.detection.observation import Observation

Call = tuple[int, int]  # the vertices of a caller and of its callee
MOST_CALLS = 200  # affected calls that are followed, the strongest first
# A call that cannot page by itself is ignored if it has less than this share of the strongest call's strength.
FAINT = 0.2


class Root(NamedTuple):
    vertex: int
    calls: set[Call]  # the affected ones that it explains


def roots(findings: list[Finding], window: Observation) -> Iterator[Root]:
    """Yield roots until every call that is strong enough to page is explained, the one that explains most first."""
    affected: dict[Call, float] = {}
    for finding in findings if window.roles == 2 else ():
        if finding.measure.is_of_calls and finding.subject.scope == "pair" and len(affected) < MOST_CALLS:
            caller, callee = finding.subject.nodes
            affected.setdefault((caller // 2, callee // 2), finding.strength)
    while (strongest := max(affected.values(), default=0)) >= 1:
        least = min(strongest * FAINT, 1)
        graph = _CallGraph({call: min(strength, 1) for call, strength in affected.items() if strength >= least}, window)
        ranked = sorted(
            dict.fromkeys(each for call in graph.affected for each in call), key=graph.explained_by, reverse=True
        )
        vertex = next(each for each in ranked if 1 in map(graph.affected.get, graph.calls_of(each)))
        calls = graph.calls_of(vertex)
        yield Root(vertex, calls)
        affected = {call: strength for call, strength in affected.items() if call not in calls}


@dataclass(frozen=True)
class _CallGraph:
    affected: dict[Call, float]  # with their strength, up to 1
    window: Observation

    def explained_by(self, vertex: int) -> float:
        """Score how well a vertex explains the affected calls that lead to it, and the affected calls that it makes.

        Each of the two sums is weighted by the share of the vertex's callers, or callees, that are affected. So a
        vertex that is slow for one caller in five explains little. A slightly slow vertex does not explain callers that
        are very slow. The 0.5 breaks ties in favour of the callee.
        """
        above = self.leading_to(vertex)
        incoming, outgoing = (sum(call[end] == vertex for call in self.affected) for end in (1, 0))
        own = sum(strength for call, strength in self.affected.items() if call[0] == vertex and call not in above)
        callees, callers = self.window.degree[2 * vertex : 2 * vertex + 2].tolist()
        strongest = max((strength for call, strength in self.affected.items() if call[1] == vertex), default=0)
        passed_on = sum(min(self.affected[call], strongest) for call in above)
        return float(passed_on * incoming / max(callers, 1) + own * outgoing / (callees + 0.5))

    def calls_of(self, vertex: int) -> set[Call]:
        """Return the affected calls that a vertex would explain."""
        return self.leading_to(vertex) | {call for call in self.affected if call[0] == vertex}

    def leading_to(self, vertex: int) -> set[Call]:
        """Return the affected calls from which a chain of affected calls leads to a vertex."""
        upstream = {vertex}
        while callers := {caller for caller, callee in self.affected if callee in upstream} - upstream:
            upstream |= callers
        return {call for call in self.affected if call[1] in upstream}
