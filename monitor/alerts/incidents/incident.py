"""One incident: whom it concerns, how long it has lasted, and when it may end."""

import math
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.transition import Channel
from edgetide.monitor.alerts.blame.attribution import Attribution
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.alerts.blame.parts import Part
from edgetide.monitor.alerts.incidents.severity import severity_of
from edgetide.monitor.alerts.incidents.stamp import Stamp
from edgetide.monitor.alerts.telling.explanation import Explanation
from edgetide.monitor.evidence.reading import Reading
from edgetide.monitor.normal.observation import Observation
from edgetide.monitor.records import Alert, Reason

LEAST_CALM, MOST_CALM = 3, 8  # normal windows that end an incident: its burn-in or its length, within these bounds
STILL_OFF = 0.01  # a named subject has not recovered while its p-value, adjusted for their number, is below this
CROWD = 16  # nodes; with more culprits than this, it is the network that changed
FEW = 3  # subjects; so many that look odd at once are a crowd
STANDS_OUT = 10.0  # the surprise beyond twice that of a wide incident's culprits which is a fault of its own
MAX_REMEMBERED = 500  # nodes of one incident


@dataclass(frozen=True, kw_only=True)
class Account:
    """What is to be told of one incident's part in an anomalous window."""

    explanation: Explanation
    reach: float  # the share of the network that it touches
    since: str  # the start of the first window that its evidence comes from
    windows: int  # from that one to this one
    found: Attribution

    @property
    def fault(self) -> str:
        """What went wrong and where, in words that are the same when it happens again."""
        lead, told = self.found.lead, self.explanation
        if lead.symptom.community:
            return " ".join([lead.symptom.community, *told.communities[0].communities])
        where = told.part.name if told.part else told.vertices[0].id if lead.subjects else ""
        return f"{'loss' if lead.is_loss else 'flood' if lead.is_excess else 'edges'} {where}"


@dataclass
class Incident:
    page: Alert  # the `firing` alert
    nodes: list[int] = field(default_factory=list)
    bystanders: list[int] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)  # that named its subjects
    channels: list[Channel] = field(default_factory=list)
    broad: bool = False  # it is a change of communities or of the whole network
    since_broad: int = 0  # windows since it last showed as one
    part: Part | None = None  # it is a change of this part of the network
    peaks: dict[str, float] = field(default_factory=dict)  # by test, the largest surprise of any of its culprits
    began: int | None = None  # the window in which its evidence began to add up, if it did
    extent: float = 0.0  # its reach, summed over its windows
    anomalous: int = 0  # windows in which it was anomalous, or a subject of it was still off
    calm: int = 0
    calm_needed: int = LEAST_CALM
    relearning: int = 0  # windows since it began to be learned as the new baseline
    fault: str = ""  # as in `Account`
    flaps: int = 0  # how often it has come back soon after it ended
    rest: int = 0  # once it has ended, the windows for which it may still come back

    @property
    def is_wide(self) -> bool:
        return self.broad or self.part is not None or len(self.nodes) > CROWD

    @property
    def blamed(self) -> list[int]:
        """The nodes that it named, and all those of its part."""
        return [*self.nodes, *self.part.nodes.tolist()] if self.part else self.nodes

    def accounts_for(self, node: int, cause: Cause) -> bool:
        """Return whether a culprit is just one more of the many nodes that look odd in turn where much has changed.

        One that lies outside the part that changed is not, and neither is one that stands far out from those so far
        and from the others of its window.
        """
        if not self.is_wide:
            return False
        if node in self.nodes and cause.symptom.test == "lost" and "formation" in self.channels:
            return True  # the echo of the edges that it formed
        if self.part and node not in self.part.nodes and node not in self.nodes:
            meets_strangers = cause.symptom.by_partner and cause.symptom.check.lasting
            return meets_strangers and not self.part.has_fallen  # a part that has appeared is a stranger to everyone
        others = cause.reading.surprise[~(cause.reading.subjects == node).any(axis=1)]
        crowd = float(np.sort(others)[-FEW]) if len(others) >= FEW else 0.0
        bar = 2 * max(self.peaks.get(cause.symptom.test, 0.0), crowd) + STANDS_OUT
        return cause.symptom.by_partner or cause.surprise <= bar

    def is_still_off(self, readings: list[Reading], window: Observation) -> bool:
        """Return whether a subject that it named still departs from its normal, though too little to page for."""
        if self.part:
            return self.part.is_still_off(window)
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
            flaps=self.flaps,
        )

    def absorb(self, account: Account) -> None:
        found = account.found
        if not self.is_wide and any(c.decisive and c.subjects[0] not in self.nodes for c in found.culprits.values()):
            self.anomalous = 0  # one attack after another is not one change that lasts
        self.nodes = list(dict.fromkeys([*self.nodes, *found.culprits]))[:MAX_REMEMBERED]
        self.bystanders = sorted({*self.bystanders, *found.bystanders})[:MAX_REMEMBERED]
        self.checks = sorted({*self.checks, *(cause.symptom.check.name for cause in found.causes)})
        self.channels = sorted({*self.channels, *found.channels})
        if found.part:
            self.part, self.broad = found.part, False
        elif found.is_broad:
            self.broad, self.since_broad = True, 0
        for cause in found.culprits.values():
            self.peaks[cause.symptom.test] = max(self.peaks.get(cause.symptom.test, 0.0), cause.surprise)
        settling = max(account.explanation.memory.burn_in_windows, account.windows, self.anomalous)
        self.calm_needed = max(self.calm_needed, min(MOST_CALM, settling))
        self.anomalous, self.calm = self.anomalous + 1, -1  # `pass_window` adds one for this same window

    def keep(self, nodes: Mask) -> None:
        number = np.cumsum(nodes) - 1
        self.nodes = [int(number[node]) for node in self.nodes if nodes[node]]
        self.bystanders = [int(number[node]) for node in self.bystanders if nodes[node]]
        self.part = self.part and self.part.among(nodes)
