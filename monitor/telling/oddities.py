"""The vertices and the pairs that are most unusual in a window, whether or not they are unusual enough to page."""

import math
from dataclasses import dataclass

from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.records import rounded
from edgetide.monitor.stream.vertices import Directory

MOST_LISTED = 10  # of one window


@dataclass(frozen=True, kw_only=True)
class Oddity:
    start: float  # of its window, in seconds since the epoch
    vertex: str  # or the sender of a pair
    partner: str | None
    role: str | None
    measure: str
    observed: float
    expected: float
    score: float  # -log10 of the chance that a healthy window has anything as extreme
    is_anomalous: bool  # it was enough to page for


def oddities(findings: list[Finding], directory: Directory, start: float) -> list[Oddity]:
    """Return the most unusual subjects, each once."""
    found: dict[tuple[int, ...], Oddity] = {}
    for each in findings:
        if (nodes := each.subject.nodes) and nodes not in found:
            found[nodes] = Oddity(
                start=start,
                vertex=directory.id(nodes[0]),
                partner=directory.id(nodes[1]) if nodes[1:] else None,
                role=None if nodes[1:] else directory.role(nodes[0]),
                measure=each.measure.name,
                observed=rounded(each.observed),
                expected=rounded(each.usual),
                score=round(-math.log10(each.p_value), 2),
                is_anomalous=each.is_decisive,
            )
        if len(found) == MOST_LISTED:
            break
    return list(found.values())
