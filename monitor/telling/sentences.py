"""Puts a fault into one sentence, which starts with the culprit, has units, and gives a figure that is out of line."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.edges import ends, locate
from edgetide.monitor.detection.finding import NEARLY_ALL, Finding
from edgetide.monitor.detection.measure import Voice
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.excuses.parts import Part
from edgetide.monitor.incidents.faults import Fault
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.vertices import Directory
from edgetide.monitor.telling.types import TOLD, TypeShares, listed


@dataclass(frozen=True)
class Units:
    """What a network's weights measure, and what its types are."""

    name: str | None  # None for a weight whose unit was not given
    type_noun: str = "type"


@dataclass(frozen=True, kw_only=True)
class Narrator:
    window: Observation
    directory: Directory
    calendar: Calendar
    groups: list[str]  # the names of the communities
    units: Units

    def sentence(self, fault: Fault, part: Part | None, types: TypeShares) -> str:
        """Tell of a fault's leading finding, and say how many other vertices the fault names."""
        lead, roles = fault.lead, self.window.roles
        culprit = next((node for node in lead.subject.nodes if node // roles in fault.culprits), None)
        voice = self._voice(lead, culprit)
        details = [
            self._partners(lead, voice),
            types.phrase(voice.noun) if types.findings else "",
            self._failures(lead),
        ]
        what = ", ".join(filter(None, [lead.measure.describe(voice), *details]))
        usually = lead.measure.usually(lead.usual, voice.unit)
        text = f"{self._who(lead, culprit)} {what}; {usually}{self._so_far(lead, voice)}"
        if part:
            return f"{_of_part(part)}. {text}"
        others = len(fault.culprits) - (culprit is not None)
        return (
            f"{text} ({others:,} {'other ' * (culprit is not None)}vert{'ices' if others > 1 else 'ex'} changed too)"
            if others
            else text
        )

    def _voice(self, finding: Finding, culprit: int | None) -> Voice:
        other = [node for node in finding.subject.nodes if node != culprit]
        return Voice(
            observed=finding.observed,
            is_rise=finding.is_rise,
            scope=finding.subject.scope,
            role=None if culprit is None else self.directory.role(culprit),
            other=self.directory.shown(other[0]) if other else None,
            unit=self.units.name,
            noun=self.units.type_noun,
        )

    def _who(self, finding: Finding, culprit: int | None) -> str:
        if culprit is not None:
            return self.directory.shown(culprit)
        names = [self.groups[label] for label in finding.subject.groups]
        return f"Group{'s' * (len(names) > 1)} {listed(names)}" if names else "The network"

    def _so_far(self, finding: Finding, voice: Voice) -> str:
        """Say since when the change has lasted. If faint evidence added up, give its sum."""
        if finding.since == self.window.index:
            return ""
        since = self.calendar.short(self.calendar.label(finding.since))
        if finding.totals is None or not finding.is_rise:
            return f". This began at {since}"
        observed, usual = finding.totals
        amount = finding.measure.amount(observed, voice.unit)
        return f". Since {since} that makes {amount}, where {finding.measure.usually(usual, voice.unit)}"

    def _partners(self, finding: Finding, voice: Voice) -> str:
        """Name the partners of a vertex, if a few of them account for nearly all of its departure."""
        changed = finding.changed
        if finding.subject.scope != "node" or not 0 < len(changed) <= TOLD or finding.measure.is_of_calls:
            return ""
        partners = (np.add(*ends(changed)) - finding.subject.nodes[0]).tolist()
        if finding.share_at(np.isin(np.arange(self.window.size), partners)) < NEARLY_ALL:
            return ""
        mostly = "mostly " * (len(changed) < len(finding.evidence.edges))
        names = listed(list(map(self.directory.shown, partners)))
        if not finding.is_rise and finding.observed:
            return f"with the shortfall {mostly}at {names}"
        return f"{mostly}{voice.say('to', 'from', 'with')} {names}"

    def _failures(self, finding: Finding) -> str:
        """Mention it if most attempts on the changed edges failed."""
        window = self.window
        if window.failures is None or finding.measure.is_failure or not finding.is_rise:
            return ""
        places, is_present = locate(window.edges, np.sort(finding.changed))
        failed, attempts = (each[places[is_present]].sum() for each in (window.failures, window.events))
        if not 0 < attempts <= 2 * failed:
            return ""
        return (
            "and every attempt failed"
            if failed >= attempts
            else f"and {failed:,.0f} of {attempts:,.0f} attempts failed"
        )


def _of_part(part: Part) -> str:
    if not part.observed or part.observed > 20 * part.usual:
        change = "appeared" if part.observed else "fell silent"
    else:
        verb = "fell" if part.observed < part.usual else "rose"
        change = f"{verb} to {part.observed / part.usual:,.0%} of its usual events"
    return f"{part.name} {change}, in {part.changed:,} vertices at once"
