"""Puts the result of `analyze` into sentences, and ranks them. The terminal, the report and Python share these.

The paper's community tests describe the embedding, and not its cause. Centres draw together when communities mix, but
also when they fall quiet or when one vertex scans. So the results are ranked by kind first, and then by strength:

1. The network test rejects, or a merge test does and the communities have more edges between them than usual.
2. The vertex test rejects for a vertex whose number of edges is far out of line.
3. Any other community test rejects.

A community test counts here only if it rejects after the adjustment for its family.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.core.graph.edges import Edges, degrees, ends
from edgetide.monitor.detection.measure import plain_number, several
from edgetide.monitor.offline.analysis import AnalysisRun, TargetResult
from edgetide.monitor.records import CommunityTest, FlaggedVertex

MAIN, OF_A_VERTEX, OF_GEOMETRY = 3, 2, 1  # the ranks of the three kinds
STANDS_OUT = 6.0  # standard deviations of a count; among thousands of vertices, chance reaches about five
MIXES = 3.0  # standard deviations of a Poisson count, for communities whose merge test has rejected already
NAMED = 3
EDGES = {"formation": "new edge", "dissolution": "lost edge", "adjacency": "edge"}
VERBS = {"merge": "drew together", "shift": "shifted", "split": "split"}


class Result(NamedTuple):
    rank: int
    strength: float
    sentence: str


class Count(NamedTuple):
    """A number of edges in a target, and its mean over the baseline."""

    seen: float
    usual: float

    def told(self, noun: str, where: str = "") -> str:
        usually = f"about {plain_number(self.usual)}" if self.usual else "none"
        return f"{several(self.seen, noun)}{where}, where {usually} is usual"


def p_text(p_value: float) -> str:
    """
    >>> p_text(0.02013), p_text(0.7), p_text(0.00142), p_text(3e-6)
    ('0.020', '0.700', '0.0014', '3.0e-06')
    """
    return f"{p_value:.3f}" if p_value >= 0.01 else f"{p_value:#.2g}"


def listed(names: Sequence[str], most: int | None = None) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"]), listed(["a", "b", "c", "d"], 2)
    ('a', 'a, b and c', 'a, b and 2 more')
    """
    *first, last = [*names[:most], f"{len(names) - most:,} more"] if most and len(names) > most else names or [""]
    return f"{', '.join(first)} and {last}" if first else last


