"""Everything that the templates need in order to show one network, live or in a report."""

import base64
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np

from edgetide.connectors.durations import spell
from edgetide.connectors.links import Link, links_for
from edgetide.core.graph.arrays import Floats, Mask
from edgetide.monitor.history.entries import IncidentEntry
from edgetide.monitor.history.timeline import COLUMNS, STATES, Timeline, seconds
from edgetide.monitor.page.graphs import NetworkGraphs, Usual, of_network
from edgetide.monitor.page.overview import Standing
from edgetide.monitor.page.profiles import Profile, most_wanted, profiles
from edgetide.monitor.page.spreadsheets import as_csv
from edgetide.monitor.rules.controls import Controls, Period
from edgetide.monitor.rules.rule import Rule
from edgetide.monitor.rules.ruling import Rulebook
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.telling.sentences import Units
from edgetide.monitor.telling.symptoms import Symptom

REPORT_VERTICES = 400  # that have a page in a report, which keeps it to a few megabytes on any network
REPORT_PARTNERS = 40  # of each kind, on such a page


@dataclass(frozen=True, kw_only=True)
class Live:
    """What a running monitor adds to a page."""

    phase: str
    root: str  # the relative link to the front page
    networks: list[Standing]
    unreached: str | None  # which other workers could not be asked for their networks
    is_keyed: bool
    can_write: bool
    missing: bool  # what the link asked for is not here
    is_refresh: bool = False  # the browser has the page's script and style already


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What a report was made from, in the words of the terminal."""

    inputs: list[str]
    facts: dict[str, str]  # by their titles
    warnings: list[str]
    incident_count: int  # including those that the report has no room for


class FalsePages(NamedTuple):
    """In the windows that the page remembers."""

    called: int
    budget: float


@dataclass(frozen=True, kw_only=True)
class View:
    live: Live | None = None
    origin: Origin | None = None
    selected: str | None = None  # the incident that was asked for
    name: str = ""
    settings: WindowSettings = field(default_factory=WindowSettings)
    timeline: Timeline = field(default_factory=Timeline)
    incidents: list[IncidentEntry] = field(default_factory=list)  # newest first, or in a report worst first
    warmup: float = 1.0
    threshold: float = 3.0
    season_seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    graphs: NetworkGraphs | None = None
    names: dict[str, str] = field(default_factory=dict)
    units: Units = field(default_factory=lambda: Units(None))
    link_templates: list[str] = field(default_factory=list)
    controls: Controls = field(default_factory=Controls)  # those in force
    mutes_of: Callable[[IncidentEntry], list[Period]] = lambda entry: []
    rules: Sequence[Rule] = ()
    label: str | None = None  # `name=value`, if the page is narrowed to it
    is_shown: Callable[[str], bool] = lambda vertex: True  # whether a vertex has that label
    profiles: dict[str, Profile] = field(default_factory=dict)  # of a report, by id
    vertex_count: int = 0
    false_pages: FalsePages | None = None  # not in a report, where nobody can have called one false

    @property
    def labels(self) -> list[str]:
        """The labels that the page can be narrowed to."""
        return sorted({f"{name}={value}" for rule in self.rules for name, value in rule.labels.items()})

    @property
    def chosen(self) -> IncidentEntry | None:
        """The incident that the page opens on: the one asked for, or else the worst open one, or else the first."""
        if self.selected:
            return next((each for each in self.incidents if each.id == self.selected), None)
        still_open = [each for each in self.incidents if self.live and not each.resolution]
        return _worst(still_open) or next(iter(self.incidents), None)

    @property
    def has_judged(self) -> bool:
        return bool(_are_judged(self.timeline.rows()).any())

    def incident_of(self, profile: Profile) -> IncidentEntry | None:
        """Return the incident that a vertex's page opens on: its worst, and on a live page an open one first."""
        own = {each.incident for each in profile.incidents}
        entries = [each for each in self.incidents if each.id in own]
        return _worst(each for each in entries if self.live and not each.resolution) or _worst(entries)

    def link_to(self, vertex: str) -> str | None:
        """Return the link to a vertex's page, if it has one."""
        if self.live:
            return f"{self.live.root}vertices?{urlencode({'id': vertex, 'network': self.name})}"
        return f"#{urlencode({'vertex': vertex})}" if vertex in self.profiles else None

    def links(self, vertex: str | None, start: float | str, end: float | str) -> list[Link]:
        """Return the links of --link to the raw events of a period."""
        first, last = (seconds(each) if isinstance(each, str) else each for each in (start, end))
        return links_for(self.link_templates, self.name, vertex, first, last)

    def csv_link(self, entry: IncidentEntry) -> str:
        if self.live:
            return f"{self.live.root}api/v1/incidents/{entry.id}/evidence.csv"
        return f"data:text/csv;charset=utf-8;base64,{base64.b64encode(as_csv(entry.evidence).encode()).decode()}"


