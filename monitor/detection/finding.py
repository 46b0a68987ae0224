"""The one record that the detector gives. Everything after the detector sees only findings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, largest
from edgetide.core.graph.edges import Edges, touching_any
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.measure import Evidence, Measure
from edgetide.monitor.detection.subjects import Subject

MOST_CHANGED = 1000  # edges of one finding that are listed as changed
NAMED = 0.8  # the strength from which a vertex is named in a window that pages anyway
# Shares of a finding's departure, which is its observed minus its usual figure.
SOME, MOSTLY, NEARLY_ALL = 0.2, 0.5, 0.8


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """One figure of one subject that is out of line in one window."""

    measure: Measure
    test: str
    subject: Subject
    is_rise: bool
    observed: float  # in this window
    usual: float  # the mean of the figure in healthy windows, at this time of the season
    strength: float  # the score as a multiple of the score that pages
    p_value: float  # the chance that a healthy window has any finding as strong
    since: int  # the index of the first window that the evidence comes from
    is_lifted: bool = False  # its strength comes from a crowd that it belongs to
    has_lasted: bool = False  # it has lasted for --relearn-after windows, and is about to become normal
    find_evidence: Callable[[], Evidence]
    find_course: Callable[[], list[float | None]] = list  # gives the figure in the last windows, ending with this one
    totals: tuple[float, float] | None = None  # the observed and usual sums `since`, if faint evidence added up

    @property
    def is_decisive(self) -> bool:
        """Whether it is strong enough to page."""
        return self.strength >= 1

    @property
    def is_silence(self) -> bool:
        """Whether a vertex has had no event at all in its role."""
        return self.subject.scope == "node" and not self.is_rise and self.observed == 0

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.evidence.channels or (self.measure.channel,)

    @cached_property
    def evidence(self) -> Evidence:
        return self.find_evidence()

    @cached_property
    def changed(self) -> Edges:
        """The edges that did most to cause the finding, the oddest first."""
        oddness = self._excess if self.evidence.oddness is None else self.evidence.oddness
        top = largest(oddness, MOST_CHANGED)
        if not len(top):
            return self.evidence.edges
        typical = 0 if self.evidence.oddness is None else min(int(abs(self.observed - self.usual)), len(top) - 1) // 2
        is_odd: Mask = (oddness[top] >= oddness[top[typical]] / 2) & (oddness[top] > 0)
        return self.evidence.edges[top[is_odd]]

    def is_explained_by(self, nodes: Mask) -> bool:
        """Return whether the edges of some nodes hold most of the departure, or enough that the rest would be too weak.

        A vertex's silence is explained by other nodes only if nearly all of its usual traffic was with them.
        """
        least = NEARLY_ALL if self.is_silence else min(max(1 - NAMED / self.strength, SOME), MOSTLY)
        return self.share_at(nodes) >= least

    def share_at(self, nodes: Mask) -> float:
        """Return the share of the departure that lies on the edges of some nodes."""
        evidence = self.evidence
        whole = self._excess.sum() if evidence.oddness is None else abs(self.observed - self.usual)
        own = self._excess[touching_any(evidence.edges, nodes)].sum()
        return float(own / whole) if whole > 0 else 0.0

    @property
    def share_on_edges(self) -> float:
        """The share of a count's departure that can be traced to its edges.

        It is small when the edges are as usual, and only the total's usual figure is out of date.
        """
        if not self.measure.is_count or self.evidence.oddness is not None:
            return 1.0
        return min(float(self._excess.sum()) / max(abs(self.observed - self.usual), 1e-9), 1.0)

    @property
    def _excess(self) -> Floats:
        return self.evidence.excess if self.is_rise else np.negative(self.evidence.excess)


@dataclass(frozen=True)
class Verdict:
    """What a producer of findings makes of one window."""

    # The strongest first; the list includes findings that are too weak to page.
    findings: list[Finding] = field(default_factory=list)
    p_value: float = 1.0  # of the strongest
    p_values: dict[Channel, float] = field(default_factory=dict)  # of the strongest in each channel
