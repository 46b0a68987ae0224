"""`edges`: how many partners a vertex had, or how many edges the network had. It finds scans that last, and crowds."""

import numpy as np

from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, against_usual, counts, several
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Partners(Measure):
    name, label = "edges", "partners"
    channel, kinds = "formation", ("activity",)
    scopes = ("network", "node")
    falls = True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        return counts(window.subjects(scope), window.sums(scope, window.edges))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return by_presence(window, subject)

    def describe(self, voice: Voice) -> str:
        only = "only " * (not voice.is_rise and voice.observed > 0)
        if voice.scope == "network":
            return f"had {only}{several(voice.observed, 'edge')}"
        return f"{voice.say('contacted', 'was contacted by', 'met')} {only}{several(voice.observed, 'partner')}"


def by_presence(window: Observation, subject: Subject) -> Evidence:
    """Compare a subject's edges with the share of windows that each is usually in. Too few edges are a dissolution."""
    known = window.known_pairs
    usual = known.keys, known.counts / max(known.windows, 1)
    evidence = against_usual(window, subject, np.ones(len(window.edges)), usual)
    return Evidence(
        evidence.edges, evidence.excess, channels=("formation" if evidence.excess.sum() > 0 else "dissolution",)
    )
