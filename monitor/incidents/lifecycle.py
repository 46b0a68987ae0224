"""Gives each window's faults to incidents, and ends the incidents that are over.

An incident has one page, an update for each further anomalous window, and then a resolution.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Ints, Mask
from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.faults import CROWD, TOGETHER, Fault, joined
from edgetide.monitor.incidents.flapping import rest_windows, status_on_return
from edgetide.monitor.incidents.incident import FAINT, Incident
from edgetide.monitor.incidents.outage import Outage
from edgetide.monitor.records import Status


class Share(NamedTuple):
    """A fault that is strong enough to page, and the open incident that it belongs to, if there is one."""

    fault: Fault
    incident: Incident | None


@dataclass
class Incidents:
    open: list[Incident] = field(default_factory=list)
    # Incidents that ended lately and may return; one that has flapped is resolved only when it leaves this list.
    resting: list[Incident] = field(default_factory=list)
    outage: Outage = field(default_factory=Outage)

    def share_out(self, faults: list[Fault], window: Observation) -> list[Share]:
        """Return the faults that are new, and then one joined fault for each open incident that goes on."""
        owned: dict[int, list[Fault]] = {}
        news: list[Fault] = []
        for fault in faults:
            place = self._place_of(fault, window)
            (news if place is None else owned.setdefault(place, [])).append(fault)
        wide = next((k for k, each in enumerate(self.open) if each.is_spreading), None)
        fresh = []
        for fault in _with_crowds_joined(news):
            if wide is not None and is_wide(fault):  # during a wide incident, further wide faults belong to it
                owned.setdefault(wide, []).append(fault)
            else:
                fresh.append(Share(fault, None))
        shares = [*fresh, *(Share(joined(own).without_followers(), self.open[place]) for place, own in owned.items())]
        return [each for each in shares if each.fault.strength >= 1]

    def _place_of(self, fault: Fault, window: Observation) -> int | None:
        """Return the newest open incident that covers a fault. One that has named its culprit comes first."""
        newest_first = range(len(self.open) - 1, -1, -1)
        places = sorted(newest_first, key=lambda place: fault.culprits.keys().isdisjoint(self.open[place].culprits))
        return next((place for place in places if self.open[place].covers(fault, window)), None)

    def enter(self, share: Share, kind: str, new_id: Callable[[], str]) -> tuple[Incident, Status]:
        """Return a fault's incident, and the status of its alert. `kind` says what went wrong and where.

        A new fault opens an incident, or reopens a resting one of the same kind.
        """
        if share.incident:
            return share.incident, "updated"
        incident = Incident(id=new_id(), began=share.fault.since, is_wide=is_wide(share.fault), fault=kind)
        if rested := next((each for each in self.resting if each.fault == kind), None):
            self.resting.remove(rested)
            incident = replace(incident, id=rested.id, page=rested.page, harm=rested.harm, flaps=rested.flaps + 1)
        self.open.append(incident)
        return incident, status_on_return(incident.flaps)

    def pass_window(
        self, findings: list[Finding], told: list[Incident], window: Observation, relearn_after: int
    ) -> None:
        """Count a window towards each incident's end, and give a reason to those that end with it.

        Dead vertices and failing calls never become the new baseline, unless someone has marked them as expected.
        """
        for incident in self.open:
            if incident.dead:
                incident.dead = [node for node in incident.dead if not window.degree[node]]
                # Once all are back, the count towards a new baseline starts again.
                incident.windows *= bool(incident.dead)
            lingering = incident.lingering(findings, window.roles)
            if lingering or incident.dead or any(incident is each for each in told):
                incident.windows += 1
                incident.calm = 0 if lingering or not incident.dead else incident.calm + 1
                has_lasted = incident.windows >= relearn_after or any(each.has_lasted for each in lingering[:1])
                if incident.is_expected or (has_lasted and not (incident.dead or incident.failing)):
                    incident.reason = incident.reason or "new_baseline"
            elif (calm := incident.calm + 1) >= incident.calm_needed:
                incident.reason = incident.reason or "recovered"
            else:
                incident.calm = calm

    def pop_ended(self, seconds: float) -> list[Incident]:
        """Put the ended incidents to rest, and return those whose resolution is due. A window lasts `seconds`."""
        ended = [each for each in self.open if each.reason]
        self.open = [each for each in self.open if not each.reason]
        for incident in self.resting:
            incident.rest -= 1
        for incident in ended:
            incident.rest = rest_windows(seconds) if incident.reason == "recovered" else 0
        resting = [*self.resting, *ended]
        self.resting = [each for each in resting if each.rest > 0]
        return [
            *(each for each in ended if not each.flaps),
            *(each for each in resting if each.flaps and each.rest <= 0),
        ]

    def mark_expected(self, incident: str, is_expected: bool) -> None:
        """An incident that is expected becomes the new baseline in the next window that shows it."""
        for each in (*self.open, *self.resting):
            each.is_expected = is_expected if each.id == incident else each.is_expected

    def held(self, size: int) -> Mask:
        """Return a mask of the nodes that are dead or failing."""
        return _mask([node for each in self.open if not each.reason for node in (*each.dead, *each.failing)], size)

    def long_dead(self, size: int, windows: int) -> Mask:
        """Return a mask of the dead nodes of incidents that have lasted so many windows."""
        return _mask(
            [node for each in self.open if each.windows >= windows and not each.is_expected for node in each.dead], size
        )

    def culprits(self, size: int) -> Mask:
        """Return a mask of the vertices that the open incidents have named."""
        return _mask([vertex for each in self.open for vertex in each.culprits], size)

    def renumber(self, numbers: Ints, roles: int) -> None:
        for incident in (*self.open, *self.resting):
            incident.renumber(numbers, roles)


def is_wide(fault: Fault) -> bool:
    return bool(fault.broad) or len(fault.culprits) >= CROWD


def _with_crowds_joined(faults: list[Fault]) -> list[Fault]:
    """Join the faults that began together, if they are a crowd, if one of them is broad, or if all are faint."""
    groups: list[list[Fault]] = []
    for fault in faults:
        if group := next((each for each in groups if abs(each[0].since - fault.since) <= TOGETHER), None):
            group.append(fault)
        else:
            groups.append([fault])
    found = []
    for group in groups:
        whole = joined(group)
        found += [whole.without_followers()] if is_wide(whole) or whole.strength < FAINT else group
    return found


def _mask(members: list[int], size: int) -> Mask:
    mask = np.zeros(size, bool)
    mask[members] = True
    return mask
