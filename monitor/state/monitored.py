"""A network together with its history, which is what gets saved and what a page or a report shows."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from msgspec.structs import replace as with_fields

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.notation import are_local
from edgetide.connectors.events.rows import Rows
from edgetide.monitor.history.entries import INCIDENTS_KEPT, IncidentEntry, IncidentHistory
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import WINDOWS_KEPT, Timeline, seconds
from edgetide.monitor.network import Network

REPORT_WINDOWS, REPORT_INCIDENTS = 200_000, 1000  # the most that a report shows


@dataclass
class MonitoredNetwork:
    network: Network
    timeline: Timeline = field(default_factory=Timeline)
    incident_history: IncidentHistory = field(default_factory=IncidentHistory)
    is_report: bool = False  # a report keeps far more history than a live monitor does
    _changed: set[str] = field(default_factory=set)  # those of its own documents that the next save must write
    _knows_times: bool = False  # whether they have an offset

    def note_rows(self, batches: list[Rows], options: InputOptions) -> None:
        """Take note of the rows whose events are about to be fed, and that were read with these options."""
        if not self._knows_times and (first := next((rows for rows in batches if len(rows.lines)), None)):
            self._knows_times = True
            if are_local(first, options):
                self.network.note_local_times()
        if any(rows.fields.format.flows for rows in batches):
            self.network.note_flows()

    def record(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Pass outcomes on, adding each to the history and marking the alerts of muted incidents."""
        for outcome in outcomes:
            if outcome.is_closed:
                self.timeline.add(outcome.window, REPORT_WINDOWS if self.is_report else WINDOWS_KEPT, outcome.oddities)
            self.incident_history.add(outcome, REPORT_INCIDENTS if self.is_report else INCIDENTS_KEPT)
            self._changed |= {"timeline", "incident_history"} if outcome.alerts else {"timeline"}
            self.apply_mutes()
            muted = {alert.id for alert in outcome.alerts if self.incident_history.by_incident[alert.incident].muted}
            alerts = [with_fields(alert, muted=True) if alert.id in muted else alert for alert in outcome.alerts]
            for alert in (alert for alert in alerts if alert.muted):
                self.incident_history.restate(alert)
            yield replace(outcome, alerts=alerts) if muted else outcome

    def apply_mutes(self) -> None:
        """Bring up to date which open incidents are muted, as mutes begin and end and incidents gain causes."""
        controls, latest = self.network.controls, self.timeline.latest
        for entry in self.incident_history.open:
            event_time = seconds(latest.window_start) if latest else 0.0
            is_muted = bool(entry.expected or entry.false_alarm) or controls.are_muted(
                entry.causes, time.time(), event_time
            )
            if is_muted != entry.muted:
                self.update(replace(entry, muted=is_muted))

    def update(self, entry: IncidentEntry) -> None:
        self.incident_history.put(entry)
        self._changed.add("incident_history")

    @property
    def has_changed(self) -> bool:
        return bool(self._changed) or self.network.has_changed

    def documents(self, only_changed: bool = False) -> dict[str, object]:
        """Return what is to be saved, by kind of document. With `only_changed`, the changes then count as saved."""
        own = {"timeline": self.timeline, "incident_history": self.incident_history}
        if only_changed:
            own, self._changed = {kind: own[kind] for kind in own if kind in self._changed}, set()
        return self.network.documents(only_changed) | own
