"""`strangers`: the partners that a vertex has not met before, as far as pairs are remembered.

They add up over windows, which finds a slow scan, a swapped id, and a person who goes round meeting everybody.
"""

from edgetide.core.graph.edges import Edges, without
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, counts, several
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

ACQUAINTED = 8  # windows; until then, nearly everybody is a stranger


class Strangers(Measure):
    name, label = "strangers", "partners not met before"
    channel, kinds = "formation", ("destinations",)
    scopes, adds_up = ("node",), {"node": 0.85}
    # A new vertex must not count as having had zero strangers before it came, since it meets strangers for a long time.
    is_count = False

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.known_pairs.now < ACQUAINTED:
            return None
        return counts(window.subjects(scope), window.sums(scope, _first_meetings(window)), has_zeros=True)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return counted(window, subject, _first_meetings(window))

    def describe(self, voice: Voice) -> str:
        return f"{voice.say('contacted', 'was contacted by', 'met')} {several(voice.observed, 'new partner')}"


def _first_meetings(window: Observation) -> Edges:
    return without(window.edges, window.known_pairs.keys)
