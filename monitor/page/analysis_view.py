"""The report of `analyze`. It has no script: its charts are SVG, and each target opens in place."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.page.analysis_charts import Chart, embedding_of, involved_in, largest_statistics, network_charts
from edgetide.monitor.page.analysis_summary import Summary, Target, listed, p_text
from edgetide.monitor.page.render import render
from edgetide.monitor.page.view import View
from edgetide.monitor.telling.pictures import GroupEdges, group_edges

PICTURED = 24  # so many of the strongest targets get pictures
LISTED_IN_ALL = 3000  # about so many rows of each kind are shared among the targets, which bounds the report's size


@dataclass(frozen=True)
class Origin:
    """What was analysed, and the settings that were given or chosen."""

    source: str
    settings: Mapping[str, Any]


def analysis_report(summary: Summary, origin: Origin) -> str:
    design = summary.run.design
    pictured = [each for each in summary.ranked[:PICTURED] if each.results or each is summary.strongest]
    windows = {design.snapshots.label(window): window for window in design.baseline}
    return render(
        View(),
        "analysis.html",
        summary=summary,
        record=summary.run.record,
        source=origin.source,
        settings={name: _written(value) for name, value in origin.settings.items()},
        faults=[
            (design.snapshots.when(windows[each.window_start]), each) for each in summary.run.record.baseline.faults
        ],
        charts=[*network_charts(summary), *largest_statistics(summary)],
        pictures={each.row: (embedding_of(each), _between_groups(each)) for each in pictured},
        most_listed=max(20, LISTED_IN_ALL // len(summary.targets)),
        path=_path,
        p=p_text,
        listed=listed,
    )


def _written(value: Any) -> str:
    """Write a setting's value. A report is passed on, so it has the name of a file and not its path."""
    if isinstance(value, Path):
        return value.name
    if hasattr(value, "items"):
        return f"given for {len(value):,} vertices"
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _between_groups(target: Target) -> GroupEdges:
    """Return a target's edges between communities, against their mean over the baseline."""
    design = target.summary.run.design
    layers = [*design.baseline.values(), design.targets[target.window]]
    is_loss = target.changed == ["dissolution"] and not target.mixing
    labels, names = target.summary.node_labels, design.communities[1]
    return group_edges("dissolution" if is_loss else "formation", layers, labels, names, involved_in(target))


def _path(chart: Chart, values: Floats) -> str:
    """Return a line as an SVG path in a box that is 100 high, and one wide for each time."""
    known, heights = ~np.isnan(values), chart.heights(values)
    return "".join(
        f"{'L' if x and known[x - 1] else 'M'}{x + 0.5} {100 - 100 * heights[x]:.1f}h0" for x in np.flatnonzero(known)
    )