@dataclass(frozen=True)
class Summary:
    run: AnalysisRun
    _usual_between: dict[tuple[str, ...], float] = field(default_factory=dict)

    @cached_property
    def targets(self) -> list["Target"]:
        return [Target(self, row, window) for row, window in enumerate(self.run.design.targets)]

    @cached_property
    def ranked(self) -> list["Target"]:
        """The targets, with the strongest result first. Those without any follow by their network statistic."""
        return sorted(self.targets, key=lambda each: each.standing, reverse=True)

    @property
    def strongest(self) -> "Target":
        return self.ranked[0]

    @property
    def headline(self) -> str:
        if results := self.strongest.results:
            return f"{self.strongest.when}: {results[0].sentence}."
        level, least = self.run.record.level, min(min(each.result.p_value.values()) for each in self.targets)
        return f"No target stands out at the level {level}. The network test's smallest p-value is {p_text(least)}."

    @property
    def tally(self) -> str:
        changed = sum(bool(each.changed) for each in self.targets)
        mixed = sum(bool(each.mixing) for each in self.targets)
        merged = f", and communities merged in {mixed:,}" * bool(mixed)
        return f"The network test rejects in {changed:,} of {several(len(self.targets), 'target')}{merged}."

    @property
    def baseline(self) -> str:
        design, checked = self.run.design, self.run.record.baseline
        verdict = f"{'passed' if checked.stationary else 'FAILED'} the stationarity check"
        caveat = f", {'but' if checked.stationary else 'and'} its number of edges has a TREND" * bool(checked.trend)
        return (
            f"Baseline: {checked.transitions:,} transitions, {self.span(list(design.baseline))}. It {verdict}{caveat}."
        )

    @property
    def embedding(self) -> str:
        record = self.run.record
        dims = sorted({each.dim for each in record.targets})
        size = f"dimension {dims[0]}" + f" to {dims[-1]}" * (len(dims) > 1)
        if record.separately or len(record.targets) == 1:
            return f"Each target was embedded with the baseline alone, in {size}."
        return f"The targets were embedded together, in {size}, so each one's p-values depend on the others."

    @cached_property
    def merged(self) -> list[tuple[list[str], list["Target"], list["Target"]]]:
        """The communities of each merge test, the targets where they mixed, and those where it rejects pointwise.

        Those that mixed most often come first.
        """
        found: dict[tuple[str, ...], tuple[list[Target], list[Target]]] = {}
        for target in self.targets:
            for test in (each for each in target.result.communities if each.kind == "merge"):
                mixed, rejected = found.setdefault(tuple(test.communities), ([], []))
                mixed += [target] * (test in target.mixing)
                rejected += [target] * (test.p_value < self.run.record.level)
        rows = [(list(names), *own) for names, own in found.items()]
        return sorted(rows, key=lambda row: (-len(row[1]), -len(row[2])))

    @cached_property
    def busiest(self) -> dict[str, list[str]]:
        """The members of each community, from the one with most edges in the baseline."""
        (labels, names), ids = self.run.design.communities, self.run.design.snapshots.ids
        order = np.argsort(-self.degrees(self._baseline_edges), kind="stable")
        return {name: [ids[row] for row in order[labels[order] == label]] for label, name in enumerate(names)}

    def span(self, windows: Sequence[int]) -> str:
        """Name the first and the last of some windows. A date that they share is written once."""
        first, last = (self.run.design.snapshots.when(each) for each in (windows[0], windows[-1]))
        return (
            first
            if first == last
            else f"{first} to {last.removeprefix(first.split()[0] + ' ') if ':' in last else last}"
        )

    def called(self, community: str) -> str:
        """A name such as c3 says nothing, so the busiest members stand beside it."""
        if self.run.design.settings.groups:
            return community
        return f"{community} ({listed(self.busiest[community], 2)})"

    @cached_property
    def rows(self) -> dict[str, int]:
        return {vertex: row for row, vertex in enumerate(self.run.design.snapshots.ids)}

    @cached_property
    def node_labels(self) -> Ints:
        return self.run.design.communities[0].repeat(self.run.design.snapshots.roles)

    @cached_property
    def usual_degrees(self) -> dict[str, tuple[Floats, Floats]]:
        """The mean and the variance of each vertex's number of edges over the baseline, by channel."""
        design = self.run.design
        counts = {c: np.array([self.degrees(design.edges(c, t)) for t in design.baseline]) for c in design.channels}
        return {channel: (own.mean(axis=0), own.var(axis=0)) for channel, own in counts.items()}

    def degrees(self, edges: Edges) -> Floats:
        roles = self.run.design.snapshots.roles
        found: Floats = degrees(edges, len(self.node_labels)).reshape(-1, roles).sum(axis=1)
        return found

    def between(self, communities: list[str], edges: Edges) -> Edges:
        labels = list(map(self.run.design.communities[1].index, communities))
        one, other = (self.node_labels[end] for end in ends(edges))
        return edges.compress((one != other) & np.isin(one, labels) & np.isin(other, labels))

    def usual_between(self, communities: list[str]) -> float:
        if (key := tuple(communities)) not in self._usual_between:
            total = len(self.between(communities, self._baseline_edges))
            self._usual_between[key] = total / len(self.run.design.baseline)
        return self._usual_between[key]

    @cached_property
    def _baseline_edges(self) -> Edges:
        return np.concatenate([self.run.design.snapshots.edges[t] for t in self.run.design.baseline])


