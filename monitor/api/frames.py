"""Runs the monitor over a whole data frame, and gives its results as tables and as a report."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.ordering import OrderedEvents
from edgetide.connectors.files.reader import read_frame
from edgetide.connectors.files.tables import as_table
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.api.keywords import configured
from edgetide.monitor.api.tables import record_table, vertex_table
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.network import Network
from edgetide.monitor.offline.advice import advise
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.outputs import save_report
from edgetide.monitor.page.render import in_frame, render
from edgetide.monitor.page.view import Origin, report_view
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.rules.rule import RuleSettings
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.watermark import sorted_by_time
from edgetide.monitor.stream.windows import MAX_EMPTY_RUN

UNSHOWN = ("rules", "link", "groups")  # a report is passed on, and these may hold secrets or be long


@dataclass(frozen=True)
class Detection:
    """The result of `detect`, which a notebook shows as the report.

    `windows` and `alerts` list its records, and `table` gives them as tables. `advised` has the settings that were
    chosen from the data.
    """

    windows: list[WindowRecord]
    alerts: list[Alert]
    _monitored: MonitoredNetwork = field(compare=False)
    _origin: Origin = field(compare=False)
    _events: Callable[[], Iterable[Events]] = field(compare=False)  # reads the frame again, in time order
    advised: dict[str, str | bool] = field(default_factory=dict)  # the settings that were chosen from the data, by name

    def table(self, name: str) -> pa.Table:
        """Return the `windows`, the `alerts`, each alert's `vertices`, or the `groups`, as an Arrow table."""
        zone = self._monitored.network.settings.timezone
        if name == "windows":
            return record_table(self.windows, WindowRecord, zone)
        if name == "alerts":
            return record_table(self.alerts, Alert, zone)
        if name == "vertices":
            return vertex_table(self.alerts, zone)
        if name == "groups":
            from edgetide.monitor.questions.groups import groups_in_events  # slow to import

            return groups_in_events(self._events(), self.windows, self._monitored.network)
        raise UsageError(f"there is no table {name!r}. Pass 'windows', 'alerts', 'vertices' or 'groups'")

    def save_report(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the report. It replaces only an earlier report, unless `force` is set."""
        save_report(Path(path), self._report(), force)

    def __repr__(self) -> str:
        pages = self._origin.incident_count
        chosen = ", ".join(f"{name}={value!r}" for name, value in self.advised.items())
        return f"<Detection: {len(self.windows):,} windows, {pages:,} incidents{f'; it chose {chosen}' * bool(chosen)}>"

    def _repr_html_(self) -> str:
        return in_frame(self._report())

    def _report(self) -> str:
        return render(report_view(self._monitored, self._origin))


@dataclass(frozen=True, kw_only=True)
class _Parts(Configuration):
    source: InputOptions
    detection: Settings
    advice: AutoSettings
    ruling: RuleSettings

    def __post_init__(self) -> None:
        self.ruling.check(self.detection)


def detect(events: Any, settings: Settings | None = None, **keywords: Any) -> Detection:
    """Run the monitor over a pandas, polars or Arrow frame, or a dictionary of columns. Rows may be in any order.

    The keywords are the settings of `edgetide replay --help` with underscores, and they override `settings`:

        time, src, dst, weight     the columns; those that are not named are found as in a file
        window, season, grace      durations, as text such as "10m" or as a timedelta
        directed, false_alarms     for example True and "1/week"
        groups                     a dictionary that gives the group of each vertex
        rules                      a list of dictionaries, with the keys of [[rules]]

    Each setting that is not given is chosen from the data, and the result's `advised` says which. `auto=False` chooses
    none. A bad setting or unusable input raises UsageError, and rows that are left out give an InputWarning.

    >>> detect({"time": [70, 0, 30], "from": ["a", "a", "b"], "to": ["c", "b", "c"]}, window="1m", auto=False)
    <Detection: 2 windows, 0 incidents>
    """
    parts, summary = configured(_Parts, "detect", settings, keywords), ReadSummary()
    table, zone, advised, notes = as_table(events), parts.detection.zone, {}, list[str]()
    if parts.advice.auto:
        advice = advise(lambda tried, found: read_frame(table, tried, zone, found), parts.source, parts.detection)
        parts, advised = advice.filled_into(parts), advice.taken
        notes += filter(None, [advice.zone_warning])
    settings, options = parts.detection, parts.source
    batches = _in_order(table, options, settings, summary)
    batches.check_window(settings.length.seconds, MAX_EMPTY_RUN)
    monitored = MonitoredNetwork(Network(settings), is_report=True)
    monitored.network.note_lost_rows(summary.lost)
    windows, alerts = [], []
    for outcome in monitored.record(monitored.network.replay(batches), parts.ruling.rules):
        windows.append(outcome.window)
        alerts += outcome.alerts
    notes += [*summary.warnings(), *id_warnings(monitored.network.facts.ids)]
    if not any(window.score is not None for window in windows):
        notes.append(f"nothing was judged, as warm-up takes {settings.warmup_windows} windows. Try a shorter `window`")
    notes += [f"edges were left out; raise `{limit}`" for limit in {key for w in windows for key in w.over_limit}]
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    used = {"window": settings.window} | {name: value for name, value in parts.given.items() if name not in UNSHOWN}
    origin = Origin(
        inputs=[f"a frame of {len(table):,} rows"],
        facts={"Settings": ", ".join(f"{name}={value}" for name, value in used.items()), "Events": summary.describe()},
        warnings=notes,
        incident_count=len({alert.incident for alert in alerts}),
    )
    return Detection(windows, alerts, monitored, origin, partial(_in_order, table, options, settings), advised)


def _in_order(
    table: pa.Table, options: InputOptions, settings: Settings, summary: ReadSummary | None = None
) -> OrderedEvents:
    summary = summary or ReadSummary()
    return sorted_by_time(read_frame(table, options, settings.zone, summary), settings.length.seconds, summary)
