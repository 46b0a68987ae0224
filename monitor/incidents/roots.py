"""Follows slow or failing calls to their root. A service that is slow makes its callers slow too, and theirs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edgetide.monitor.detect.finding import Finding
from edgetide.monitor.detect.observation import Observation

Call = tuple[int, int]  # the vertices of a caller and of its callee
MOST_CALLS = 200  # affected calls that are followed, the strongest first


class Root(NamedTuple):
    vertex: int
    calls: set[Call]  # the affected ones that it explains


def roots(findings: list[Finding], window: Observation) -> Iterator[Root]:
    """Yield roots until every call that is strong enough to page is explained, the one that explains most first."""
    affected: dict[Call, float] = {}
    for finding in findings if window.roles == 2 else ():
        if finding.measure.is_of_calls and finding.subject.scope == "pair" and len(affected) < MOST_CALLS:
            caller, callee = finding.subject.nodes
            affected.setdefault((caller // 2, callee // 2), min(finding.strength, 1))
    while 1 in affected.values():
        graph = _CallGraph(affected, window)
        ranked = sorted(dict.fromkeys(each for call in affected for each in call), key=graph.explained_by, reverse=True)
        vertex, calls = next((each, calls) for each in ranked if 1 in map(affected.get, calls := graph.calls_of(each)))
        yield Root(vertex, calls)
        affected = {call: strength for call, strength in affected.items() if call not in calls}


@dataclass(frozen=True)
class _CallGraph:
    affected: dict[Call, float]  # with their strength, up to 1
    window: Observation

    def explained_by(self, vertex: int) -> float:
        """Sum the affected calls that lead to a vertex, and its own, each as far as the rest of its calls agree.

        A vertex that is slow for one caller in five explains little. The half breaks ties in favour of the callee.
        """
        above = self.leading_to(vertex)
        incoming, outgoing = (sum(call[end] == vertex for call in self.affected) for end in (1, 0))
        own = sum(strength for call, strength in self.affected.items() if call[0] == vertex and call not in above)
        callees, callers = self.window.degree[2 * vertex : 2 * vertex + 2].tolist()
        return float(
            sum(map(self.affected.__getitem__, above)) * incoming / max(callers, 1) + own * outgoing / (callees + 0.5)
        )

    def calls_of(self, vertex: int) -> set[Call]:
        """Return the affected calls that a vertex would explain."""
        return self.leading_to(vertex) | {call for call in self.affected if call[0] == vertex}

    def leading_to(self, vertex: int) -> set[Call]:
        """Return the affected calls from which a chain of affected calls leads to a vertex."""
        upstream = {vertex}
        while callers := {caller for caller, callee in self.affected if callee in upstream} - upstream:
            upstream |= callers
        return {call for call in self.affected if call[1] in upstream}
