"""Groups anomalous windows into incidents, each with one page, updates while it lasts, and then a resolution."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.graph.arrays import Mask
from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.incidents.flapping import rest_windows, status_on_return, with_flaps
from edgetide.monitor.alerts.incidents.incident import LEAST_CALM, MOST_CALM, Account, Incident
from edgetide.monitor.alerts.incidents.outage import Outage
from edgetide.monitor.alerts.incidents.severity import severity_of
from edgetide.monitor.alerts.incidents.sharing import share
from edgetide.monitor.alerts.incidents.stamp import Stamp
from edgetide.monitor.evidence.reading import Reading
from edgetide.monitor.normal.observation import Observation
from edgetide.monitor.records import Alert, Status


@dataclass
class Incidents:
    open: list[Incident] = field(default_factory=list)
    resting: list[Incident] = field(default_factory=list)  # ended lately; those that have flapped are not resolved yet
    outage: Outage = field(default_factory=Outage)

    @property
    def suspects(self) -> set[int]:
        return {node for each in self.open if each.part or not each.is_wide for node in each.blamed}

    def without_told(self, found: Attribution) -> Attribution:
        """Leave out the silences that an open incident has told of already, and what only follows from them."""
        named = {None, *(node for incident in self.open for node in (*incident.blamed, *incident.bystanders))}
        return found.without(lambda node, cause: cause.symptom.check.told_once and node in named)

    def report(
        self,
        found: Attribution,
        with_part: Callable[[Attribution], Attribution],
        account_of: Callable[[Attribution], Account],
        stamp: Stamp,
        roles: int,
    ) -> list[tuple[Alert, Account]]:
        """Share an anomalous window's causes among the open incidents. What none of them covers opens a new one.

        `with_part` looks for the part of the network that changed. A change that began late in a window may show its
        part only in the next ones.
        """
        told = []
        for owner, own in share(found, self.open, roles):
            stands_out = any(each.part and np.isin(own.lead.subjects[:1], each.part.nodes).any() for each in self.open)
            is_sought = not stands_out if owner is None else owner.broad and owner.anomalous < LEAST_CALM
            account = account_of(with_part(own) if is_sought else replace(own, part=owner.part if owner else None))
            told.append((self._tell(owner, account, stamp), account))
        return told

    def pass_window(self, readings: list[Reading], window: Observation, most_relearning: int) -> list[Incident]:
        """End and return the incidents that have been calm for long enough, or have had their time to be learned."""
        for incident in self.open:
            incident.calm, incident.since_broad = incident.calm + 1, incident.since_broad + 1
            incident.broad &= incident.since_broad <= MOST_CALM or bool(incident.relearning)
            incident.relearning += bool(incident.relearning)
            if incident.calm and not incident.relearning and incident.is_still_off(readings, window):
                incident.anomalous, incident.calm = incident.anomalous + 1, 0
        ended = [each for each in self.open if each.calm >= each.calm_needed or each.relearning > most_relearning]
        self.open = [incident for incident in self.open if all(incident is not each for each in ended)]
        return ended

    def resolve(self, ended: list[Incident], stamp: Stamp, seconds: float) -> list[Alert]:
        """Put the incidents that just ended to rest, and return the resolutions that are due. `seconds` is a window."""
        for incident in ended:
            incident.rest = 0 if incident.relearning else rest_windows(seconds)
        resting = [*(replace(each, rest=each.rest - 1) for each in self.resting), *ended]
        self.resting = [each for each in resting if each.rest > 0]
        due = [
            *(each for each in ended if not each.flaps),
            *(each for each in resting if each.flaps and each.rest <= 0),
        ]
        return [incident.resolution(stamp) for incident in due]

    def keep(self, nodes: Mask) -> None:
        for incident in (*self.open, *self.resting):
            incident.keep(nodes)

    def _tell(self, owner: Incident | None, account: Account, stamp: Stamp) -> Alert:
        """Add an account to its incident, which may be a new or a resting one, and return its alert."""
        status: Status = "updated"
        if owner is None and (part := account.found.part):
            owner = next((each for each in self.open if each.part and each.part.name == part.name), None)
        if owner is None and (owner := self._wake(account.fault)):
            status = status_on_return(owner.flaps)
        extent = owner.extent + account.reach if owner else account.reach * account.windows
        content = account.explanation.as_alert_fields() | {"severity": severity_of(extent)}
        if owner is None:
            alert = stamp.alert(stamp.digest("anomaly"), "firing", since=account.since, **content)
            self.open.append(owner := Incident(alert, began=account.found.lead.since, fault=account.fault))
        else:
            content["summary"] = with_flaps(content["summary"], owner.flaps)
            since = owner.page.since or owner.page.window_start
            alert = stamp.alert(owner.page.incident, status, since=since, flaps=owner.flaps, **content)
        owner.absorb(account)
        owner.extent = extent
        return alert

    def _wake(self, fault: str) -> Incident | None:
        """Open the resting incident with this fault again, if there is one. Separate flaps are no lasting change."""
        for place, resting in enumerate(self.resting):
            if resting.fault == fault:
                del self.resting[place]
                self.open.append(Incident(resting.page, fault=fault, extent=resting.extent, flaps=resting.flaps + 1))
                return self.open[-1]
        return None
