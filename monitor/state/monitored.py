"""A network together with its history, which is what gets saved and what a page or a report shows."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from msgspec.structs import replace as with_fields

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.notation import are_local
from edgetide.connectors.events.rows import Rows
from edgetide.connectors.periods import Once
from edgetide.monitor.history.entries import INCIDENTS_KEPT, IncidentEntry, IncidentHistory
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import WINDOWS_KEPT, Timeline, seconds
from edgetide.monitor.network import Network
from edgetide.monitor.records import Alert
from edgetide.monitor.rules.controls import Period
from edgetide.monitor.rules.mentions import with_notes
from edgetide.monitor.rules.rule import Rule
from edgetide.monitor.rules.ruling import Rulebook

REPORT_WINDOWS, REPORT_INCIDENTS = 200_000, 1000  # the most that a report shows


@dataclass
class MonitoredNetwork:
    network: Network
    timeline: Timeline = field(default_factory=Timeline)
    incident_history: IncidentHistory = field(default_factory=IncidentHistory)
    is_report: bool = False  # a report keeps far more history than a live monitor does
    _changed: set[str] = field(default_factory=set)  # those of its own documents that the next save must write
    _knows_times: bool = False  # whether the first rows have been checked for times without a UTC offset

    def note_rows(self, batches: list[Rows], options: InputOptions) -> None:
        """Take note of the rows whose events are about to be fed, and that were read with these options."""
        if not self._knows_times and (first := next((rows for rows in batches if len(rows.lines)), None)):
            self._knows_times = True
            if are_local(first, options):
                self.network.note_local_times()
        if any(rows.fields.format.flows for rows in batches):
            self.network.note_flows()

    def record(
        self, outcomes: Iterable[Outcome], rules: Sequence[Rule] = (), is_live: bool = False
    ) -> Iterator[Outcome]:
        """Add each outcome to the history, and yield it with the rules, mutes and notes applied to its alerts."""
        for outcome in outcomes:
            if outcome.is_closed:
                self.timeline.add(outcome.window, REPORT_WINDOWS if self.is_report else WINDOWS_KEPT, outcome.oddities)
            if outcome.is_closed and is_live:
                facts = self.network.facts
                self.timeline.wall = self.timeline.wall.after(outcome, facts.traces, *facts.communities())
            self.incident_history.add(outcome, REPORT_INCIDENTS if self.is_report else INCIDENTS_KEPT)
            self._changed |= {"timeline", "incident_history"} if outcome.alerts else {"timeline"}
            self._apply_rules(rules, outcome)
            self.apply_mutes()
            yield replace(outcome, alerts=list(map(self._as_ruled, outcome.alerts)), ranking=None)

    def mutes_of(self, entry: IncidentEntry) -> list[Period]:
        """Return the mutes that keep an open incident from the pagers."""
        event_time = seconds(latest.window_start) if (latest := self.timeline.latest) else 0.0
        return self.network.controls.mutes_of(entry.causes, time.time(), event_time, entry.id)

    def apply_mutes(self) -> None:
        """Bring up to date which open incidents are muted, as mutes begin and end and incidents gain causes."""
        for entry in self.incident_history.open:
            is_muted = bool(entry.expected or entry.false_alarm or entry.ruling.held_by or self.mutes_of(entry))
            if is_muted != entry.muted:
                self.update(replace(entry, muted=is_muted))

    def _apply_rules(self, rules: Sequence[Rule], outcome: Outcome) -> None:
        """Apply the rules to each open incident.

        A held incident that no longer shows any symptom, and is only waiting to be resolved, stays held. Otherwise it
        would page when its maintenance ended, although the trouble was over.
        """
        network, told = self.network, {alert.incident for alert in outcome.alerts}
        for entry in self.incident_history.open:
            is_showing = entry.id in told or entry.page.kind == "no_data" or network.facts.is_still_off(entry.id)
            if is_showing or not entry.ruling.held_by:
                book = Rulebook(rules, network.name, network.settings, network.controls)
                window = Once(seconds(outcome.window.window_start), seconds(outcome.window.window_end))
                if (ruling := book.ruling_on(entry.symptoms, window)) != entry.ruling:
                    self.update(replace(entry, ruling=ruling))

    def _as_ruled(self, alert: Alert) -> Alert:
        entry = self.incident_history.by_incident[alert.incident]
        ruled = with_fields(
            with_notes(alert, entry.page, self.network.controls, self.network.settings),
            muted=entry.muted,
            held_by=entry.ruling.held_by,
            labels=entry.ruling.labels,
            severity=entry.ruling.raised(alert.severity),
        )
        self.incident_history.restate(ruled)
        return ruled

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
