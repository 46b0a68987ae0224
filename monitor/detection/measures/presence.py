"""`presence`: 1 if a vertex had any event, and otherwise 0. Its absences add up, which finds a small host's silence."""

from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counts
from edgetide.monitor.detection.measures.partners import by_presence
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Presence(Measure):
    name, label = "presence", "share of windows with an event"
    channel, kinds = "dissolution", ("volume",)
    scopes, adds_up = ("node",), {"node": 0.55}
    rises, falls = False, True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        return counts(window.subjects(scope), (window.degree > 0).astype(float))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return by_presence(window, subject)

    def describe(self, voice: Voice) -> str:
        return voice.say("has stopped sending", "has stopped receiving", "has gone silent")

    def usually(self, usual: float, unit: str | None) -> str:
        return f"it is usually active in {usual:.0%} of windows"

    def amount(self, figure: float, unit: str | None) -> str:
        return f"{figure:.0%}"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "silent_vertex"