@dataclass(frozen=True, eq=False)
class Target:
    """One target's tests, with the numbers of edges that lie behind them."""

    summary: Summary = field(repr=False)
    row: int
    window: int

    @property
    def result(self) -> TargetResult:
        return self.summary.run.record.targets[self.row]

    @property
    def when(self) -> str:
        return self.summary.run.design.snapshots.when(self.window)

    @cached_property
    def results(self) -> list[Result]:
        """A sentence for each channel that changed, and one for the strongest result of each other kind."""
        found = [*map(self._of_network, self.changed), *self._of_mixing(), *self._of_vertex()]
        others = {each.kind: each for each in reversed(self.rejected) if each not in self.mixing}
        return sorted([*found, *map(self._of_geometry, others.values())], reverse=True)

    @property
    def standing(self) -> tuple[int, float]:
        return self.results[0][:2] if self.results else (0, max(self.result.strength.values()))

    @property
    def is_flagged(self) -> bool:
        return self.standing[0] == MAIN

    @cached_property
    def changed(self) -> list[str]:
        """The network tests that reject. The joint one stands for the channels only if neither of them rejects."""
        found = [name for name, p in self.result.p_value.items() if p < self.summary.run.record.level]
        return [name for name in found if name != "joint"] or found

    @cached_property
    def rejected(self) -> list[CommunityTest]:
        """The community tests that reject after their adjustment, the strongest first."""
        found = (
            each for each in self.result.communities if (each.adjusted_p_value or 1) < self.summary.run.record.level
        )
        return sorted(found, key=lambda each: -each.strength)

    @cached_property
    def mixing(self) -> list[CommunityTest]:
        """The merges with more edges between their communities than usual, even without the busiest vertex's."""
        found = []
        for test in (each for each in self.rejected if each.kind == "merge"):
            edges, usual = self._between(test), self.summary.usual_between(test.communities)
            if len(edges) - self.summary.degrees(edges).max() > usual + MIXES * np.sqrt(usual + 1):
                found.append(test)
        return found

    @cached_property
    def moved(self) -> list[str]:
        """The flagged vertices, the most significant first."""
        return list(dict.fromkeys(each.id for each in self.result.vertices))

    @property
    def vertices_in_brief(self) -> str:
        return listed(self.moved, NAMED)

    @property
    def communities_in_brief(self) -> str:
        if not (tests := self.mixing or self.rejected):
            return ""
        first, verb = tests[0], "merged" if self.mixing else VERBS[tests[0].kind]
        more = f", and {len(tests) - 1} more" * (len(tests) > 1)
        return f"{listed(first.communities)} {verb} (p = {p_text(first.adjusted_p_value or 1)}){more}"

    def of_network(self, channel: str) -> Count:
        design = self.summary.run.design
        usual = np.mean([len(design.edges(channel, t)) for t in design.baseline])
        return Count(len(design.edges(channel, self.window)), float(usual))

    def of_vertex(self, vertex: FlaggedVertex) -> Count:
        row = self.summary.rows[vertex.id]
        return Count(int(self._degrees[vertex.channel][row]), float(self.summary.usual_degrees[vertex.channel][0][row]))

    def of_merge(self, test: CommunityTest) -> Count:
        return Count(len(self._between(test)), self.summary.usual_between(test.communities))

    def _between(self, test: CommunityTest) -> Edges:
        return self.summary.between(test.communities, self.summary.run.design.snapshots.edges[self.window])

    @cached_property
    def _degrees(self) -> dict[str, Floats]:
        design = self.summary.run.design
        return {channel: self.summary.degrees(design.edges(channel, self.window)) for channel in design.channels}

    def _of_network(self, channel: str) -> Result:
        run = self.summary.run
        rows = largest(run.vertex_statistics[channel][self.row], NAMED)
        flagged = rows[run.vertex_p_values[channel][self.row, rows] < run.record.level]
        where = f", most at {listed([run.design.snapshots.ids[row] for row in flagged])}" * bool(len(flagged))
        counted = run.design.channels if channel == "joint" else [channel]
        counts = ", and ".join(self.of_network(each).told(EDGES[each]) for each in counted)
        test = f"{'joint ' * (channel == 'joint')}network test, p = {p_text(self.result.p_value[channel])}"
        sentence = f"{' or '.join(counted)} changed ({test}){where}, with {counts}"
        return Result(MAIN, self.result.strength[channel], sentence)

    def _of_mixing(self) -> list[Result]:
        if not self.mixing:
            return []
        first, *others = self.mixing
        sentence = f"{self._tested(first, 'merged')}, with {self.of_merge(first).told('edge', ' between them')}"
        if others:
            names = sorted({name for each in others for name in each.communities})
            sentence += f"; {several(len(others), 'more merge')} involved {listed(names, 10)}"
        return [Result(MAIN, first.strength, sentence)]

    def _of_vertex(self) -> list[Result]:
        found = []
        for vertex in self.result.vertices[:NAMED]:
            count = self.of_vertex(vertex)
            variance = self.summary.usual_degrees[vertex.channel][1][self.summary.rows[vertex.id]]
            if (score := (count.seen - count.usual) / np.sqrt(max(count.usual, variance) + 1)) > STANDS_OUT:
                test = f"vertex test of {vertex.channel}, p = {p_text(vertex.p_value)}"
                found.append(
                    Result(
                        OF_A_VERTEX,
                        score,
                        f"vertex {vertex.id} moved ({test}), with {count.told(EDGES[vertex.channel])}",
                    )
                )
        return sorted(found)[-1:]

    def _of_geometry(self, test: CommunityTest) -> Result:
        sentence = self._tested(test, f"{VERBS[test.kind]} in the embedding")
        if test.kind == "merge":
            sentence += f" without a clear sign of mixing: they had {self.of_merge(test).told('edge', ' between them')}"
        return Result(OF_GEOMETRY, test.strength, sentence)

    def _tested(self, test: CommunityTest, verb: str) -> str:
        who = listed(list(map(self.summary.called, test.communities)))
        return f"{who} {verb} ({test.kind} test, adjusted p = {p_text(test.adjusted_p_value or 1)})"
