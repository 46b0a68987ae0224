"""`turnover`: the edges that a vertex formed or lost, judged as a share of those that it had in either window.

It finds the paper's first anomaly: a vertex that keeps as many partners as ever, but changes them faster.
"""

from dataclasses import replace

import numpy as np

from edgetide.core.graph.edges import loops
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detect.measure import Evidence, Measure, Values, Voice, counted, several, shares
from edgetide.monitor.detect.observation import Observation
from edgetide.monitor.detect.subjects import Scope, Subject


class Turnover(Measure):
    name, label = "turnover", "edges formed or lost"
    channel, kinds = "formation", ("activity",)
    scopes = ("node",)
    is_count, has_crowds = False, True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if (transition := window.transition) is None:
            return None
        formed, lost = (window.sums(scope, edges) for edges in (transition.formation, transition.dissolution))
        return shares(window.subjects(scope), formed + lost, window.degree + lost, shows_hits=True)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        """A channel has changed if it has at least half as many extra edges as the other."""
        assert window.transition is not None
        changed = np.concatenate([window.transition.formation, window.transition.dissolution])
        key = loops(np.array(subject.nodes))
        formed, lost = (float(window.usual_of(name, "node", key)[0]) for name in ("formed", "lost"))
        extra: dict[Channel, float] = {
            "formation": len(window.of(subject, window.transition.formation)) - formed,
            "dissolution": len(window.of(subject, window.transition.dissolution)) - lost,
        }
        channels = tuple(channel for channel, count in extra.items() if 2 * count >= max(extra.values()))
        return replace(counted(window, subject, changed), channels=channels)

    def describe(self, voice: Voice) -> str:
        return f"formed or lost {several(voice.observed, 'edge')}"
