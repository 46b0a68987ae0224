"""How much an incident matters, as opposed to how sure the monitor is of it. It is counted in points of harm."""

import math

from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.records import Severity

MAJOR, CRITICAL = 3.3, 6.0  # calls that are ten times as slow are major, and calls that all fail are critical


def harm(finding: Finding, windows: int) -> float:
    """Return an incident's points, given one of its findings and the windows that it has lasted.

    Failing calls and a dead vertex are major at once. Slow calls get a point for each doubling. Any other change may be
    harmless, so it is major only if it is both large and far beyond its series' spread.
    """
    low, high = sorted((finding.observed, finding.usual))
    times = high / max(low, 1e-9 * high, 1e-30)
    if finding.measure.is_failure:
        points = MAJOR + 3 * finding.observed
    elif finding.is_silence:
        points = MAJOR + math.log2(max(finding.strength, 1))
    elif finding.measure.is_of_calls:
        points = math.log2(max(times, 1))
    else:
        points = math.log10(min(max(times, 1), 30)) + math.log2(max(finding.strength, 1))
    return points + math.log2(windows) / 3


def severity_of(points: float) -> Severity:
    return "critical" if points >= CRITICAL else "major" if points >= MAJOR else "minor"
