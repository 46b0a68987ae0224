"""Runs the paper's tests on a baseline and targets that the user has chosen, and defines the records of the result."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats, Ints, Mask
from edgetide.core.graph.edges import Edges, at_any_node, nodes_per_vertex, renumbered, with_an_edge
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.analysis import Merges, Study, count_communities
from edgetide.core.paper.communities import UNPLACED, cluster
from edgetide.core.paper.memory import Rates
from edgetide.core.paper.p_values import baseline_needed
from edgetide.core.paper.stationarity import trend
from edgetide.core.threads import one_blas_thread
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.embedding.partition import Partition, given_labels, merge_groups
from edgetide.monitor.records import SCHEMA, CommunityTest, FlaggedVertex, Record
from edgetide.monitor.settings import StructureSettings
from edgetide.monitor.stream.calendar import Calendar


class AnalysisSettings(StructureSettings):
    """The paper's tests

    The settings of `analyze` that choose its embedding, its communities and its level, such as
    `AnalysisSettings(dim=8, level=0.01)`. `analyze` takes each of them as a keyword too, and
    `edgetide analyze --help` explains them all.
    """

    sequence: Literal["transitions", "adjacency"] = Field(
        default="transitions",
        description="What to embed: the edges that formed and dissolved (the paper's Y and Z), or the snapshots (X).",
    )
    partitions: bool = Field(default=False, description="Also find the communities of each target separately.")
    separately: bool = Field(
        default=False,
        description="Embed each target with the baseline alone, so that its result does not depend on the other "
        "targets. The paper embeds them all together, which is faster.",
    )


class Fault(Record, frozen=True, kw_only=True):
    """A baseline transition that failed the stationarity check in one family of tests."""

    window_start: str
    family: str
    adjusted_p_value: float


class Trend(Record, frozen=True, kw_only=True):
    """A steady rise or fall in the number of edges of the baseline's windows."""

    first_edges: float
    last_edges: float
    p_value: float


class BaselineResult(Record, frozen=True, kw_only=True):
    """The size of the baseline, the result of its stationarity check, and its estimated rates."""

    transitions: int
    stationary: bool
    faults: list[Fault]
    formation_rate: float
    dissolution_rate: float
    trend: Trend | None


class TargetResult(Record, frozen=True, kw_only=True):
    """The results of all tests on one target transition."""

    window_start: str
    dim: int
    statistic: dict[str, float]
    strength: dict[str, float]
    p_value: dict[str, float]
    vertices: list[FlaggedVertex]
    communities: list[CommunityTest]
    burn_in_windows: int
    partition: list[list[str]] | None


class Analysis(Record, frozen=True, kw_only=True):
    """The result of `analyze`: the baseline, its communities, and the tests on each target."""

    schema: int = SCHEMA
    dim: int
    level: float
    baseline: BaselineResult
    communities: dict[str, list[str]]
    targets: list[TargetResult]
    separately: bool
    warnings: list[str]


@dataclass(frozen=True)
class Snapshots:
    """The input of an analysis: the edges of each window, and the ids of the vertices."""

    edges: Mapping[int, Edges]  # by window; one that is missing or has no edge is empty
    ids: Sequence[str]
    directed: bool
    calendar: Calendar | None = None  # matrices and graphs have none, and are named by their numbers
    warnings: Sequence[str] = ()  # about the reading of the input

    @property
    def roles(self) -> int:
        return nodes_per_vertex(self.directed)

    def label(self, window: int) -> str:
        return self.calendar.label(window) if self.calendar else str(window)

    def when(self, window: int) -> str:
        """Name a window for people: a month as a month, and a time with no more digits than it needs."""
        if not self.calendar:
            return f"Transition {window}"
        start, end = (datetime.fromisoformat(self.label(each)) for each in (window, window + 1))
        if self.calendar.is_monthly:
            return f"{start:%Y}" if start.month == end.month == 1 else f"{start:%B %Y}"
        return self.calendar.short(self.label(window))

    def transitions(self, windows: Sequence[int]) -> dict[int, Transition]:
        """Return the transitions into the given windows, except those that start or end in an empty window."""
        whole = [t for t in sorted(set(windows)) if len(self.edges.get(t, ())) and len(self.edges.get(t - 1, ()))]
        return {t: Transition.between(self.edges[t - 1], self.edges[t]) for t in whole}

    def vertices_of(self, windows: Sequence[int]) -> Mask:
        """Return a mask of the vertices that take part in some transitions. A matrix or a graph declares its own."""
        if not self.calendar:
            return np.ones(len(self.ids), bool)
        used = [self.edges[t] for t in {later - step for later in windows for step in (0, 1)}]
        return at_any_node(with_an_edge(used, self.roles * len(self.ids)), self.directed)


@dataclass(frozen=True)
class Embedded:
    """One embedding of the baseline and some targets. Its rows are the vertices that take part in those."""

    study: Study
    kept: Mask  # of all vertices
    targets: list[int]  # their windows

    def of_all(self, values: Floats, absent: float) -> Floats:
        """Spread values whose first axis follows the rows over all vertices."""
        spread = np.full((len(self.kept), *values.shape[1:]), absent, values.dtype)
        spread[self.kept] = values
        return spread


