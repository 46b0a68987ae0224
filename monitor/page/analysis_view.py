"""Shows the result of `analyze` on the page, where each target with a significant test is listed like an incident."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from edgetide.core.graph.edges import nodes_per_vertex, touching
from edgetide.core.graph.transition import CHANNELS, Channel, Transition
from edgetide.monitor.detection.paper_method import MOVEMENTS
from edgetide.monitor.history.entries import IncidentEntry
from edgetide.monitor.history.timeline import COLUMNS, STATES, Timeline
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.offline.analysis import AnalysisRun, TargetResult
from edgetide.monitor.page.analysis_summary import merge_summary
from edgetide.monitor.page.embedding_plot import EmbeddingPlot, embedding_plot
from edgetide.monitor.page.view import View
from edgetide.monitor.records import CommunityTest, FlaggedVertex, Memory, VertexFinding
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.vertices import Directory
from edgetide.monitor.telling.explanation import DRAWN_CULPRITS, EXAMPLES, MAX_COMMUNITY_FINDINGS, Explanation
from edgetide.monitor.telling.pictures import GroupEdges, group_edges


def analysis_view(run: AnalysisRun, settings: WindowSettings) -> View:
    """Build the page's view of an analysis. It opens on the target whose significant tests are strongest in sum."""
    result, label = run.record, run.snapshots.label
    targets = {window: _Target(run, row, window) for row, window in enumerate(run.targets)}
    # The windows beside those with data get a row too, so that the chart falls to zero in a gap.
    windows = sorted({t + step for t in run.snapshots.edges for step in (-1, 0, 1)})[1:-1]
    entries, plots, strengths = [], {}, {}
    for window, target in targets.items():
        if target.changed or target.merges:
            stamp, explanation = Stamp("analysis", label(window), label(window + 1)), target.explanation()
            alert = stamp.alert(stamp.digest(), "firing", **explanation.as_alert_fields())
            entries.append(IncidentEntry(page=alert, strongest=alert, explanation=explanation, latest=alert))
            plots[alert.incident], strengths[alert.incident] = target.plot(), target.strength
    faults = ", ".join(dict.fromkeys(fault.window_start for fault in result.baseline.faults))
    check = f"FAILED the stationarity check at {faults}" if faults else "passed the stationarity check"
    return View(
        name="analysis",
        selected=max(strengths, key=strengths.__getitem__, default=None),
        settings=settings,
        timeline=Timeline([np.array([_row(run, window, targets.get(window)) for window in windows])]),
        incidents=entries,
        threshold=-math.log10(result.level),
        notes=[
            f"The paper's pointwise tests at {result.level}. The baseline of {len(run.baseline)} transitions {check}."
        ],
        pointwise=True,
        has_times=run.snapshots.calendar is not None,
        plots=plots,
        statistics=_statistics(run, [targets.get(window) for window in windows]),
    )


