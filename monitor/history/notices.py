"""What is sent to the receivers of --notify, and what each kind of receiver makes of it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from edgetide.monitor.records import SCHEMA, SEVERITIES, Alert, Severity
from edgetide.monitor.rules.ruling import DEFAULT_ROUTE

LISTED = 10  # of the incidents that were missed, the worst are named


def rank(severity: Severity | None) -> int:
    return -1 if severity is None else SEVERITIES.index(severity)


@dataclass
class Notice:
    """One entry of the outbox. It stays there until every receiver has had it, or has no use for it."""

    record: dict[str, Any]  # an alert record, or one with a `kind` of its own
    severity: Severity
    page: dict[str, Any] | None = None  # the record that opened the incident, for a receiver that has not had it
    before: Severity | None = None  # the highest severity with which the incident was sent until now
    is_news: bool = True  # people want to hear of it, and not only programs
    routes: list[str] = field(default_factory=lambda: [DEFAULT_ROUTE])  # they lead to the receivers that it is for
    new_routes: list[str] = field(default_factory=list)  # those by which the incident has not been sent before
    labels_by_route: dict[str, dict[str, str]] = field(default_factory=dict)  # of an incident with several owners
    done_with: list[str] = field(default_factory=list)  # the keys of the receivers that need it no more

    @property
    def id(self) -> str:
        return f"{self.record['id']} {self.before} {' '.join(filter(None, self.routes))}"

    @classmethod
    def about(cls, kind: str, status: str, summary: str, severity: Severity, **more: Any) -> "Notice":
        """Return a notice of the monitor's own, which is no alert record. Its `id` follows from its content."""
        content = {"kind": kind, "status": status, "severity": severity, "summary": summary, **more}
        digest = hashlib.sha256(repr(content).encode()).hexdigest()[:16]
        return cls({"schema": SCHEMA, "id": digest, **content}, severity)

    def records_for(self, least: Mapping[str, Severity], is_program: bool) -> list[dict[str, Any]]:
        """Return what a receiver gets that wants, by each of its routes, the incidents of at least some severity.

        One that first hears of an incident in a later window gets the opening record too if it is a program, and the
        later record as an opening if it is a person.
        """
        wanting = [route for route in self.routes if route in least and rank(self.severity) >= rank(least[route])]
        is_first = all(route in self.new_routes or rank(self.before) < rank(least[route]) for route in wanting)
        if not wanting or not (is_program or is_first or self.is_news):
            return []
        own = {"labels": self.labels_by_route[wanting[0]]} if wanting[0] in self.labels_by_route else {}
        if not is_first or self.page is None or self.page["id"] == self.record["id"]:
            return [self.record | own]
        return [self.page | own, self.record | own] if is_program else [self.record | own | {"status": "firing"}]


@dataclass
class Missed:
    """The incidents that were long past when they were judged, since the last message about such."""

    count: int = 0
    first: str = ""  # the starts of their first windows
    last: str = ""
    worst: list[Alert] = field(default_factory=list)

    def add(self, alert: Alert) -> None:
        """Take note of an incident's record. A later one may raise its severity."""
        if alert.status == "firing":
            self.count, self.first, self.last = self.count + 1, self.first or alert.window_start, alert.window_start
        listed = {each.incident: each for each in self.worst}
        if self.count and rank(alert.severity) > rank(
            listed[alert.incident].severity if alert.incident in listed else None
        ):
            listed[alert.incident] = alert
        self.worst = sorted(listed.values(), key=lambda each: (rank(each.severity), each.window_start))[::-1][:LISTED]

    def withdraw(self, incident: str) -> None:
        """Forget an incident that has turned out to be still going on."""
        kept = [each for each in self.worst if each.incident != incident]
        self.count, self.worst = self.count - (len(kept) < len(self.worst)), kept

    def merge(self, other: "Missed") -> None:
        self.count += other.count
        self.first, self.last = min(filter(None, (self.first, other.first)), default=""), max(self.last, other.last)
        self.worst = sorted([*self.worst, *other.worst], key=lambda each: -rank(each.severity))[:LISTED]

    def notice(self) -> Notice:
        count = f"{self.count:,} incident{'s' * (self.count > 1)}"
        summary = f"The monitor has caught up. {count} from {self.first} to {self.last} ended too long ago to page"
        fields = ("incident", "network", "severity", "window_start", "summary")
        incidents = [{name: getattr(each, name) for name in fields} for each in self.worst]
        severity = (self.worst[0].severity if self.worst else None) or "minor"
        period = {"window_start": self.first, "window_end": self.last}
        return Notice.about("missed", "info", summary, severity, count=self.count, incidents=incidents, **period)
