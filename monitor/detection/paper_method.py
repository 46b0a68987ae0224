"""The findings under `--method paper`, where the paper's tests alone decide.

A window is anomalous when the joint network test rejects, or a community test does after its adjustment. The channels
are those whose own network test rejects, and the vertices are those that the vertex test flags in them. That test is
pointwise, so it names some vertices by chance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.edges import Edges, degrees, ends
from edgetide.core.graph.transition import Channel, Transition
from edgetide.core.paper.community_tests import Kind
from edgetide.monitor.detection.embedding.layout import EMBEDDED, Layout
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.finding import Finding, Verdict
from edgetide.monitor.detection.measures.movement import MOVEMENTS, OF_COMMUNITIES, Movement
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Subject
from edgetide.monitor.records import CommunityTest

MOST_VERTICES = 20
VERBS = {"merge": "drew together", "split": "split", "shift": "shifted"}


@dataclass(frozen=True)
class PaperMethod:
    window: Observation
    layout: Layout
    tests: PaperTests

    def verdict(self) -> Verdict:
        level, joint = self.tests.level, self._p_value("joint")
        communities = sorted(self.tests.communities(), key=lambda each: -each.strength)
        least = min([joint, *(each.adjusted_p_value or 1.0 for each in communities)])
        findings = [self._event(each) for each in communities if (each.adjusted_p_value or 1.0) < level]
        findings += [self._network(channel) for channel in self._channels if joint < level]
        findings += self._vertices() if findings else []
        return Verdict(findings, least, {channel: self._p_value(channel) for channel in EMBEDDED})

    @cached_property
    def _channels(self) -> list[Channel]:
        """If neither channel's test rejects by itself, the change is put down to the one that comes nearer."""
        rejected = [each for each in EMBEDDED if self._p_value(each) < self.tests.level]
        return rejected or [min(EMBEDDED, key=self._p_value)]

    def _p_value(self, channel: str) -> float:
        return float(self.tests.study.network[channel].p_value[0])

    def _network(self, channel: Channel) -> Finding:
        counts = [len(getattr(each, channel)) for each in self.layout.transitions]
        return self._finding(MOVEMENTS[channel], Subject("network"), counts, self._p_value("joint"))

    def _event(self, test: CommunityTest) -> Finding:
        groups = tuple(map(self.tests.names.index, test.communities))
        movement, counts = community_figure(test.kind, groups, self.layout.transitions, self.window.labels)
        subject = Subject("groups" if groups[1:] else "group", groups=groups)
        finding = self._finding(movement, subject, counts, test.adjusted_p_value or 1.0)
        evidence = replace(finding.evidence, channels=tuple(self._channels), community=(test.kind, groups))
        return replace(finding, find_evidence=lambda: evidence)

    def _vertices(self) -> list[Finding]:
        """Return the flagged vertices. A directed one is tested as a whole, and reported in its more unusual role."""
        flagged = [
            (*each, channel)
            for channel in self._channels
            for each in self.tests.flagged_rows(channel, 0, MOST_VERTICES)
        ]
        embedded, moves, found = self.layout.embedded, self.tests.new_communities(), []
        for row, _, p_value, channel in sorted(flagged, key=lambda each: (each[2], -each[1]))[:MOST_VERTICES]:
            nodes = embedded.tested[row] + np.arange(embedded.joined)
            counts = self._counts[channel][:, nodes]
            role = int(np.abs(counts[-1] - counts[:-1].mean(axis=0)).argmax())
            subject = Subject("node", (int(nodes[role]),))
            finding = self._finding(MOVEMENTS[channel], subject, counts[:, role].tolist(), p_value)
            if row in moves:
                moved = replace(finding.evidence, community=("reassignment", (int(self.tests.labels[row]), moves[row])))
                finding = replace(finding, find_evidence=partial(replace, moved))
            found.append(finding)
        return found

    @cached_property
    def _counts(self) -> dict[Channel, Floats]:
        """Each node's edges in each transition."""
        transitions, size = self.layout.transitions, self.window.size
        return {
            channel: np.array([degrees(getattr(each, channel), size) for each in transitions])
            for channel in self._channels
        }

    def _finding(self, movement: Movement, subject: Subject, counts: list[int], p_value: float) -> Finding:
        """`counts` has the subject's edges in each transition of the baseline, and then in this one."""
        observed, usual = float(counts[-1]), float(np.mean(counts[:-1]))
        return Finding(
            measure=movement,
            test="paper",
            subject=subject,
            is_rise=observed >= usual,
            observed=observed,
            usual=usual,
            strength=math.log(p_value) / math.log(self.tests.level),
            p_value=p_value,
            since=self.window.index,
            find_evidence=lambda: movement.evidence(self.window, subject),
            find_course=lambda: list(map(float, counts)),
        )


def community_figure(
    kind: Kind, groups: tuple[int, ...], layers: list[Transition], labels: Ints
) -> tuple[Movement, list[int]]:
    """Return the words for a community event, and the count of new edges that they are about in each layer.

    Centres draw together when communities mix, and also when they fall quiet, as a row without events is zero. So the
    count is of the edges between the communities or of those within them, whichever are further from their usual.
    """
    counts = np.array([edges_among(layer.formation, labels, groups) for layer in layers])
    usual = counts[:-1].mean(axis=0)
    is_within = int((np.abs(counts[-1] - usual) / np.sqrt(usual + 1)).argmax())
    where = (("to others", "within it"), ("between them", "within them"))[len(groups) > 1][is_within]
    return replace(OF_COMMUNITIES[is_within], verb=VERBS[kind], where=where), counts[:, is_within].tolist()


def edges_among(edges: Edges, labels: Ints, groups: tuple[int, ...]) -> tuple[int, int]:
    """Count the edges between some communities, or from a single one to all others, and then those within them."""
    one, other = (labels[end] for end in ends(edges))
    first, second = np.isin(one, groups), np.isin(other, groups)
    between = (one != other) & (first & second if len(groups) > 1 else first | second)
    return int(between.sum()), int((first & (one == other)).sum())
