"""Renders a network's history as HTML.

Vertex ids are untrusted, so the templates escape every value, and the page's content security policy allows only the
bundled scripts.
"""

import base64
import hashlib
import html
import math
import re
from collections.abc import Iterable
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from edgetide.connectors.durations import DAY, MONTH
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.monitor.detection.measure import plain_number
from edgetide.monitor.history.entries import INCIDENTS_KEPT
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.page import chart_data, drawing, gist, graphs
from edgetide.monitor.page.profiles import MOST_MATCHES
from edgetide.monitor.page.view import View
from edgetide.monitor.page.wording import figure, measure_name
from edgetide.monitor.telling.edge_figures import MOST_EDGES
from edgetide.monitor.telling.explanation import MAX_COMMUNITY_FINDINGS, MOST_VERTICES

LIBRARIES = ("vendor/uPlot.iife.min.js", "vendor/cytoscape.min.js")
SCRIPTS = (*LIBRARIES, "common.js", "charts.js", "graphs.js", "unusual.js", "actions.js", "questions.js", "page.js")
STYLES = ("vendor/uPlot.min.css", "page.css", "pictures.css", "questions.css", "analysis.css")


class Script(NamedTuple):
    """All the page's scripts as one. A report holds it, and a live page loads it by its name."""

    text: Markup
    name: str
    digest: str  # for the security policy


def render(view: View, template: str = "network.html", **more: object) -> str:
    """Return a page as HTML. A report is whole in itself, and a live page loads its script and its larger data."""
    return _environment().get_template(template).render(view=view, **more)


def in_frame(document: str) -> str:
    """Give a report a frame of its own, so that it and a notebook cannot touch each other."""
    style, escaped = "width:100%;height:720px;border:0", html.escape(document)
    allowed = "allow-scripts allow-downloads allow-popups"
    return f'<iframe title="Edgetide report" sandbox="{allowed}" style="{style}" srcdoc="{escaped}"></iframe>'


def write_report(path: Path, view: View) -> None:
    write_output(path, render(view).encode())
    say(f"Report: {path}")


@cache
def script() -> Script:
    text = _joined(SCRIPTS)
    digest = hashlib.sha256(text.encode()).digest()
    return Script(Markup(text), digest.hex()[:16], f"sha256-{base64.b64encode(digest).decode()}")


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


def _at(moment: float | str, view: View) -> str:
    """Format a moment of the wall clock in the network's time zone, to the minute."""
    exact = seconds(moment) if isinstance(moment, str) else moment
    return _when(datetime.fromtimestamp(exact // 60 * 60, view.settings.zone).isoformat())


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "under 1%"


def _when(label: str, view: View | None = None) -> str:
    """Format an ISO 8601 time for people to read, as exactly as the view's windows need."""
    moment, length = datetime.fromisoformat(label), view.settings.length.seconds if view else 0
    day = f"{moment:%a} {moment.day} {moment:%b %Y}"
    if length < DAY or moment.time() != datetime.min.time():
        return f"{day}, {moment:%H:%M}" + (f":{moment:%S}" if moment.second else "")
    return f"{moment:%B %Y}" if length >= MONTH and moment.day == 1 else day


def _joined(names: Iterable[str]) -> str:
    return "\n".join((files(__package__) / "static" / name).read_text("utf-8") for name in names)


@cache
def _environment() -> jinja2.Environment:
    folder = files(__package__)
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
        "seconds": seconds,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals |= {"script": script(), "style": Markup(_joined(STYLES))}
    environment.globals |= {"chart_data": chart_data, "drawing": drawing, "gist": gist, "graphs": graphs}
    environment.globals["MOST"] = {
        "edges": MOST_EDGES,
        "vertices": MOST_VERTICES,
        "communities": MAX_COMMUNITY_FINDINGS,
        "incidents": INCIDENTS_KEPT,
        "matches": MOST_MATCHES,
    }
    return environment
