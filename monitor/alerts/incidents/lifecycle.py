"""Groups anomalous windows into incidents, each with one page, updates while it lasts, and then a resolution."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.transition import Channel
from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.incidents.severity import severity_of
from edgetide.monitor.alerts.telling.explanation import Explanation
from edgetide.monitor.evidence.reading import Reading
from edgetide.monitor.records import Alert, Reason, Status

LEAST_CALM, MOST_CALM = 3, 8  # normal windows that end an incident: its burn-in or its length, within these bounds
STILL_OFF = 0.01  # a named subject has not recovered while its p-value, adjusted for their number, is below this
CROWD = 16  # nodes; with more culprits than this, it is the network that changed
MAX_OPEN = 10  # incidents; further causes join an open one, so that a storm does not flood the pager
MAX_REMEMBERED = 500  # nodes of one incident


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


@dataclass(frozen=True, kw_only=True)
class Account:
    """What is to be told of one incident's part in an anomalous window."""

    explanation: Explanation
    reach: float  # the share of the network that it touches
    since: str  # the start of the first window that its evidence comes from
    windows: int  # from that one to this one


@dataclass
class Incident:
    page: Alert  # the `firing` alert
    nodes: list[int] = field(default_factory=list)
    bystanders: list[int] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)  # that named its subjects
    channels: list[Channel] = field(default_factory=list)
    broad: bool = False  # it is a change of communities or of the whole network
    since_broad: int = 0  # windows since it last showed as one
    strongest: float = 0.0  # the largest surprise of any of its culprits
    began: int | None = None  # the window in which its evidence began to add up, if it did
    extent: float = 0.0  # its reach, summed over its windows
    anomalous: int = 0  # windows in which it was anomalous, or a subject of it was still off
    calm: int = 0
    calm_needed: int = LEAST_CALM
    relearning: int = 0  # windows since it began to be learned as the new baseline

    @property
    def is_wide(self) -> bool:
        return self.broad or len(self.nodes) > CROWD

    def is_still_off(self, readings: list[Reading]) -> bool:
        """Return whether a subject that it named still departs from its normal, though too little to page for."""
        bar = math.log(max(1, len(self.nodes)) / STILL_OFF)
        for reading in readings:
            symptom = reading.symptom
            if symptom.check.name in self.checks or symptom.check.lasting:
                subjects = reading.subjects[reading.surprise > bar + (symptom.community is not None) * bar]
                if (
                    len(subjects)
                    if symptom.community
                    else np.isin(subjects, [*self.nodes, *self.bystanders]).all(axis=1).any()
                ):
                    return True
        return False

    def resolution(self, stamp: Stamp) -> Alert:
        reason: Reason = "new_baseline" if self.relearning else "recovered"
        lead = "This lasted, and is the new baseline" if self.relearning else "Back to normal"
        return stamp.alert(
            self.page.incident,
            "resolved",
            kind="anomaly",
            reason=reason,
            severity=severity_of(self.extent),
            since=self.page.since or self.page.window_start,
            summary=f"{lead}. It began: {self.page.summary}",
            channels=self.page.channels,
        )

    def absorb(self, found: Attribution, account: Account) -> None:
        if not self.is_wide and any(c.decisive and c.subjects[0] not in self.nodes for c in found.culprits.values()):
            self.anomalous = 0  # one attack after another is not one change that lasts
        self.nodes = list(dict.fromkeys([*self.nodes, *found.culprits]))[:MAX_REMEMBERED]
        self.bystanders = sorted({*self.bystanders, *found.bystanders})[:MAX_REMEMBERED]
        self.checks = sorted({*self.checks, *(cause.symptom.check.name for cause in found.causes)})
        self.channels = sorted({*self.channels, *found.channels})
        if found.is_broad:
            self.broad, self.since_broad = True, 0
        self.strongest = max([self.strongest, *(cause.surprise for cause in found.culprits.values())])
        settling = max(account.explanation.memory.burn_in_windows, account.windows, self.anomalous)
        self.calm_needed = max(self.calm_needed, min(MOST_CALM, settling))
        self.anomalous, self.calm = self.anomalous + 1, -1  # `pass_window` adds one for this same window


