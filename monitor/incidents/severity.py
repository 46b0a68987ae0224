"""How much an incident matters, as opposed to how sure the monitor is of it."""

import math

from edgetide.monitor.detect.finding import Finding
from edgetide.monitor.records import Severity

MAJOR, CRITICAL = 3.0, 5.0  # points of harm


def harm(lead: Finding, windows: int) -> float:
    """Return an incident's points of harm, given its leading finding and the windows that it has lasted."""
    low, high = sorted((lead.observed, lead.usual))
    return (
        min(math.log10(high / max(low, 1e-9)), 2)
        + math.log2(max(lead.strength, 1))
        + math.log2(windows) / 2
        + 2 * is_harmful(lead)
    )


def is_harmful(finding: Finding) -> bool:
    """Return whether calls fail or a vertex is dead."""
    return finding.measure.is_failure or finding.is_silence


def severity_of(points: float) -> Severity:
    return "critical" if points >= CRITICAL else "major" if points >= MAJOR else "minor"
