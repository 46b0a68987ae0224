"""Anomalous windows become incidents: one page, updates while it lasts, then a resolution."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edgetide.core.arrays import Mask
from edgetide.monitor.alerts.attribution import Attribution
from edgetide.monitor.alerts.explanation import Explanation
from edgetide.monitor.records import Alert, Reason, Status

LEAST_CALM, MOST_CALM = 3, 8  # normal windows that end an incident: its burn-in, within these bounds
CROWD = 8  # culprits; with more, it is the network that changed
MAX_OPEN = 10
MAX_REMEMBERED = 500  # culprits of one incident


@dataclass(frozen=True)
class Stamp:
    """The window that an alert is about."""

    network: str
    start: str
    end: str

    def digest(self, *parts: str) -> str:
        return hashlib.sha256("\0".join([self.network, self.start, *parts]).encode()).hexdigest()[:16]

    def alert(self, incident: str, status: Status, **content: Any) -> Alert:
        return Alert(
            id=self.digest(incident, status),
            incident=incident,
            network=self.network,
            status=status,
            window_start=self.start,
            window_end=self.end,
            **content,
        )


@dataclass
class Incident:
    page: Alert
    nodes: list[int] = field(default_factory=list)
    broad: bool = False
    strongest: float = 0.0  # the largest surprise of any of its culprits
    anomalous: int = 0  # windows
    calm: int = 0
    calm_needed: int = LEAST_CALM
    relearning: int = 0  # windows since it began to be learned as the new baseline

    def resolution(self, stamp: Stamp) -> Alert:
        reason: Reason = "new_baseline" if self.relearning else "recovered"
        lead = "This lasted, and is the new baseline" if self.relearning else "Back to normal"
        return stamp.alert(
            self.page.incident,
            "resolved",
            kind="anomaly",
            reason=reason,
            summary=f"{lead}. It began: {self.page.summary}",
            channels=self.page.channels,
        )


@dataclass
class Incidents:
    open: list[Incident] = field(default_factory=list)
    no_data: Alert | None = None

    @property
    def suspects(self) -> set[int]:
        return {node for incident in self.open if not incident.broad for node in incident.nodes}

    def feed_is(self, alive: bool, stamp: Stamp) -> list[Alert]:
        """A dead feed is one incident with no updates: there is nothing new to say."""
        if not alive and self.no_data is None:
            summary = "Events have stopped arriving; check the feed"
            self.no_data = stamp.alert(stamp.digest("no_data"), "firing", kind="no_data", summary=summary)
            return [self.no_data]
        if alive and self.no_data is not None:
            incident, summary, self.no_data = self.no_data.incident, "Events are arriving again", None
            return [stamp.alert(incident, "resolved", kind="no_data", reason="recovered", summary=summary)]
        return []

    def report(
        self, found: Attribution, explain: Callable[[Attribution], Explanation], stamp: Stamp
    ) -> list[tuple[Alert, Explanation]]:
        """Share an anomalous window's causes among the open incidents; what none of them covers opens a new one."""
        told = []
        for owner, part in self._share(found):
            explanation = explain(part)
            content = explanation.as_alert_fields()
            if owner is None:
                alert = stamp.alert(stamp.digest("anomaly"), "firing", **content)
                self.open.append(owner := Incident(alert))
            else:
                alert = stamp.alert(owner.page.incident, "updated", **content)
            owner.nodes = list(dict.fromkeys([*owner.nodes, *part.culprits]))[:MAX_REMEMBERED]
            owner.broad |= any(cause.decisive for cause in part.broad) or len(owner.nodes) > CROWD
            owner.strongest = max([owner.strongest, *(cause.surprise for cause in part.culprits.values())])
            owner.calm_needed = max(owner.calm_needed, min(MOST_CALM, explanation.memory.burn_in_windows))
            owner.anomalous, owner.calm = owner.anomalous + 1, -1
            told.append((alert, explanation))
        return told

    def pass_window(self, stamp: Stamp, most_relearning: int) -> list[Alert]:
        """End the incidents that have been calm for long enough, or have had their time to become the baseline."""
        for incident in self.open:
            incident.calm += 1
            incident.relearning += bool(incident.relearning)
        ended = [each for each in self.open if each.calm >= each.calm_needed or each.relearning > most_relearning]
        self.open = [incident for incident in self.open if incident not in ended]
        return [incident.resolution(stamp) for incident in ended]

    def keep(self, nodes: Mask) -> None:
        number = np.cumsum(nodes) - 1
        for incident in self.open:
            incident.nodes = [int(number[node]) for node in incident.nodes if nodes[node]]

    def _share(self, found: Attribution) -> list[tuple[Incident | None, Attribution]]:
        if not self.open:
            return [(None, found)]
        owners = {node: incident for incident in self.open for node in incident.nodes}
        widest = next((incident for incident in self.open if incident.broad), None)
        bar = 2 * widest.strongest + 20 if widest else 0  # in a changed network, many nodes look odd in turn
        new = {n for n, cause in found.culprits.items() if n not in owners and cause.decisive and cause.surprise > bar}
        spreading = widest is None and any(cause.decisive for cause in found.broad)
        opens = (bool(new) or spreading) and len(self.open) < MAX_OPEN
        named = next((owners[node] for node in found.culprits if node in owners), self.open[-1])
        rest = widest or (None if opens else named)
        parts = []
        for owner in (None, *self.open):
            culprits = {
                node: cause
                for node, cause in found.culprits.items()
                if (None if opens and node in new else owners.get(node, rest)) is owner
            }
            part = replace(found, culprits=culprits, broad=found.broad if owner is rest else [])
            if part.culprits or part.broad:
                parts.append((owner, part))
        return parts if len(parts) == 1 else [(owner, part.on_its_own()) for owner, part in parts]