@dataclass
class Incidents:
    open: list[Incident] = field(default_factory=list)
    no_data: Alert | None = None

    @property
    def suspects(self) -> set[int]:
        return {node for incident in self.open if not incident.is_wide for node in incident.nodes}

    def feed_is(self, alive: bool, stamp: Stamp, since: str) -> list[Alert]:
        """Open or resolve the incident of a dead feed. It has no updates, because there is nothing new to say."""
        if not alive and self.no_data is None:
            summary = "Events have stopped arriving; check the feed"
            self.no_data = stamp.alert(
                stamp.digest("no_data"), "firing", kind="no_data", severity="critical", since=since, summary=summary
            )
            return [self.no_data]
        if alive and self.no_data is not None:
            page, self.no_data = self.no_data, None
            content = {"severity": "critical", "since": page.since or page.window_start, "reason": "recovered"}
            return [
                stamp.alert(page.incident, "resolved", kind="no_data", summary="Events are arriving again", **content)
            ]
        return []

    def without_told(self, found: Attribution) -> Attribution:
        """Leave out the silences that an open incident has told of already, and what only follows from them."""
        named = {node for incident in self.open for node in (*incident.nodes, *incident.bystanders)}
        told = {node for node, cause in found.culprits.items() if cause.symptom.check.told_once and node in named}
        broad = [cause for cause in found.broad if not cause.symptom.check.told_once]
        if not told and len(broad) == len(found.broad):
            return found
        culprits = {node: cause for node, cause in found.culprits.items() if node not in told}
        return replace(found, culprits=culprits, broad=broad).on_its_own()

    def report(
        self, found: Attribution, account_of: Callable[[Attribution], Account], stamp: Stamp, roles: int
    ) -> list[tuple[Alert, Explanation, Attribution]]:
        """Share an anomalous window's causes among the open incidents. What none of them covers opens a new one."""
        told = []
        for owner, part in self._share(found, roles):
            account = account_of(part)
            extent = owner.extent + account.reach if owner else account.reach * account.windows
            content = account.explanation.as_alert_fields() | {"severity": severity_of(extent)}
            if owner is None:
                alert = stamp.alert(stamp.digest("anomaly"), "firing", since=account.since, **content)
                self.open.append(owner := Incident(alert, began=part.lead.since))
            else:
                since = owner.page.since or owner.page.window_start
                alert = stamp.alert(owner.page.incident, "updated", since=since, **content)
            owner.absorb(part, account)
            owner.extent = extent
            told.append((alert, account.explanation, part))
        return told

    def pass_window(self, readings: list[Reading], most_relearning: int) -> list[Incident]:
        """End and return the incidents that have been calm for long enough, or have had their time to be learned."""
        for incident in self.open:
            incident.calm, incident.since_broad = incident.calm + 1, incident.since_broad + 1
            incident.broad &= incident.since_broad <= MOST_CALM or bool(incident.relearning)
            incident.relearning += bool(incident.relearning)
            if incident.calm and not incident.relearning and incident.is_still_off(readings):
                incident.anomalous, incident.calm = incident.anomalous + 1, 0
        ended = [each for each in self.open if each.calm >= each.calm_needed or each.relearning > most_relearning]
        self.open = [incident for incident in self.open if incident not in ended]
        return ended

    def keep(self, nodes: Mask) -> None:
        number = np.cumsum(nodes) - 1
        for incident in self.open:
            incident.nodes = [int(number[node]) for node in incident.nodes if nodes[node]]
            incident.bystanders = [int(number[node]) for node in incident.bystanders if nodes[node]]

    def _begun_together(self, found: Attribution) -> dict[int, Incident]:
        """Match each node that keeps meeting strangers to an incident of the same kind that began at about that time.

        The members of a new ring pass the threshold one after another, and are one incident.
        """
        return {
            node: incident
            for node, cause in found.culprits.items()
            for incident in self.open
            if cause.symptom.by_partner and cause.symptom.check.name in incident.checks
            if cause.since is not None
            and incident.began is not None
            and abs(cause.since - incident.began) <= LEAST_CALM
        }

    def _share(self, found: Attribution, roles: int) -> list[tuple[Incident | None, Attribution]]:
        """Give each culprit to the incident that named it or its partner, and the rest to a new or a wide one.

        An owner of None stands for a new incident.
        """
        if not self.open:
            return [(None, found)]
        by_vertex = {node // roles: incident for incident in self.open for node in incident.nodes}
        owners = {
            node: by_vertex[end // roles]
            for node, cause in found.culprits.items()
            for end in (*cause.reading.subjects[cause.row].tolist(), node)
            if end // roles in by_vertex
        }
        owners = self._begun_together(found) | owners
        widest = next((incident for incident in self.open if incident.is_wide), None)
        bar = 2 * widest.strongest + 20 if widest else 0  # in a changed network, many nodes look odd in turn
        new = {
            node
            for node, cause in found.culprits.items()
            if node not in owners
            and cause.decisive
            and cause.surprise > bar
            and not (widest and cause.symptom.by_partner)
        }
        opens = (bool(new) or (widest is None and found.is_broad)) and len(self.open) < MAX_OPEN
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
