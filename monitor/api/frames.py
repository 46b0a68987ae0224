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
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.names import type_noun
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.ordering import OrderedEvents
from edgetide.connectors.files.reader import read_frame
from edgetide.connectors.files.tables import as_table
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.api.tables import record_table, vertex_table
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.network import Network
from edgetide.monitor.offline.advice import advise
from edgetide.monitor.outputs import save_report
from edgetide.monitor.page.render import in_frame, render
from edgetide.monitor.page.view import report_view
from edgetide.monitor.records import Alert, WindowRecord
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.watermark import sorted_by_time
from edgetide.monitor.stream.windows import MAX_EMPTY_RUN


@dataclass(frozen=True)
class Detection:
    """All records of one run over a frame. A notebook shows it as the report."""

    windows: list[WindowRecord]
    alerts: list[Alert]
    _monitored: MonitoredNetwork = field(compare=False)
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
        pages = sum(alert.status == "firing" for alert in self.alerts)
        chosen = ", ".join(f"{name}={value!r}" for name, value in self.advised.items())
        return f"<Detection: {len(self.windows):,} windows, {pages:,} incidents{f'; it chose {chosen}' * bool(chosen)}>"

    def _repr_html_(self) -> str:
        return in_frame(self._report())

    def _report(self) -> str:
        return render(report_view(self._monitored))


@dataclass(frozen=True, kw_only=True)
class _Parts(Configuration):
    source: InputOptions
    detection: Settings

    @classmethod
    def given_as(cls, options: InputOptions, settings: Settings) -> "_Parts":
        """A rate such as 1/week stays as it was written, so that it is converted for the window that advice chooses."""
        models = settings, options
        given = {type(m).model_fields[key].alias or key: getattr(m, key) for m in models for key in m.model_fields_set}
        given |= {"false_alarms": settings.written_rate} if settings.written_rate else {}
        return cls(given=given, source=options, detection=settings)


def detect(events: Any, settings: Settings | None = None, **input_settings: Any) -> Detection:
    """Run the monitor over a pandas, polars or Arrow frame whose rows may be in any order.

    Its columns are found as those of a file are. `input_settings` are `time`, `src`, `dst`, `weight` and the like.
    Each setting that is not given is chosen from the data, and the result's `advised` says which. `auto=False` chooses
    none.

    >>> detect({"time": [70, 0, 30], "from": ["a", "a", "b"], "to": ["c", "b", "c"]}, Settings(window="1m"), auto=False)
    <Detection: 2 windows, 0 incidents>
    """
    settings, summary, is_auto = settings or Settings(), ReadSummary(), input_settings.pop("auto", True)
    options = InputOptions(
        **settings.model_dump(include=set(IdOptions.model_fields), exclude_unset=True) | input_settings
    )
    table, zone, advised, notes = as_table(events), settings.zone, {}, list[str]()
    if is_auto:
        advice = advise(lambda tried, found: read_frame(table, tried, zone, found), options, settings)
        filled = advice.filled_into(_Parts.given_as(options, settings))
        settings, options, advised = filled.detection, filled.source, advice.taken
        notes += filter(None, [advice.zone_warning])
    if options.type and not settings.type_name:
        settings = settings.model_copy(update={"type_name": type_noun(options.type)})
    batches = _in_order(table, options, settings, summary)
    batches.check_window(settings.length.seconds, MAX_EMPTY_RUN)
    monitored = MonitoredNetwork(Network(settings), is_report=True)
    monitored.network.note_lost_rows(summary.lost)
    windows, alerts = [], []
    for outcome in monitored.record(monitored.network.replay(batches)):
        windows.append(outcome.window)
        alerts += outcome.alerts
    notes += [*summary.warnings(), *id_warnings(monitored.network.facts.ids)]
    if not any(window.score is not None for window in windows):
        notes.append(f"nothing was judged, as warm-up takes {settings.warmup_windows} windows. Try a shorter `window`")
    notes += [f"edges were left out; raise `{limit}`" for limit in {key for w in windows for key in w.over_limit}]
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return Detection(windows, alerts, monitored, partial(_in_order, table, options, settings), advised)


def _in_order(
    table: pa.Table, options: InputOptions, settings: Settings, summary: ReadSummary | None = None
) -> OrderedEvents:
    summary = summary or ReadSummary()
    return sorted_by_time(read_frame(table, options, settings.zone, summary), settings.length.seconds, summary)