@dataclass(frozen=True, kw_only=True)
class Design:
    """What is tested against what, and the embeddings and the communities that follow from that."""

    snapshots: Snapshots
    baseline: dict[int, Transition]  # by window, in the order of the embedding's layers
    targets: dict[int, Transition]
    settings: AnalysisSettings

    @property
    def channels(self) -> list[str]:
        return ["adjacency"] if self.settings.sequence == "adjacency" else ["formation", "dissolution"]

    def edges(self, channel: str, window: int) -> Edges:
        """Return the edges of a window in a channel. Those of `adjacency` are all that the window has."""
        if channel == "adjacency":
            return self.snapshots.edges[window]
        found: Edges = getattr(self.baseline.get(window) or self.targets[window], channel)
        return found

    @cached_property
    def shared(self) -> Embedded:
        """The embedding in which the baseline is checked and its communities are found."""
        return self._embed([] if self.settings.separately else list(self.targets))

    def embedding_of(self, window: int) -> Embedded:
        """Return the embedding in which a target is tested. Separate ones are made anew, since they are large."""
        return self._embed([window]) if self.settings.separately else self.shared

    def tests_in(self, embedded: Embedded) -> PaperTests:
        (labels, names), rows = self.communities, np.flatnonzero(embedded.kept)
        return PaperTests(
            study=embedded.study,
            labels=labels[rows],
            names=names,
            merges=self.merges,
            level=self.settings.level,
            id_of=lambda row: self.snapshots.ids[rows[row]],
        )

    @property
    def is_estimated(self) -> bool:
        """Whether the communities come from the embedding. If their number is given, groups only name them."""
        return not self.settings.groups or self.settings.communities is not None

    @cached_property
    def communities(self) -> tuple[Ints, list[str]]:
        """The community of each vertex, and the names of the communities."""
        settings, ids = self.settings, self.snapshots.ids
        groups, names = given_labels(pa.array(ids, pa.string()), settings.group_of)
        if settings.groups and groups.max() == UNPLACED:
            where = settings.groups_file or "groups"
            raise UsageError(f"{where}: its first column has no vertex of the data, such as {ids[0]!r}")
        if not self.is_estimated:
            return groups, names
        kept = self.shared.kept
        layers = [edges for own in self._layers(list(self.baseline), kept).values() for edges in own]
        count = settings.communities or count_communities(layers, int(kept.sum()), self.snapshots.roles)
        (partition := Partition()).adopt(self.shared.study.pooled_partition(count))
        labels = np.full(len(ids), UNPLACED)
        labels[kept] = partition.labels
        return _named_after(groups, names, labels, partition.names) if settings.groups else (labels, partition.names)

    @cached_property
    def merges(self) -> Merges:
        names = self.communities[1]
        merges = merge_groups(self.settings.merge, names)
        if merges is not None and len(merges) < len(self.settings.merge):
            raise UsageError(f"merge: name only communities that exist, which are {', '.join(names)}")
        return merges

    def _layers(self, windows: list[int], kept: Mask) -> dict[str, list[Edges]]:
        nodes = kept.repeat(self.snapshots.roles)
        return {channel: [renumbered(self.edges(channel, t), nodes) for t in windows] for channel in self.channels}

    @one_blas_thread()
    def _embed(self, targets: list[int]) -> Embedded:
        kept = self.snapshots.vertices_of(windows := [*self.baseline, *targets])
        layers, size = self._layers(windows, kept), int(kept.sum())
        return Embedded(
            Study.fit(layers, size, len(self.baseline), self.settings.dim, self.snapshots.roles), kept, targets
        )


@dataclass(frozen=True, kw_only=True)
class AnalysisRun:
    """The record of an analysis, with what its report, its plots and its arrays are taken from."""

    record: Analysis
    design: Design
    vertex_statistics: dict[str, Floats]  # by channel, as targets x vertices
    vertex_p_values: dict[str, Floats]


