"""One incident: whom it concerns, how long it has lasted, and how it may end."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import locate
from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.faults import TOGETHER, Fault, nodes_of, vertices_of
from edgetide.monitor.incidents.severity import harm
from edgetide.monitor.records import Alert, Reason

# Bounds on the normal windows that end an incident; between them, its burn-in or its length decides.
LEAST_CALM, MOST_CALM = 3, 8
STILL_OFF = 0.6  # a culprit has not recovered while it has a finding of this strength
STANDS_OUT = 2.0  # times the strength of a wide incident's culprits; a vertex with more has a fault of its own
FAINT = 1.3  # a fault that is weaker than this is likelier to share another one's cause than to have its own
MOST_CULPRITS = 1000  # that are remembered


@dataclass
class Headline:
    """The strongest finding of an incident so far."""

    sentence: str
    window_start: str
    measure: str
    strength: float


@dataclass
class Incident:
    id: str
    began: int  # the index of the first window that its evidence comes from
    page: Alert | None = None  # the `firing` alert, once it has been told
    headline: Headline | None = None
    culprits: list[int] = field(default_factory=list)  # vertices
    measures: list[str] = field(default_factory=list)  # the measures in which the culprits were out of line
    dead: list[int] = field(default_factory=list)  # the nodes that fell silent, and have not come back
    has_had_dead: bool = False  # it stays set when they return, since their return causes findings too
    failing: list[int] = field(default_factory=list)  # the nodes whose calls fail
    is_wide: bool = False  # it is a change of communities, of the network, or of many vertices at once
    part: list[int] = field(default_factory=list)  # the vertices of the part that changed as one, if there is one
    peak: float = 0.0  # the greatest strength of any of its culprits
    harm: float = 0.0  # the most points that it has had
    windows: int = 0  # the windows in which it was anomalous, or had not recovered
    calm: int = 0  # the normal windows since the last of those
    calm_needed: int = LEAST_CALM
    is_expected: bool = False  # someone has marked it as expected
    fault: str = ""  # what went wrong and where, in words that are the same when it happens again
    flaps: int = 0  # how often it has come back soon after it ended
    rest: int = 0  # once it has ended, the windows for which it may still come back
    reason: Reason | None = None  # why it ended

    @property
    def is_spreading(self) -> bool:
        """Whether it is wide and still going on. During such an incident, many vertices look odd in turn."""
        return self.is_wide and self.calm <= TOGETHER

    def covers(self, fault: Fault, window: Observation) -> bool:
        """Return whether a fault is this incident going on, or follows from it as an echo does."""
        is_of_culprits = not set(fault.culprits).isdisjoint([*self.culprits, *self.part]) or (
            bool(self.culprits) and fault.lead.is_explained_by(nodes_of([*self.culprits, *self.part], window))
        )
        if fault.broad and abs(fault.since - self.began) <= TOGETHER:
            return True
        if not self.is_wide or (self.has_had_dead and is_of_culprits and _is_silence_or_return(fault.lead, window)):
            return is_of_culprits
        began_with_it = fault.since <= self.began + TOGETHER
        if self.part:  # the part is known, so a fault outside it is a new incident
            return self.is_spreading and began_with_it and (is_of_culprits or bool(fault.broad))
        return self.is_spreading and (began_with_it or fault.strength <= max(STANDS_OUT * self.peak, FAINT))

    def absorb(self, fault: Fault, window: Observation, burn_in: int) -> None:
        """Take in the fault of an anomalous window. Its edges will echo for `burn_in` windows."""
        own = [each for vertex in fault.culprits for each in fault.own_findings(vertex, window.roles)]
        self.is_wide |= bool(fault.broad)
        self.culprits = list(dict.fromkeys([*self.culprits, *fault.culprits]))[:MOST_CULPRITS]
        self.measures = sorted({*self.measures, *(each.measure.name for each in (*own, *fault.broad))})
        self.dead = sorted({*self.dead, *(each.subject.nodes[0] for each in own if each.is_silence)})
        self.has_had_dead |= bool(self.dead)
        self.failing = sorted({*self.failing, *(each.subject.nodes[-1] for each in own if each.measure.is_failure)})
        self.peak = max([self.peak, *(each.strength for each in fault.findings if each.subject.nodes)])
        self.harm = max([self.harm, *(harm(each, self.windows + 1) for each in (fault.lead, *own))])
        self.calm_needed = max(self.calm_needed, min(MOST_CALM, max(burn_in, self.windows, window.index - fault.since)))

    def lingering(self, findings: list[Finding], roles: int) -> list[Finding]:
        """Return the findings that show that the incident is going on, even if they are too weak to page."""
        culprits = set(self.culprits)
        return [
            each
            for each in findings
            if each.strength >= STILL_OFF and each.measure.name in self.measures
            if (culprits.intersection(vertices_of(each, roles)) if each.subject.nodes else self.is_wide)
        ]

    def renumber(self, numbers: Ints, roles: int) -> None:
        """Renumber the nodes, and forget those whose number is negative. Forgetting a dead node ends the incident."""

        def renumbered(items: list[int], new: Ints) -> list[int]:
            return [number for number in new[items].tolist() if number >= 0]

        dead, vertices = len(self.dead), np.floor_divide(numbers[::roles], roles)
        self.culprits, self.part = renumbered(self.culprits, vertices), renumbered(self.part, vertices)
        self.dead, self.failing = renumbered(self.dead, numbers), renumbered(self.failing, numbers)
        if len(self.dead) < dead and self.reason is None:
            self.reason = "removed"


def _is_silence_or_return(finding: Finding, window: Observation) -> bool:
    """Return whether a finding is a fall, or the forming of edges that are mostly to partners from before."""
    is_known = locate(window.known_pairs.keys, np.sort(finding.changed))[1]
    return not finding.is_rise or ("formation" in finding.channels and bool(2 * is_known.sum() > len(is_known)))
