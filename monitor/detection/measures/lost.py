"""`lost`: the edges that the window before had, and this one has not. They are the paper's Z.

The count is judged as a share of the edges that there were to lose.
"""

from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, several, shares
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

CLUMP = 12  # edges; someone who walks away from a group loses up to this many at once


class Lost(Measure):
    name, label = "lost", "edges lost"
    channel, kinds, change = "dissolution", ("activity",), "missing"
    scopes = ("network", "node")
    is_count, has_crowds = False, True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.transition is None:
            return None
        lost, at_risk = (window.sums(scope, edges) for edges in (window.transition.dissolution, window.before))
        return shares(window.subjects(scope), lost, at_risk, clump=CLUMP, shows_hits=True)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        assert window.transition is not None
        return counted(window, subject, window.transition.dissolution)

    def describe(self, voice: Voice) -> str:
        return f"lost {several(voice.observed, 'edge')}"
