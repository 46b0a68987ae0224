"""The figures of an analysis over time, which the report draws as SVG and Python draws with matplotlib."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.page.analysis_summary import Summary, Target
from edgetide.monitor.page.embedding_plot import EmbeddingPlot, embedding_plot

ARROWS = 3  # so many vertices and community tests are picked out in the embedding


@dataclass(frozen=True)
class Chart:
    title: str
    times: list[str]
    lines: dict[str, Floats]  # by name; NaN leaves a gap
    level: float | None = None  # set if the values are p-values, which are drawn on a logarithmic scale

    @property
    def limits(self) -> tuple[float, float]:
        """The values at the foot and at the top. The smallest p-value is at the top, so that a peak is a change."""
        values = np.concatenate(list(self.lines.values()))
        if self.level:
            return 1, 10 ** np.floor(np.log10(min(values.min(), self.level / 2)))
        return 0, float(np.nanmax(values)) or 1

    def heights(self, values: Floats | float) -> Floats:
        """Return how far up the chart some values lie, from 0 to 1."""
        top = self.limits[1]
        return np.asarray(np.log(values) / np.log(top) if self.level else np.maximum(values, 0) / top)


def network_charts(summary: Summary) -> list[Chart]:
    record, design = summary.run.record, summary.run.design
    times, channels = [each.when for each in summary.targets], record.targets[0].p_value
    p_values = {name: np.array([each.p_value[name] for each in record.targets]) for name in channels}
    statistics = {name: np.array([each.statistic[name] for each in record.targets]) for name in channels}
    windows = sorted([*design.baseline, *design.targets])
    edges = {
        name: np.array([len(design.snapshots.edges[t]) if t in own else np.nan for t in windows])
        for name, own in (("baseline", design.baseline), ("targets", design.targets))
    }
    return [
        Chart("Network test, p-value", times, p_values, record.level),
        Chart("Network statistic", times, statistics),
        Chart("Edges in each window", list(map(design.snapshots.when, windows)), edges),
    ]


def largest_statistics(summary: Summary) -> list[Chart]:
    """Return a chart of the largest statistic of the vertices, and one for each kind of community test."""
    run, times = summary.run, [each.when for each in summary.targets]
    of_vertices = {channel: run.vertex_statistics[channel].max(axis=1) for channel in run.design.channels}
    charts = [Chart("Vertex statistic, the largest", times, of_vertices)]
    for kind in ("merge", "split", "shift"):
        found = [[each.statistic for each in own.communities if each.kind == kind] for own in run.record.targets]
        if any(found):
            highest = np.array([max([0, *own]) for own in found])
            charts.append(Chart(f"{kind.capitalize()} statistic, the largest", times, {kind: highest}))
    return charts


def involved_in(target: Target) -> list[int]:
    """Return the labels of the communities that a target's strongest community tests concern."""
    names = target.summary.run.design.communities[1]
    return [names.index(name) for each in (target.mixing or target.rejected)[:ARROWS] for name in each.communities]


def embedding_of(target: Target) -> EmbeddingPlot:
    design = target.summary.run.design
    embedded = design.embedding_of(target.window)
    rows = np.cumsum(embedded.kept)[[target.summary.rows[each] for each in target.moved[:ARROWS]]] - 1
    place = embedded.targets.index(target.window)
    return embedding_plot(design.tests_in(embedded), place, involved_in(target), rows.tolist())
