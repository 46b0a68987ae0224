"""A network together with its history, which is what gets saved and what a page or a report shows."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from edgetide.monitor.alerts.history import INCIDENTS_KEPT, WINDOWS_KEPT, IncidentLog, Timeline
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.network import Network

REPORT_WINDOWS, REPORT_INCIDENTS = 200_000, 1000  # the most that a report shows


@dataclass
class MonitoredNetwork:
    network: Network
    timeline: Timeline = field(default_factory=Timeline)
    stories: IncidentLog = field(default_factory=IncidentLog)
    changed: set[str] = field(default_factory=set)  # the kinds of document that the next save must write
    is_report: bool = False  # a report keeps far more history than a live monitor does

    def record(self, outcomes: Iterable[Outcome]) -> Iterable[Outcome]:
        """Pass outcomes on, adding each to the history."""
        for outcome in outcomes:
            self.timeline.add(outcome.window, REPORT_WINDOWS if self.is_report else WINDOWS_KEPT)
            self.stories.add(outcome, REPORT_INCIDENTS if self.is_report else INCIDENTS_KEPT)
            self.changed |= {"watermark", "open", "knowledge", "timeline", *(["stories"] if outcome.alerts else [])}
            yield outcome

    def documents(self) -> dict[str, object]:
        return {**vars(self.network.state), "timeline": self.timeline, "stories": self.stories}
