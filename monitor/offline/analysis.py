"""Runs the paper's tests on a baseline and targets that the user has chosen, and defines the records of the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import Edges, nodes_per_vertex
from edgetide.core.graph.transition import Transition, layers_by_channel
from edgetide.core.paper.analysis import Study, count_communities
from edgetide.core.paper.communities import UNPLACED, cluster
from edgetide.core.paper.memory import Rates
from edgetide.core.paper.p_values import baseline_needed
from edgetide.core.threads import one_blas_thread
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.embedding.partition import Partition, given_labels, merge_groups
from edgetide.monitor.records import SCHEMA, CommunityTest, FlaggedVertex, Record
from edgetide.monitor.settings import StructureSettings
from edgetide.monitor.stream.calendar import Calendar


class AnalysisSettings(StructureSettings):
    """The paper's tests"""

    sequence: Literal["transitions", "adjacency"] = Field(
        default="transitions",
        description="What to embed: the edges that formed and dissolved (the paper's Y and Z), or the snapshots (X).",
    )
    partitions: bool = Field(default=False, description="Also find the communities of each target separately.")


class Fault(Record, frozen=True, kw_only=True):
    """A baseline transition that failed the stationarity check in one family of tests."""

    window_start: str
    family: str
    adjusted_p_value: float


class BaselineResult(Record, frozen=True, kw_only=True):
    """The size of the baseline, the result of its stationarity check, and its estimated rates."""

    transitions: int
    stationary: bool
    faults: list[Fault]
    formation_rate: float
    dissolution_rate: float


class TargetResult(Record, frozen=True, kw_only=True):
    """The results of all tests on one target transition."""

    window_start: str
    statistic: dict[str, float]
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


@dataclass(frozen=True)
class Snapshots:
    """The input of an analysis: the edges of each window, and the ids of the vertices."""

    edges: Mapping[int, Edges]  # by window; one that is missing or has no edge is empty
    ids: Sequence[str]
    directed: bool
    calendar: Calendar | None = None  # matrices have none, and are named by their numbers

    def label(self, window: int) -> str:
        return self.calendar.label(window) if self.calendar else str(window)

    def transitions(self, windows: Sequence[int]) -> dict[int, Transition]:
        """Return the transitions into the given windows, except those that start or end in an empty window."""
        whole = [t for t in sorted(set(windows)) if len(self.edges.get(t, ())) and len(self.edges.get(t - 1, ()))]
        return {t: Transition.between(self.edges[t - 1], self.edges[t]) for t in whole}


@dataclass(frozen=True, kw_only=True)
class AnalysisRun:
    """The record of an analysis, with what its report and its embedding are taken from."""

    record: Analysis
    tests: PaperTests
    snapshots: Snapshots
    baseline: dict[int, Transition]  # by window, in the order of the embedding's layers
    targets: dict[int, Transition]


@one_blas_thread()
def run_analysis(
    snapshots: Snapshots, baseline_windows: Sequence[int], target_windows: Sequence[int], settings: AnalysisSettings
) -> AnalysisRun:
    """Test each target transition against the baseline, for the whole network, its vertices and its communities.

    The baseline is checked for stationarity too, because the p-values assume it.
    """
    baseline, targets = snapshots.transitions(baseline_windows), snapshots.transitions(target_windows)
    _check(baseline, targets, snapshots, settings.level)
    layers = layers_by_channel([*baseline.values(), *targets.values()])
    if settings.sequence == "adjacency":
        layers = {"adjacency": [snapshots.edges[t] for t in (*baseline, *targets)]}
    size, ends = len(snapshots.ids), nodes_per_vertex(snapshots.directed)
    study = Study.fit(layers, vertices=size, baseline_count=len(baseline), dim=settings.dim, ends=ends)
    if settings.groups:
        labels, names = given_labels(pa.array(snapshots.ids, pa.string()), settings.group_of)
        if labels.max() == UNPLACED:
            raise UsageError(
                f"{settings.groups_file or 'groups'}: its first column has no vertex of the data, "
                f"such as {snapshots.ids[0]!r}"
            )
    else:
        count = settings.communities or count_communities(
            [e for v in layers.values() for e in v[: len(baseline)]], size, ends
        )
        (partition := Partition()).adopt(study.pooled_partition(count))
        labels, names = partition.labels, partition.names
    merges = merge_groups(settings.merge, names)
    if merges is not None and len(merges) < len(settings.merge):
        raise UsageError(f"merge: name only communities that exist, which are {', '.join(names)}")
    rates = Rates.of(list(baseline.values()), size * (size - 1) * ends // 2)
    faults = [
        Fault(window_start=snapshots.label(window), family=family, adjusted_p_value=float(p_value))
        for family, adjusted in study.stationarity(labels, merges, not settings.groups, settings.level).items()
        for window, p_value in zip(baseline, adjusted, strict=True)
        if p_value < settings.level
    ]
    tests = PaperTests(
        study=study, labels=labels, names=names, merges=merges, level=settings.level, id_of=snapshots.ids.__getitem__
    )

    def target_result(row: int, window: int) -> TargetResult:
        own = cluster(study.joint[len(baseline) + row], len(names)) if settings.partitions else None
        return TargetResult(
            window_start=snapshots.label(window),
            statistic={channel: float(found.statistic[row]) for channel, found in study.network.items()},
            p_value={channel: float(found.p_value[row]) for channel, found in study.network.items()},
            vertices=tests.vertices(row),
            communities=tests.communities(row) + tests.reassignments(row),
            burn_in_windows=rates.burn_in(tests.displacement(row)),
            partition=None if own is None else [_members(own, k, snapshots.ids) for k in range(own.max() + 1)],
        )

    record = Analysis(
        dim=study.dim,
        level=settings.level,
        baseline=BaselineResult(
            transitions=len(baseline),
            stationary=not faults,
            faults=faults,
            formation_rate=rates.formation,
            dissolution_rate=rates.dissolution,
        ),
        communities={name: _members(labels, label, snapshots.ids) for label, name in enumerate(names)},
        targets=[target_result(row, window) for row, window in enumerate(targets)],
    )
    return AnalysisRun(record=record, tests=tests, snapshots=snapshots, baseline=baseline, targets=targets)


def _check(
    baseline: Mapping[int, Transition], targets: Mapping[int, Transition], snapshots: Snapshots, level: float
) -> None:
    """Refuse a baseline that is too short for the significance level, an empty target, or an overlap of the two."""
    filled = sorted(window for window, edges in snapshots.edges.items() if len(edges))
    span = f" The data run from {snapshots.label(filled[0])} to {snapshots.label(filled[-1])}." if filled else ""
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