def network_view(monitored: MonitoredNetwork) -> View:
    """Return the view of a network's history. It is safe to call while another thread judges windows."""
    network, settings = monitored.network, monitored.network.settings
    season = f"season {settings.season}" if settings.season else "no season"
    budget = f"about one false page in {spell(settings.length.seconds / settings.false_alarms)}"
    budget = f"the paper's tests at level {settings.level}" if settings.is_paper else budget
    return View(
        name=network.name,
        settings=settings,
        timeline=monitored.timeline,
        incidents=list(reversed(monitored.incident_history.by_incident.values())),
        warmup=network.facts.warmup,
        threshold=-math.log10(settings.threshold),
        season_seconds=settings.season_windows * settings.length.seconds,
        notes=[f"Windows of {spell(settings.length.seconds)}, {season}, set for {budget}."],
        controls=network.controls.without_past(time.time()),
        mutes_of=monitored.mutes_of,
        vertex_count=len(network.facts.ids),
        names=settings.name_of,
        units=Units(settings.unit, settings.type_noun),
        link_templates=settings.link,
        false_pages=None if monitored.is_report else _false_pages(monitored),
    )


def with_rules(view: View, rules: Sequence[Rule], label: str | None) -> View:
    """Add the rules to a view, and narrow it to the incidents, the notes and the vertices that have a label."""
    if not label or not isinstance(view.settings, Settings):
        return replace(view, rules=rules, label=label)
    book, (name, _, value) = Rulebook(rules, view.name, view.settings), label.partition("=")

    @cache
    def is_shown(vertex: str) -> bool:
        return book.effect_on(Symptom(vertices=(vertex,))).labels.get(name) == value

    notes = [each for each in view.controls.notes if each.vertex is None or is_shown(each.vertex)]
    return replace(
        view,
        rules=rules,
        label=label,
        is_shown=is_shown,
        incidents=[each for each in view.incidents if each.has_label(label) or each.id == view.selected],
        controls=replace(view.controls, notes=notes),
    )


def _worst(entries: Iterable[IncidentEntry]) -> IncidentEntry | None:
    return max(entries, key=lambda each: each.badness, default=None)


def _are_judged(rows: Floats) -> Mask:
    return np.isin(rows[:, COLUMNS.index("state")], [STATES.index("normal"), STATES.index("anomalous")])


def _false_pages(monitored: MonitoredNetwork) -> FalsePages:
    rows, entries = monitored.timeline.rows(), monitored.incident_history.by_incident.values()
    first = rows[:, COLUMNS.index("start")].min(initial=math.inf)
    called = sum(bool(entry.false_alarm) and seconds(entry.page.window_start) >= first for entry in entries)
    return FalsePages(called, budget=monitored.network.settings.threshold * int(_are_judged(rows).sum()))


def report_view(monitored: MonitoredNetwork, origin: Origin | None = None) -> View:
    """Return a view that needs no server, as it has the graphs and the pages of the vertices that matter most.

    Gaps in the data come after the anomalies, since there is no feed to mend once a recording has been made.
    """
    view, wanted = network_view(monitored), most_wanted(monitored, REPORT_VERTICES)
    return replace(
        view,
        origin=origin,
        incidents=sorted(view.incidents, key=lambda each: (each.page.kind == "anomaly", each.badness), reverse=True),
        graphs=of_network(Usual.of(monitored.network), view.incidents[::-1]),
        profiles={each.id: each for each in profiles(monitored, wanted, REPORT_PARTNERS)},
    )
