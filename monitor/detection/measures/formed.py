"""`formed`: the edges that a window has and the one before it had not. They are the paper's Y."""

from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, counts, several
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Formed(Measure):
    name, label = "formed", "new edges"
    channel, kinds = "formation", ("activity",)
    scopes = ("network", "node")
    has_crowds = True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.transition is None:
            return None
        return counts(window.subjects(scope), window.sums(scope, window.transition.formation))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        assert window.transition is not None
        return counted(window, subject, window.transition.formation)

    def describe(self, voice: Voice) -> str:
        return f"{voice.say('formed', 'gained', 'formed')} {several(voice.observed, 'new edge')}"