@dataclass(frozen=True)
class _Target:
    """One target, explained as the monitor explains an alert."""

    run: AnalysisRun
    row: int
    window: int

    @property
    def result(self) -> TargetResult:
        return self.run.record.targets[self.row]

    @cached_property
    def changed(self) -> dict[str, float]:
        """The significant network tests. The joint one stands for the channels only if neither is significant."""
        found = {name: p for name, p in self.result.p_value.items() if p < self.run.record.level}
        return {name: p for name, p in found.items() if name != "joint"} or found

    @cached_property
    def significant(self) -> list[CommunityTest]:
        """The significant community tests, with the merges first and the strongest first."""
        found = (each for each in self.result.communities if each.p_value < self.run.record.level)
        return sorted(found, key=lambda each: (each.kind != "merge", each.vertex is not None, -each.strength))

    @property
    def merges(self) -> list[CommunityTest]:
        return [each for each in self.significant if each.kind == "merge"]

    @property
    def strength(self) -> float:
        network = sum(float(self.run.tests.study.network[name].strength[self.row]) for name in self.changed)
        return network + sum(each.strength for each in self.merges)

    def explanation(self) -> Explanation:
        baseline, members = self.run.record.baseline, self.run.record.communities
        channels, listed = list(map(_channel, self.changed)), self.significant[:MAX_COMMUNITY_FINDINGS]
        recent = {each.id: self._counts(each) for each in self._vertices}
        return Explanation(
            summary=self._summary(),
            channels=[] if "joint" in self.changed else channels,
            p_value=min([*self.changed.values(), *(each.p_value for each in self.merges)]),
            vertices=[_finding(each, recent[each.id]) for each in self._vertices],
            communities=list(listed),
            totals=[],
            edges=[],
            memory=Memory(
                formation_rate=baseline.formation_rate,
                dissolution_rate=baseline.dissolution_rate,
                burn_in_windows=self.result.burn_in_windows,
            ),
            recent=recent,
            members={name: members[name][:EXAMPLES] for each in listed for name in each.communities},
            between_groups=self._between_groups(channels[0] if channels else "formation"),
        )

    def plot(self) -> EmbeddingPlot:
        rows = [self.run.snapshots.ids.index(each.id) for each in self._vertices[:3]]
        return embedding_plot(self.run.tests, self.row, involved=self._involved, flagged=rows)

    @cached_property
    def _vertices(self) -> list[FlaggedVertex]:
        """The strongest vertices, each in its stronger channel."""
        strongest = {each.id: each for each in reversed(self.result.vertices)}
        return [each for each in self.result.vertices if strongest[each.id] is each][:DRAWN_CULPRITS]

    @property
    def _involved(self) -> list[int]:
        return [self.run.tests.names.index(name) for each in self.significant[:3] for name in each.communities]

    @property
    def _layers(self) -> list[Transition]:
        return [*self.run.baseline.values(), self.run.targets[self.window]]

    @property
    def _roles(self) -> int:
        return nodes_per_vertex(self.run.snapshots.directed)

    def _summary(self) -> str:
        if not self.merges:
            return f"The network's {' and '.join(self.changed).replace('joint', 'formation or dissolution')} changed"
        snapshots, tests = self.run.snapshots, self.run.tests
        directory = Directory(ids=pa.array(snapshots.ids), directed=snapshots.directed, names={})
        merges = [tuple(map(tests.names.index, each.communities)) for each in self.merges]
        return merge_summary(merges, tests.labels.repeat(self._roles), tests.names, self._layers, directory)

    def _counts(self, vertex: FlaggedVertex) -> list[float]:
        first = self.run.snapshots.ids.index(vertex.id) * self._roles
        found = (getattr(layer, _channel(vertex.channel)) for layer in self._layers)
        return [float(sum(touching(edges, first + role).sum() for role in range(self._roles))) for edges in found]

    def _between_groups(self, channel: Channel) -> GroupEdges:
        """Return the target's edges between communities, against their mean over the baseline."""
        tests = self.run.tests
        return group_edges(channel, self._layers, tests.labels.repeat(self._roles), tests.names, self._involved)


def _row(run: AnalysisRun, window: int, target: _Target | None) -> list[float]:
    """Return a window's row of the timeline, in which a target counts as judged."""
    calendar, p_values = run.snapshots.calendar, target.result.p_value if target else {}
    figures = {
        "start": calendar.start(window) if calendar else window,
        "end": calendar.start(window + 1) if calendar else window + 1,
        "state": STATES.index("normal" if target else "warming_up"),
        "edges": len(run.snapshots.edges.get(window, ())),
        "baseline_change": 0,
    }
    figures |= {_channel(name): -math.log10(p) for name, p in p_values.items() if name != "joint"}
    return [figures.get(column, math.nan) for column in COLUMNS]


def _statistics(run: AnalysisRun, targets: list[_Target | None]) -> list[dict[str, Any]]:
    """Return a chart for each kind of statistic, with a value for each row of the timeline."""

    def line(name: str, values: Any) -> dict[str, Any]:
        stroke = name if name in CHANNELS else "ink"
        return {
            "name": name,
            "stroke": stroke,
            "values": [each and round(float(values[each.row]), 4) for each in targets],
        }

    study, results = run.tests.study, run.record.targets
    charts = [
        ("Network statistic", "", [line(name, study.network[name].statistic) for name in study.right]),
        (
            "Vertex statistic",
            "the largest",
            [line(name, study.vertices[name].statistic.max(axis=1)) for name in study.right],
        ),
    ]
    for kind in ("merge", "split", "shift"):
        if any(each.kind == kind for each in results[0].communities):
            highest = [max(0, *(each.statistic for each in own.communities if each.kind == kind)) for own in results]
            charts.append((f"{kind.capitalize()} statistic", "the largest", [line(kind, highest)]))
    return [{"title": title, "meaning": meaning, "lines": lines} for title, meaning, lines in charts]


def _finding(vertex: FlaggedVertex, counts: list[float]) -> VertexFinding:
    measure = MOVEMENTS[channel := _channel(vertex.channel)].name
    return VertexFinding(
        id=vertex.id,
        name=None,
        role=None,
        channel=channel,
        measure=measure,
        test="paper",
        observed=counts[-1],
        expected=float(np.mean(counts[:-1])),
        p_value=vertex.p_value,
    )


def _channel(name: str) -> Channel:
    """Return the channel in which a test is drawn. The adjacency test has none of its own, and uses formation."""
    return "dissolution" if name == "dissolution" else "formation"
