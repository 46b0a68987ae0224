"""`events`: how many events a subject had. It finds floods, and traffic that falls or stops."""

from edgetide.monitor.detection.measure import FLOOR, Evidence, Measure, Values, Voice, against_usual, counts, several
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Events(Measure):
    name, label = "events", "events"
    channel, kinds, change = "volume", ("volume",), "more"
    scopes, adds_up = ("network", "node", "pair"), {"network": 0.3}  # a total can be far steadier than its noise floor
    falls = True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        return counts(window.subjects(scope), window.sums(scope, window.edges, window.events), traffic_floor(scope))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return against_usual(window, subject, window.events, window.usual(self.name, "pair"))

    def describe(self, voice: Voice) -> str:
        return carried(voice, several(voice.observed, "event"))

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return volume_test(scope, is_rise)


def traffic_floor(scope: Scope) -> float:
    """The traffic of one vertex or pair comes in bursts, so twice the usual floor applies to it."""
    return FLOOR if scope == "network" else 2 * FLOOR


def carried(voice: Voice, amount: str) -> str:
    """Say that the culprit sent, received or exchanged an amount."""
    amount = amount if voice.is_rise or not voice.observed else f"only {amount}"
    if voice.other is None:
        return f"{voice.say('sent', 'received', 'had')} {amount}"
    return voice.say(f"sent {amount} to", f"received {amount} from", f"had {amount} with") + f" {voice.other}"


def volume_test(scope: Scope, is_rise: bool) -> str:
    if scope == "network":
        return "total_volume"
    return f"{'pair' if scope == 'pair' else 'vertex'}_volume" if is_rise else "shortfall"
