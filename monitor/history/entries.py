"""The history of a network's incidents, with an entry for each."""

from dataclasses import dataclass, field, replace
from typing import Any

from edgetide.monitor.history.notices import rank
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.records import Alert, Severity
from edgetide.monitor.rules.ruling import DEFAULT_ROUTE, Ruling
from edgetide.monitor.telling.edge_figures import MOST_EDGES, EdgeFigures, heaviest
from edgetide.monitor.telling.explanation import Explanation
from edgetide.monitor.telling.symptoms import Symptom, merged

INCIDENTS_KEPT = 200
MOST_CAUSES = 500  # of one incident; one with more counts as a change of the whole network


@dataclass(frozen=True)
class Remark:
    """When someone acted on an incident, in seconds since the epoch, and what they wrote."""

    time: float
    note: str


@dataclass(frozen=True)
class IncidentEntry:
    """One incident's first, strongest, latest and resolving alerts, and its number of anomalous windows."""

    page: Alert  # the alert that opened the incident
    strongest: Alert  # that of its strongest window, which is its headline
    explanation: Explanation | None  # of that window
    latest: Alert  # the alert of the last anomalous window
    windows: int = 1
    resolution: Alert | None = None
    causes: list[list[str]] = field(default_factory=list)  # of all its windows, as in `Explanation`
    evidence: list[EdgeFigures] = field(default_factory=list)  # of its strongest window, and the heaviest of others
    symptoms: list[Symptom] = field(default_factory=list)  # of all its windows, while it is open
    ruling: Ruling = field(default_factory=Ruling)
    muted: bool = False  # by a mute, a mark or a rule
    historical: bool = False  # all that is known of it was long past when it was judged, so it has not paged
    notified: Severity | None = None  # the highest severity that it has been sent out with
    routes: list[str] = field(default_factory=lambda: [DEFAULT_ROUTE])  # by which it has then been sent out
    acknowledged: Remark | None = None
    expected: Remark | None = None
    false_alarm: Remark | None = None

    @property
    def id(self) -> str:
        return self.page.incident

    @property
    def severity(self) -> Severity:
        return self.ruling.raised(self.latest.severity) or "minor"

    @property
    def badness(self) -> tuple[bool, int, float, int]:
        """What incidents are ranked by: whether one pages, its severity, its greatest strength, and its length."""
        strength = max((each.strength for each in self.strongest.findings), default=0.0)
        return not self.muted, rank(self.severity), strength, self.windows

    def has_label(self, label: str | None) -> bool:
        """Return whether any of its owners has a label, given as `name=value`. Every incident has the empty one."""
        return not label or label in self.ruling.pairs

    def as_dict(self) -> dict[str, object]:
        """Return the incident as the JSON API shows it."""
        drawn = ("edges", "recent", "between_groups") if self.explanation else ()
        detail = {name: getattr(self.explanation, name) for name in drawn}
        remarks = {"acknowledged": self.acknowledged, "expected": self.expected, "false_alarm": self.false_alarm}
        return {
            "firing": self.page,
            "strongest": self.strongest,
            "latest": self.latest,
            "resolved": self.resolution,
            "windows": self.windows,
            "evidence": self.evidence,
            "labels": self.ruling.labels,
            "held_by": self.ruling.held_by,
            "muted": self.muted,
            "historical": self.historical,
            **{name: each and {"time": iso(each.time), "note": each.note} for name, each in remarks.items()},
            **detail,
        }


@dataclass
class IncidentHistory:
    """The recent incidents of a network by id, oldest first.

    The dictionary is replaced and never changed in place, so that the page's thread can read while the monitor writes.
    """

    by_incident: dict[str, IncidentEntry] = field(default_factory=dict)

    @property
    def open(self) -> list[IncidentEntry]:
        return [entry for entry in self.by_incident.values() if entry.resolution is None]

    def add(self, outcome: Outcome, kept: int = INCIDENTS_KEPT) -> None:
        """Record a window's alerts. Beyond `kept` incidents, the oldest resolved ones are dropped."""
        if outcome.alerts and (surplus := len(self.by_incident) + 1 - kept) > 0:
            dropped = set([key for key, each in self.by_incident.items() if each.resolution][:surplus])
            self.by_incident = {key: each for key, each in self.by_incident.items() if key not in dropped}
        for alert in outcome.alerts:
            entry, explanation = self.by_incident.get(alert.incident), outcome.explanations.get(alert.id)
            if entry is None:
                entry = IncidentEntry(alert, alert, explanation and replace(explanation, evidence=[]), latest=alert)
            elif alert.status == "resolved":
                entry = replace(entry, resolution=alert)
            else:
                entry = replace(entry, latest=alert, windows=entry.windows + 1)
                if explanation and explanation.is_strongest:
                    entry = replace(entry, strongest=alert, explanation=replace(explanation, evidence=[]))
                if alert.status == "firing":  # it is flapping, and those who were told of its end are told again
                    entry = replace(entry, resolution=None, notified=None, acknowledged=None)
            causes = [
                *entry.causes,
                *(each for each in (explanation.causes if explanation else ()) if each not in entry.causes),
            ]
            evidence = _evidence([*entry.evidence, *(explanation.evidence if explanation else ())], entry.strongest)
            symptoms = [] if entry.resolution else merged([*entry.symptoms, *outcome.symptoms.get(alert.id, ())])
            causes = causes if len(causes) <= MOST_CAUSES else [[]]
            self.put(replace(entry, causes=causes, evidence=evidence, symptoms=symptoms))

    def put(self, entry: IncidentEntry) -> None:
        self.by_incident = self.by_incident | {entry.id: entry}

    def restate(self, alert: Alert) -> None:
        """Put an alert in the place of the one with the same id."""
        entry = self.by_incident[alert.incident]
        own = {"page": entry.page, "strongest": entry.strongest, "latest": entry.latest, "resolution": entry.resolution}
        changes: dict[str, Any] = {name: alert for name, each in own.items() if each and each.id == alert.id}
        self.put(replace(entry, **changes))


def _evidence(edges: list[EdgeFigures], headline: Alert) -> list[EdgeFigures]:
    """Keep first the changed edges of the headline's window, so that the table has the figures of the sentence."""
    own = heaviest([each for each in edges if each.window_start == headline.window_start and each.change != "usual"])
    pairs = {(each.src, each.dst) for each in own}
    others = heaviest([each for each in edges if (each.src, each.dst) not in pairs])
    usual = [each for each in others if each.change == "usual"][: MOST_EDGES - len(own)]
    return [*own, *(each for each in others if each.change != "usual")][: MOST_EDGES - len(usual)] + usual
