"""Renders a network's history as HTML.

Vertex ids are untrusted, so the templates escape every value, and the page's content security policy allows only the
bundled scripts.
"""

import base64
import hashlib
import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from edgetide.connectors.durations import spell
from edgetide.connectors.output import say
from edgetide.monitor.alerts.history import COLUMNS, STATES, IncidentEntry, IncidentLog, Timeline, seconds
from edgetide.monitor.alerts.sentences import plain_number
from edgetide.monitor.page import drawing
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.state.monitored import MonitoredNetwork


@dataclass(frozen=True)
class View:
    """Everything that the page's template needs in order to show one network."""

    phase: str | None = None  # of a live worker; None in a report
    networks: list[str] = field(default_factory=list)
    selected: str | None = None  # an incident
    missing: bool = False  # what the link asked for is not here
    name: str = ""
    settings: WindowSettings = field(default_factory=WindowSettings)
    timeline: Timeline = field(default_factory=Timeline)
    stories: list[IncidentEntry] = field(default_factory=list)  # newest first
    warmup: float = 1.0
    threshold: float = 3.0
    notes: list[str] = field(default_factory=list)
    pointwise: bool = False  # the paper's p-values, not the monitor's calibrated ones

    def showing(
        self, name: str, settings: Settings, timeline: Timeline, incidents: IncidentLog, warmup: float
    ) -> "View":
        """Return a copy of this view that shows the given network's settings and history."""
        season = f"season {settings.season}" if settings.season else "no season"
        budget = f"about one false page in {spell(settings.length.seconds / settings.false_alarms)}"
        return replace(
            self,
            name=name,
            settings=settings,
            timeline=timeline,
            stories=list(reversed(incidents.by_incident.values())),
            warmup=warmup,
            threshold=-math.log10(settings.false_alarms),
            notes=[f"Windows of {spell(settings.length.seconds)}, {season}, set for {budget}."],
        )


def report_view(monitored: MonitoredNetwork) -> View:
    network = monitored.network
    return View().showing(network.name, network.settings, monitored.timeline, monitored.stories, network.engine.warmup)


def render(view: View) -> str:
    """Return the page as one HTML document, with its scripts, styles and data inline."""
    spans = [
        [seconds(entry.page.window_start), seconds(entry.latest.window_end), entry.page.incident, entry.page.channels]
        for entry in view.stories
    ]
    data = {
        **timeline_columns(view.timeline),
        "incidents": spans,
        "threshold": view.threshold,
        "zone": view.settings.timezone,
    }
    return _environment().get_template("page.html").render(view=view, data=data)


def write_report(path: Path, view: View) -> None:
    path.write_text(render(view), encoding="utf-8")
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


def _when(label: str) -> str:
    """Format an ISO 8601 time for people to read, with seconds only if they are not zero."""
    moment = datetime.fromisoformat(label)
    return f"{moment:%a} {moment.day} {moment:%b %Y, %H:%M}" + (f":{moment:%S}" if moment.second else "")


@cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment, with the page's script and style and the script's hash for the security policy."""
    folder = files(__package__)
    script, style = (
        "\n".join(folder.joinpath(name).read_text("utf-8") for name in names)
        for names in (("vendor/uPlot.iife.min.js", "page.js"), ("vendor/uPlot.min.css", "page.css"))
    )
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": plain_number, "rarity": rarity, "when": _when}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals |= {"script": Markup(script), "style": Markup(style), "digest": digest, "drawing": drawing}
    return environment
