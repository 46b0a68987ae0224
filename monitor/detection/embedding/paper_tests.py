"""The paper's tests of vertices and communities on one embedding, as records. `analyze` and the monitor share them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest
from edgetide.core.paper.analysis import Merges, Study
from edgetide.core.paper.communities import UNPLACED
from edgetide.core.paper.community_tests import CommunityStatistic
from edgetide.core.paper.p_values import Ranked, adjusted_by_maximum
from edgetide.core.paper.stationarity import least_adjusted, network_family, vertex_family
from edgetide.monitor.records import CommunityTest, Flagged, FlaggedVertex

CHECKED_ROWS = 2**12  # the stationarity check of a large network samples about this many rows


@dataclass(frozen=True, kw_only=True)
class PaperTests:
    """The tests of one study. Target 0 is the first layer after the baseline, and is the live monitor's only one."""

    study: Study
    labels: Ints  # the community of each row
    names: list[str]
    merges: Merges
    level: float
    id_of: Callable[[int], str]  # the vertex of a row

    def flagged(self, most: int) -> Flagged:
        """Return up to so many flagged vertices, and as many community tests and reassignments."""
        vertices, count = (
            self.vertices(most=most),
            sum(self.study.vertices[each].count_below(self.level) for each in self.study.right),
        )
        tests = sorted(
            (each for each in self.communities() if each.p_value < self.level), key=lambda each: -each.strength
        )
        tests += sorted(self.reassignments(), key=lambda each: -each.strength)
        left_out = count - len(vertices) + len(tests[most:])
        return Flagged(vertices=vertices, communities=tests[:most], left_out=left_out)

    def vertices(self, target: int = 0, most: int | None = None) -> list[FlaggedVertex]:
        """Return the vertices whose p-value in a channel is below the level, most significant first."""
        flagged = [
            FlaggedVertex(id=self.id_of(row), channel=channel, statistic=statistic, p_value=p_value)
            for channel in self.study.right
            for row, statistic, p_value in self.flagged_rows(channel, target, most)
        ]
        return sorted(flagged, key=lambda vertex: (vertex.p_value, -vertex.statistic))[:most]

    def flagged_rows(self, channel: str, target: int = 0, most: int | None = None) -> list[tuple[int, float, float]]:
        """Return the row, the statistic and the p-value of each vertex that a channel flags, the strongest first."""
        ranked = self.study.vertices[channel]
        rows = largest(ranked.statistic[target], most or len(self.labels))
        statistics = ranked.statistic[target, rows]
        found = zip(rows.tolist(), statistics.tolist(), ranked.p_value_of(statistics).tolist(), strict=True)
        return [(row, statistic, p_value) for row, statistic, p_value in found if p_value < self.level]

    def communities(self, target: int = 0) -> list[CommunityTest]:
        """Return every shift, split and merge test."""
        return [
            CommunityTest(
                kind=each.kind,
                communities=[self.names[label] for label in each.communities],
                p_value=float(ranked.p_value[target]),
                adjusted_p_value=float(adjusted[target]),
                statistic=float(ranked.statistic[target]),
                strength=float(ranked.strength[target]),
            )
            for (each, ranked), adjusted in zip(self._ranked, self._adjusted, strict=True)
        ]

    def reassignments(self, target: int = 0) -> list[CommunityTest]:
        """Return a finding for each flagged vertex that is now nearest to another community's centre."""
        ranked = next(iter(self.study.vertices.values()))
        return [
            CommunityTest(
                kind="reassignment",
                communities=[self.names[self.labels[row]], self.names[label]],
                p_value=float(ranked.p_value[target, row]),
                vertex=self.id_of(row),
                statistic=float(ranked.statistic[target, row]),
                strength=float(ranked.strength[target, row]),
            )
            for row, label in self.new_communities(target).items()
        ]

    def new_communities(self, target: int = 0) -> dict[int, int]:
        """Return the community that each reassigned row has moved to."""
        if len(self.names) < 2 or self.labels.max() == UNPLACED:
            return {}
        now = self.study.assignments(self.labels, target)
        moved = (next(iter(self.study.vertices.values())).p_value[target] < self.level) & (now != self.labels)
        return {
            row: int(now[row]) for row in np.flatnonzero(moved & (now != UNPLACED) & (self.labels != UNPLACED)).tolist()
        }

    def displacement(self, target: int = 0) -> float:
        """Return the largest distance that any vertex moved, as a multiple of the median distance."""
        moves = next(iter(self.study.vertices.values())).statistic[target]
        return float(moves.max() / np.median(moves[moves > 0])) if moves.any() else 0.0

    def stationarity(self) -> Floats:
        """Check all layers for stationarity, and return each layer's smallest adjusted p-value.

        A study that samples to save time checks a sample of the vertices, and no communities.
        """
        right = self.study.right
        if self.study.is_sampled:
            step = len(self.labels) // CHECKED_ROWS | 1  # odd, to take senders and receivers alike
            sample = {channel: np.ascontiguousarray(blocks[:, ::step]) for channel, blocks in right.items()}
            families = [least_adjusted(network_family(right)), least_adjusted(vertex_family(sample, self.level))]
        else:
            whole = replace(self.study, baseline_count=len(self.study.joint))
            families = list(whole.stationarity(self.labels, self.merges, refit=False, level=self.level).values())
        least: Floats = np.min(families, axis=0)
        return least

    @cached_property
    def _ranked(self) -> list[tuple[CommunityStatistic, Ranked]]:
        return self.study.community_tests(self.labels, self.merges)

    @cached_property
    def _adjusted(self) -> Floats:
        """The tests of one kind are a family, as in the paper's stationarity check."""
        kinds = np.array([each.kind for each, _ in self._ranked])
        adjusted = np.ones((len(kinds), len(self.study.joint) - self.study.baseline_count))
        for kind in set(kinds.tolist()):
            family = [each.pairs for each, _ in self._ranked if each.kind == kind]
            adjusted[kinds == kind] = adjusted_by_maximum(family, len(family[0]))
        return adjusted
