"""Finds the types, such as ports, on the edges behind a finding."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, largest
from edgetide.core.graph.breakdown import MOST_TYPES
from edgetide.core.graph.edges import locate
from edgetide.monitor.detection.finding import NEARLY_ALL, Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.records import TypeFinding

LISTED, TOLD = 10, 3  # types in a record, and in a sentence


@dataclass(frozen=True)
class TypeShares:
    findings: list[TypeFinding] = field(default_factory=list)  # the largest shares
    count: int = 0  # of all the types
    is_capped: bool = False  # there were more than a window counts

    @classmethod
    def of(cls, names: list[str], amounts: Floats, is_capped: bool = False) -> "TypeShares":
        top = [k for k in largest(amounts, LISTED).tolist() if amounts[k] > 0]
        findings = [TypeFinding(name=names[k], share=float(f"{amounts[k] / amounts.sum():.3g}")) for k in top]
        return cls(findings, int(np.count_nonzero(amounts)), is_capped)

    def phrase(self, noun: str) -> str:
        """Name the few types that account for nearly all, or else say how many there are.

        >>> TypeShares.of(["22", "80", "443"], np.array([1.0, 10, 9])).phrase("port")
        'mostly on ports 80 and 443'
        >>> TypeShares.of(list("abcde"), np.ones(5), is_capped=True).phrase("port")
        'on over 4 ports, such as a, b and c'
        """
        names = [each.name for each in self.findings[:TOLD]]
        covered = np.cumsum([each.share for each in self.findings[:TOLD]]) > NEARLY_ALL
        if not covered.any():
            return f"on {'over ' * self.is_capped}{self.count - self.is_capped:,} {noun}s, such as {listed(names)}"
        names = names[: int(covered.argmax()) + 1]
        return f"{'mostly ' * (len(names) < self.count)}on {noun}{'s' * (len(names) > 1)} {listed(names)}"


def types_behind(finding: Finding, window: Observation) -> TypeShares:
    """Return the types on a finding's changed edges. A fall has none, since missing events show no type."""
    if window.types is None or not finding.is_rise:
        return TypeShares()
    places, is_present = locate(window.edges, np.sort(finding.changed))
    rows = np.isin(window.types.places, places[is_present])
    amounts = np.bincount(window.types.codes[rows], finding.measure.type_amounts(window)[rows], len(window.types.names))
    is_capped = np.bincount(window.types.places[rows]).max(initial=0) >= MOST_TYPES
    return TypeShares.of(window.types.names, amounts.astype(float), bool(is_capped))


def listed(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
