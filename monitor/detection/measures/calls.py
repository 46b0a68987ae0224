"""Helpers that the measures of calls share: `duration`, `size` and `failures`."""

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.detection.measure import Evidence, Voice
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


def calls(window: Observation, scope: Scope) -> Floats:
    """Count each subject's calls. In a directed network they count only for the receiver, which is slow or fails."""
    count = window.sums(scope, window.edges, window.events)
    if scope == "node" and window.roles == 2:
        count[::2] = 0
    return count


def beyond_usual_rate(window: Observation, subject: Subject, amounts: Floats, measure: str) -> Evidence:
    """Return by how much each of a subject's edges exceeds what its calls would add up to at their usual rate."""
    own = window.of(subject, window.edges)
    usual = window.usual_of(measure, "pair", window.edges[own])
    return Evidence(window.edges[own], amounts[own] - usual * window.events[own])


def callers(voice: Voice) -> str:
    """Name the calls that a figure is about."""
    if voice.other is None:
        return voice.say("its calls", "calls to it", "its calls")
    return voice.say("its calls to", "calls to it from", "its calls with") + f" {voice.other}"
