"""Draws the paper's kinds of plot of an analysis. This is the only module that imports matplotlib."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import largest
from edgetide.monitor.page.analysis_charts import Chart, embedding_of, network_charts
from edgetide.monitor.page.analysis_summary import Summary, Target, listed
from edgetide.monitor.page.embedding_plot import Arrow

COLOURS = {"joint": "0.45", "formation": "#0072b2", "dissolution": "#c04f00", "baseline": "0.45", "targets": "#a3195b"}
MOST_VERTICES, MOST_MERGES, MERGES_IN_A_ROW = 5, 12, 3


def network(summary: Summary, target: Target) -> Figure:
    figure, panels = _panels(3, 1, (8, 8))
    for axes, chart in zip(panels, network_charts(summary), strict=True):
        _draw(axes, chart, [target.when])
        _legend(axes)
    return figure


def vertices(summary: Summary, target: Target) -> Figure:
    run, ids = summary.run, summary.run.design.snapshots.ids
    figure, panels = _panels(len(run.design.channels), 2, (12, 3.5 * len(run.design.channels)))
    times = [each.when for each in summary.targets]
    for channel, over_time, across in zip(run.design.channels, panels[::2], panels[1::2], strict=True):
        statistics, p_values = run.vertex_statistics[channel], run.vertex_p_values[channel][target.row]
        rows = largest(statistics[target.row], MOST_VERTICES).tolist()
        lines = {f"vertex {ids[row]}": statistics[:, row] for row in rows}
        _draw(over_time, Chart(f"Vertex statistic of {channel}", times, lines), [target.when], ticks=3)
        _legend(over_time)
        across.scatter(range(len(ids)), p_values, s=8, color="0.6")
        across.scatter(rows, p_values[rows], s=30, color=[f"C{place}" for place in range(len(rows))])
        across.set(title=f"Vertex test of {channel}, {target.when}", xlabel="vertex, by its position in the ids")
        _as_p_values(across, run.record.level)
    return figure


def merges(summary: Summary, target: Target) -> Figure:
    record, shown = summary.run.record, summary.merged[:MOST_MERGES]
    if not shown:
        raise UsageError("no merge was tested, as there is one community. Pass `groups` or `communities` to analyze")
    columns = min(MERGES_IN_A_ROW, len(shown))
    rows = -(-len(shown) // columns)
    figure, panels = _panels(rows, columns, (4.4 * columns, 2.2 * rows + 0.6))
    by_target = [
        {tuple(each.communities): each.p_value for each in own.communities if each.kind == "merge"}
        for own in record.targets
    ]
    for axes, (names, mixed, rejected) in zip(panels, shown, strict=False):
        line = np.array([own.get(tuple(names), 1.0) for own in by_target])
        title = f"{listed(names)}: {len(rejected)} of {len(line)} below {record.level}"
        chart = Chart(title, [each.when for each in summary.targets], {"merge": line}, record.level)
        _draw(axes, chart, [each.when for each in mixed], ticks=2)
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.suptitle(f"Merge tests, {len(shown)} of {len(summary.merged)}. Shading marks where the communities mixed")
    return figure


def embedding(summary: Summary, target: Target) -> Figure:
    figure, (axes,) = _panels(1, 1, (9, 6))
    plot, named = embedding_of(target), len(summary.run.record.communities)
    for cloud in plot.clouds:
        is_named = cloud.label < named
        colour = f"C{cloud.label % 10}" if is_named else "black"
        name = f"community {summary.called(cloud.centre.name)}" if is_named else "in no community"
        before, after = (np.reshape(points, (-1, 2)) for points in (cloud.baseline, cloud.target))
        axes.scatter(before[:, 0], before[:, 1], s=22, color=colour, alpha=0.6, label=_as_text(name))
        axes.scatter(after[:, 0], after[:, 1], s=12, color=colour, marker="x", linewidths=0.7)
        _arrow(axes, cloud.centre, colour, "solid")
    for each in plot.vertices:
        _arrow(axes, each, "black", "dashed")
        axes.annotate(_as_text(each.name), each.end, xytext=(4, 4), textcoords="offset points")
    axes.set(title=f"The baseline (dots) and {target.when} (crosses)", xticks=[], yticks=[])
    axes.set(xlabel="first principal component", ylabel="second principal component")
    axes.set_aspect("equal", adjustable="datalim")
    _legend(axes)
    return figure


PLOTS: dict[str, Callable[[Summary, Target], Figure]] = {
    plot.__name__: plot for plot in (network, vertices, merges, embedding)
}


def _panels(rows: int, columns: int, inches: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure, panels = pyplot.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False)
    return figure, list(panels.flat)


def _draw(axes: Axes, chart: Chart, shaded: Sequence[str], ticks: int = 4) -> None:
    for name, values in chart.lines.items():
        style = "dashed" if name == "dissolution" else "solid"
        axes.plot(values, marker=".", linestyle=style, color=COLOURS.get(name), label=_as_text(name))
    for place in map(chart.times.index, shaded):
        axes.axvspan(place - 0.5, place + 0.5, color="gold", alpha=0.25, linewidth=0)
    places = sorted(set(np.linspace(0, len(chart.times) - 1, ticks).round().astype(int).tolist()))
    axes.set_xticks(places, [chart.times[place] for place in places], fontsize="small")
    axes.set_title(_as_text(chart.title))
    if chart.level:
        _as_p_values(axes, chart.level)


def _as_p_values(axes: Axes, level: float) -> None:
    axes.axhline(level, color="black", linestyle="dotted", linewidth=1, label=f"level {level}")
    axes.set(yscale="log", ylabel="p-value")
    axes.set_ylim(top=1.3)


def _legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def _arrow(axes: Axes, arrow: Arrow, colour: str, style: str) -> None:
    axes.annotate("", arrow.end, arrow.start, arrowprops={"arrowstyle": "->", "color": colour, "linestyle": style})


def _as_text(text: str) -> str:
    """matplotlib would read what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
