"""Renders a network's history as HTML.

Vertex ids are untrusted, so the templates escape every value, and the page's content security policy allows only the
bundled scripts.
"""

import base64
import hashlib
import html
import math
import re
from dataclasses import replace
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.monitor.detection.measure import plain_number
from edgetide.monitor.history.timeline import COLUMNS, STATES, Timeline, seconds
from edgetide.monitor.page import drawing, graphs
from edgetide.monitor.page.graphs import Graph
from edgetide.monitor.page.view import View
from edgetide.monitor.page.wording import figure, measure_name

LIBRARIES = ("vendor/uPlot.iife.min.js", "vendor/cytoscape.min.js")
SCRIPTS = (*LIBRARIES, "charts.js", "graphs.js", "unusual.js", "actions.js", "questions.js", "page.js")
PERIODS, IN_A_PERIOD = 400, 5  # a page holds this many unusual subjects, spread over its history
STYLES = ("vendor/uPlot.min.css", "page.css", "pictures.css", "questions.css", "analysis.css")


def render(view: View, template: str = "network.html", **more: object) -> str:
    """Return a page as one HTML document, with its scripts, styles and data inline."""
    timeline = _chart_data(view) if template == "network.html" else None
    return _environment().get_template(template).render(view=view, timeline=timeline, **more)


def in_frame(document: str) -> str:
    """Give a report a frame of its own, so that it and a notebook cannot touch each other."""
    style, escaped = "width:100%;height:720px;border:0", html.escape(document)
    allowed = "allow-scripts allow-downloads allow-popups"
    return f'<iframe title="Edgetide report" sandbox="{allowed}" style="{style}" srcdoc="{escaped}"></iframe>'


def write_report(path: Path, view: View) -> None:
    write_output(path, render(view).encode())
    say(f"Report: {path}")


def timeline_columns(timeline: Timeline) -> dict[str, list[Any]]:
    """Return the timeline as columns for JSON, with rounded numbers, None for NaN, and states by name."""
    columns: dict[str, list[Any]] = {
        name: [None if math.isnan(value) else int(value) if value % 1 == 0 else round(value, 2) for value in column]
        for name, column in zip(COLUMNS, timeline.rows().T.tolist(), strict=True)
    }
    return columns | {"state": [STATES[code] for code in columns["state"]]}


def rarity(p_value: float) -> str:
    """Put a p-value into words, as how often chance alone would give such a result.

    >>> rarity(0.0004), rarity(1e-30)
    ('about once in 2,500', 'less than once in a million')
    """
    return f"about once in {float(f'{1 / p_value:.2g}'):,.0f}" if p_value > 1e-6 else "less than once in a million"


def brief(value: float) -> str:
    """Write a number in at most five characters.

    >>> brief(12_345), brief(2.5e9), brief(999), brief(0.31)
    ('12k', '2.5G', '999', '0.3')
    """
    step = min(int(math.log(max(value, 1) / 10, 1000) + 1 / 3) * (value >= 10_000), 6)
    return plain_number(round(value / 1000**step, 1)) + " kMGTPE"[step].strip()


def _chart_data(view: View) -> dict[str, Any]:
    spans = [
        [seconds(entry.page.window_start), seconds(entry.latest.window_end), entry.id, entry.page.channels]
        for entry in view.incidents
    ]
    traced = next((profile.start for profile in view.profiles.values()), [])  # all of a report's vertices share it
    marks = {"incidents": spans, "threshold": view.threshold, "traced": traced, "statistics": view.statistics}
    return timeline_columns(view.timeline) | marks | {"notes": _notes(view)}


def _notes(view: View, vertex: str | None = None) -> list[tuple[float, str]]:
    """Return the time and the text of the notes that a chart of the network, or of one vertex, shows."""
    return [(each.start, each.note) for each in view.controls.notes if vertex is None or each.covers([vertex])]


def _drawn(graph: Graph, view: View) -> dict[str, Any]:
    """Return a graph for graphs.js, with the names of those of its vertices that have one."""
    ids = {end for line in graph.lines for end in line[:2]}
    return vars(graph) | {"names": [[key, view.names[key]] for key in sorted(ids) if key in view.names]}


def _drawn_network(view: View) -> dict[str, Any] | None:
    if not view.graphs or not view.graphs.whole.lines:
        return None
    inside = [[name, view.graphs.sizes[name], _drawn(graph, view)] for name, graph in view.graphs.inside.items()]
    whole = _drawn(view.graphs.whole, replace(view, names={}) if inside else view)
    return {"whole": whole, "communities": inside, "homes": list(view.graphs.homes.items())}


def _unusual(view: View) -> dict[str, Any]:
    """Return the rows of unusual.js, and the start of the last window."""
    rows = [
        [
            *(each.start, each.score, each.is_anomalous, each.vertex, each.partner),
            measure_name(each.measure, view.units) + (f", as {each.role}" if each.role else ""),
            *(figure(value, each.measure, view.units) for value in (each.observed, each.expected)),
        ]
        for each in view.timeline.unusual.thinned(PERIODS, IN_A_PERIOD)
        if view.is_shown(each.vertex) or (each.partner and view.is_shown(each.partner))
    ]
    ids = sorted({key for row in rows for key in row[3:5] if key in view.names}, key=str)
    latest = view.timeline.latest and seconds(view.timeline.latest.window_start)
    return {"rows": rows, "latest": latest, "names": [[key, view.names[str(key)]] for key in ids]}


def _at(moment: float | str, view: View) -> str:
    """Format a moment of the wall clock in the network's time zone, to the minute."""
    exact = seconds(moment) if isinstance(moment, str) else moment
    return _when(datetime.fromtimestamp(exact // 60 * 60, view.settings.zone).isoformat())


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "under 1%"


def _when(label: str) -> str:
    """Format an ISO 8601 time for people to read, with seconds only if they are not zero. Matrices have numbers."""
    if label.isdigit():
        return f"Transition {label}"
    moment = datetime.fromisoformat(label)
    return f"{moment:%a} {moment.day} {moment:%b %Y, %H:%M}" + (f":{moment:%S}" if moment.second else "")


@cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment, with the page's script and style and the script's hash for the security policy."""
    folder = files(__package__)
    script, style = (
        "\n".join((folder / "static" / name).read_text("utf-8") for name in names) for names in (SCRIPTS, STYLES)
    )
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: re.sub(r"(?m)^ +", "", (folder / "templates" / name).read_text("utf-8"))
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": plain_number,
        "rarity": rarity,
        "when": _when,
        "at": _at,
        "percent": _percent,
        "brief": brief,
        "measure": measure_name,
        "figure": figure,
        "drawn": _drawn,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals |= {"script": Markup(script), "style": Markup(style), "digest": digest, "drawing": drawing}
    environment.globals |= {"graphs": graphs, "drawn_network": _drawn_network, "unusual": _unusual, "notes_of": _notes}
    return environment
