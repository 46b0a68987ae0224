"""`weight`: the summed weight of a subject's events, such as bytes. It finds leaks, and links that carry too little."""

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, against_usual, counts, plain_number
from edgetide.monitor.detection.measures.events import carried, traffic_floor, volume_test
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Weight(Measure):
    name, label = "weight", "{unit} in all"
    channel, kinds, change = "volume", ("volume",), "more"
    scopes = ("network", "node", "pair")
    falls = True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.weights is None:
            return None
        sums = window.sums(scope, window.edges, window.weights)
        return counts(window.subjects(scope), sums, traffic_floor(scope), unit=window.small_weight)

    def is_judged(self, window: Observation) -> bool:
        """A sum of durations is only kept for the charts, since `duration` and `events` say more."""
        return not window.is_duration

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return against_usual(window, subject, window.volume, window.usual(self.name, "pair"))

    def describe(self, voice: Voice) -> str:
        amount = self.amount(voice.observed, voice.unit)
        return carried(voice, "nothing" if not voice.observed else amount if voice.unit else f"a weight of {amount}")

    def amount(self, figure: float, unit: str | None) -> str:
        return f"{plain_number(figure)} {unit or ''}".rstrip()

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return volume_test(scope, is_rise)

    def type_amounts(self, window: Observation) -> Floats:
        assert window.types is not None
        return window.types.volume
