"""`turnover`: the edges that a vertex formed or lost, judged as a share of those that it had in either window.

It finds the paper's first anomaly: a vertex that keeps as many partners as ever, but changes them faster.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from edgetide.core.graph.edges import loops
from edgetide.core.graph.transition import CHANNELS
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, several, shares
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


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
        """Return the formed and the lost edges, and the channels that changed.

        The channel with the larger excess always counts. The other counts if its excess is two standard deviations.
        """
        assert window.transition is not None
        transition, key = window.transition, loops(np.array(subject.nodes))
        seen = np.array([len(window.of(subject, edges)) for edges in (transition.formation, transition.dissolution)])
        usual = np.concatenate([window.usual_of(name, "node", key) for name in ("formed", "lost")])
        is_changed = seen - usual >= np.minimum((seen - usual).max(), 2 * np.sqrt(usual + 1))
        changed = np.concatenate([transition.formation, transition.dissolution])
        return replace(counted(window, subject, changed), channels=tuple(compress(CHANNELS, is_changed)))

    def describe(self, voice: Voice) -> str:
        return f"formed or lost {several(voice.observed, 'edge')}"
