"""`mixing`: the new edges between two communities. A rise is the paper's merge.

The count is judged as a share of all new edges between communities. So a lunch at which everybody mingles does not
count as a merge.
"""

from dataclasses import replace

import numpy as np

from edgetide.core.graph.edges import ends, pack
from edgetide.core.paper.communities import UNPLACED
from edgetide.core.paper.displacement import layer_pairs
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, several, shares
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

GATHERING = 22  # edges; one gathering forms about so many


class Mixing(Measure):
    name, label = "mixing", "new edges between the groups"
    channel, kinds = "formation", ("destinations", "embedding")
    scopes, adds_up = ("groups",), {"groups": 1.2}
    is_count = False

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.transition is None or window.communities < 2:
            return None
        labels = [window.labels[end] for end in ends(window.transition.formation)]
        one, other = np.minimum(*labels), np.maximum(*labels)
        is_between, pairs = (one != other) & (one != UNPLACED), layer_pairs(window.communities)
        table = np.bincount((one * window.communities + other)[is_between], minlength=window.communities**2)
        between = table.reshape(window.communities, -1)[pairs].astype(float)
        trials = np.full(len(between), between.sum())
        return shares(pack(*pairs), between, trials, floor=0, clump=GATHERING, shows_hits=True)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        assert window.transition is not None
        return replace(counted(window, subject, window.transition.formation), community=("merge", subject.groups))

    def describe(self, voice: Voice) -> str:
        return f"mixed: {several(voice.observed, 'new edge')} between them"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return self.name