@one_blas_thread()
def run_analysis(
    snapshots: Snapshots, baseline_windows: Sequence[int], target_windows: Sequence[int], settings: AnalysisSettings
) -> AnalysisRun:
    """Test each target transition against the baseline, for the whole network, its vertices and its communities.

    The baseline is checked for stationarity too, because the p-values assume it.
    """
    baseline, targets = snapshots.transitions(baseline_windows), snapshots.transitions(target_windows)
    _check(baseline, targets, snapshots, settings.level)
    design = Design(snapshots=snapshots, baseline=baseline, targets=targets, settings=settings)
    size, (labels, names) = int(design.shared.kept.sum()), design.communities
    rates = Rates.of(list(baseline.values()), size * (size - 1) * snapshots.roles // 2)
    checked = _baseline_result(design, rates)
    results: list[TargetResult] = []
    statistics: dict[str, list[Floats]] = {}
    p_values: dict[str, list[Floats]] = {}
    for embedded in map(design.embedding_of, targets) if settings.separately else [design.shared]:
        tests = design.tests_in(embedded)
        results += [_target_result(design, tests, row, t, rates) for row, t in enumerate(embedded.targets)]
        for channel, ranked in embedded.study.vertices.items():
            statistics.setdefault(channel, []).append(embedded.of_all(ranked.statistic.T, absent=0).T)
            p_values.setdefault(channel, []).append(embedded.of_all(ranked.p_value.T, absent=1).T)
    record = Analysis(
        dim=design.shared.study.dim,
        level=settings.level,
        baseline=checked,
        communities={name: _members(labels, label, snapshots.ids) for label, name in enumerate(names)},
        targets=results,
        separately=settings.separately,
        warnings=[*snapshots.warnings, *([_trend_warning(checked.trend)] if checked.trend else [])],
    )
    return AnalysisRun(
        record=record,
        design=design,
        vertex_statistics={channel: np.vstack(rows) for channel, rows in statistics.items()},
        vertex_p_values={channel: np.vstack(rows) for channel, rows in p_values.items()},
    )


def _baseline_result(design: Design, rates: Rates) -> BaselineResult:
    shared, level, snapshots = design.shared, design.settings.level, design.snapshots
    families = shared.study.stationarity(design.communities[0][shared.kept], design.merges, design.is_estimated, level)
    faults = [
        Fault(window_start=snapshots.label(window), family=family, adjusted_p_value=float(p_value))
        for family, adjusted in families.items()
        for window, p_value in zip(design.baseline, adjusted, strict=True)
        if p_value < level
    ]
    found = trend(np.array(list(design.baseline)), np.array([len(snapshots.edges[t]) for t in design.baseline]))
    return BaselineResult(
        transitions=len(design.baseline),
        stationary=not faults,
        faults=faults,
        formation_rate=rates.formation,
        dissolution_rate=rates.dissolution,
        trend=Trend(first_edges=found[0], last_edges=found[1], p_value=found[2]) if found else None,
    )


def _target_result(design: Design, tests: PaperTests, row: int, window: int, rates: Rates) -> TargetResult:
    study, partition = tests.study, None
    if design.settings.partitions:
        own = cluster(study.joint[study.baseline_count + row], len(tests.names))
        ids = list(map(tests.id_of, range(len(own))))
        partition = [_members(own, label, ids) for label in range(own.max() + 1)]
    return TargetResult(
        window_start=design.snapshots.label(window),
        dim=study.dim,
        statistic={channel: float(found.statistic[row]) for channel, found in study.network.items()},
        strength={channel: float(found.strength[row]) for channel, found in study.network.items()},
        p_value={channel: float(found.p_value[row]) for channel, found in study.network.items()},
        vertices=tests.vertices(row),
        communities=tests.communities(row) + tests.reassignments(row),
        burn_in_windows=rates.burn_in(tests.displacement(row)),
        partition=partition,
    )


def _trend_warning(found: Trend) -> str:
    return (
        f"the baseline has a trend: its windows go from about {found.first_edges:,.0f} edges to about "
        f"{found.last_edges:,.0f} (Mann-Kendall test, p = {found.p_value:.2g}). The p-values assume a steady baseline, "
        "so a target may stand out only because the trend went on. Choose a baseline in which the number is level"
    )


def _named_after(groups: Ints, group_names: list[str], labels: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """Name each community after the group that most of its members are in, and label them in the order of the names.

    A name that repeats gets a number.
    """
    found: list[str] = []
    for label, name in enumerate(names):
        commonest = Counter(groups[(labels == label) & (groups != UNPLACED)].tolist()).most_common(1)
        wanted = group_names[commonest[0][0]] if commonest else name
        choices = [wanted, *(f"{wanted} ({number})" for number in range(2, len(names) + 1))]
        found.append(next(each for each in choices if each not in found))
    in_order = sorted(found)
    return np.array([*map(in_order.index, found), UNPLACED])[labels], in_order


def _check(
    baseline: Mapping[int, Transition], targets: Mapping[int, Transition], snapshots: Snapshots, level: float
) -> None:
    """Refuse a baseline that is too short for the significance level, an empty target, or an overlap of the two."""
    filled = sorted(window for window, edges in snapshots.edges.items() if len(edges))
    span = f" The data run from {snapshots.label(filled[0])} to {snapshots.label(filled[-1])}." if filled else ""
    span += "".join(f" Note that {each}." for each in snapshots.warnings)
    if len(baseline) < baseline_needed(level):
        raise UsageError(
            f"the baseline has {len(baseline)} transitions, and no p-value can fall below {level} with fewer than "
            f"{baseline_needed(level)}. Widen the baseline or shorten the window.{span}"
        )
    if not targets:
        raise UsageError(f"the target holds no transition between two windows with edges. Widen it.{span}")
    if shared := sorted(set(baseline) & set(targets)):
        raise UsageError(f"{snapshots.label(shared[0])} is in both the baseline and the target. Keep them apart")


def _members(labels: Ints, label: int, ids: Sequence[str]) -> list[str]:
    return sorted(ids[k] for k in np.flatnonzero(labels == label).tolist())
