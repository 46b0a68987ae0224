"""The data that the page's scripts draw. A report holds all of it, and a live page loads the larger parts by itself."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.history.timeline import COLUMNS, STATES, Timeline, seconds
from edgetide.monitor.page.graphs import Graph, of_incident
from edgetide.monitor.page.view import View
from edgetide.monitor.page.wording import figure, measure_name

PERIODS, IN_A_PERIOD = 400, 5  # a page holds this many unusual subjects, spread over its history


def timeline_columns(timeline: Timeline, after: float = -math.inf) -> dict[str, list[Any]]:
    """Return the windows that start after a time as columns for JSON, with None for NaN, and states by name."""
    rows = timeline.rows()
    columns = dict(zip(COLUMNS, map(_cells, rows[rows[:, 0] > after].T), strict=True))
    return columns | {"state": [STATES[code] for code in columns["state"]]}


def of_charts(view: View) -> dict[str, Any]:
    """Return what the network's charts show. In place of the windows, a live page gets the range of their starts."""
    spans = [
        [seconds(entry.page.window_start), seconds(entry.latest.window_end), entry.id, entry.page.channels]
        for entry in view.incidents
    ]
    traced = next((profile.start for profile in view.profiles.values()), [])  # all of a report's vertices share it
    marks = {"incidents": spans, "threshold": view.threshold, "traced": traced}
    chunks = view.timeline.chunks
    kept = {"kept": [round(chunks[0][0, 0], 2), round(chunks[-1][-1, 0], 2)] if chunks else None}
    return (kept if view.live else timeline_columns(view.timeline)) | marks | {"notes": of_notes(view)}


def of_notes(view: View, vertex: str | None = None) -> list[tuple[float, str]]:
    """Return the time and the text of the notes that a chart of the network, or of one vertex, shows."""
    return [(each.start, each.note) for each in view.controls.notes if vertex is None or each.covers([vertex])]


def of_graph(graph: Graph, names: Mapping[str, str]) -> dict[str, Any]:
    """Return a graph for graphs.js, with the names of those of its vertices that have one."""
    ids = {end for line in graph.lines for end in line[:2]}
    return vars(graph) | {"names": [[key, names[key]] for key in sorted(ids) if key in names]}


def of_graphs(view: View, with_open: bool = False) -> dict[str, Any] | None:
    """Return the graphs of the usual network, and `with_open` those of the incidents that are to be drawn on them."""
    if not (graphs := view.graphs) or not graphs.whole.lines:
        return None
    inside = [[name, graphs.sizes[name], of_graph(graph, view.names)] for name, graph in graphs.inside.items()]
    return {
        "whole": of_graph(graphs.whole, {} if inside else view.names),
        "communities": inside,
        "homes": list(graphs.homes.items()),
        "open": [
            vars(of_incident(each)) for each in view.incidents if with_open and not (each.resolution or each.muted)
        ],
    }


def of_unusual(view: View) -> dict[str, Any]:
    """Return the rows of unusual.js, and the start of the last window. A live page has only that window's rows."""
    log = view.timeline.unusual
    rows = [
        [
            *(each.start, each.score, each.is_anomalous, each.vertex, each.partner),
            measure_name(each.measure, view.units) + (f", as {each.role}" if each.role else ""),
            *(figure(value, each.measure, view.units) for value in (each.observed, each.expected)),
        ]
        for each in (log.latest if view.live else log.thinned(PERIODS, IN_A_PERIOD))
        if view.is_shown(each.vertex) or (each.partner and view.is_shown(each.partner))
    ]
    ids = sorted({key for row in rows for key in row[3:5] if key in view.names}, key=str)
    latest = view.timeline.latest and seconds(view.timeline.latest.window_start)
    return {"rows": rows, "latest": latest, "names": [[key, view.names[str(key)]] for key in ids]}


def _cells(column: Floats) -> list[Any]:
    cells, is_whole = column.round(2).astype(object), (column == np.floor(column)) & (np.abs(column) < 2**53)
    cells[is_whole], cells[np.isnan(column)] = column[is_whole].astype(np.int64), None
    return list(cells)
