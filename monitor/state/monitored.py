"""A network together with its history, which is what gets saved and what a page or a report shows."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from msgspec.structs import replace as with_fields

from edgetide.monitor.alerts.incidents.history import (
    INCIDENTS_KEPT,
    WINDOWS_KEPT,
    IncidentEntry,
    IncidentLog,
    Timeline,
    seconds,
)
from edgetide.monitor.alerts.incidents.outcome import Outcome
from edgetide.monitor.network import Network

REPORT_WINDOWS, REPORT_INCIDENTS = 200_000, 1000  # the most that a report shows


@dataclass
class MonitoredNetwork:
    network: Network
    timeline: Timeline = field(default_factory=Timeline)
    stories: IncidentLog = field(default_factory=IncidentLog)
    changed: set[str] = field(default_factory=set)  # the kinds of document that the next save must write
    is_report: bool = False  # a report keeps far more history than a live monitor does

    def record(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Pass outcomes on, adding each to the history and marking the alerts of muted incidents."""
        for outcome in outcomes:
            self.timeline.add(outcome.window, REPORT_WINDOWS if self.is_report else WINDOWS_KEPT)
            self.stories.add(outcome, REPORT_INCIDENTS if self.is_report else INCIDENTS_KEPT)
            self.changed |= {"watermark", "open", "knowledge", "timeline", *(["stories"] if outcome.alerts else [])}
            self.apply_mutes()
            muted = {alert.id for alert in outcome.alerts if self.stories.by_incident[alert.incident].muted}
            alerts = [with_fields(alert, muted=True) if alert.id in muted else alert for alert in outcome.alerts]
            for alert in (alert for alert in alerts if alert.muted):
                self.stories.restate(alert)
            yield replace(outcome, alerts=alerts) if muted else outcome

    def apply_mutes(self) -> None:
        """Bring up to date which open incidents are muted, as mutes begin and end and incidents gain causes."""
        controls, latest = self.network.state.controls, self.timeline.latest
        for entry in self.stories.open:
            event_time = seconds(latest.window_start) if latest else 0.0
            is_muted = entry.expected is not None or controls.are_muted(entry.causes, time.time(), event_time)
            if is_muted != entry.muted:
                self.update(replace(entry, muted=is_muted))

    def update(self, entry: IncidentEntry) -> None:
        self.stories.put(entry)
        self.changed.add("stories")

    def documents(self) -> dict[str, object]:
        return {**vars(self.network.state), "timeline": self.timeline, "stories": self.stories}
