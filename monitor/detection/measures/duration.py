"""`duration`: the mean length of one call, where the weight is a time. It finds slow services.

A vertex is judged by comparing each of its pairs with that pair's usual mean, on a logarithmic scale. So a caller whose
calls are always slow does not hide a change in the others, and more calls from that caller are no change.
"""

from typing import ClassVar

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices, ratio
from edgetide.monitor.detection.measure import FLOOR, Evidence, Measure, Values, Voice, plain_number
from edgetide.monitor.detection.measures.calls import beyond_usual_rate, callers, calls
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject
from edgetide.monitor.records import Change

INSTANT = 0.01  # of a small event's duration; it is added to each, so that a duration of zero has a logarithm


class Duration(Measure):
    name, label = "duration", "time for one call"
    channel, kinds = "volume", ("volume",)
    change: ClassVar[Change] = "slower"
    scopes = ("node", "pair")
    is_count, is_of_calls = False, True

    def applies_to(self, window: Observation) -> bool:
        return window.is_duration

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.weights is None or not self.applies_to(window):
            return None
        instant, usual = INSTANT * window.small_weight, window.usual_of(self.name, "pair", window.edges)
        logs = np.log(ratio(window.weights, window.events) + instant)
        if scope == "node":
            logs = (logs - np.log(usual + instant)) * (usual > 0)
        seen = indices((count := calls(window, scope)) > 0)
        totals = window.weights, window.events * logs
        mean, value = (window.sums(scope, window.edges, each)[seen] / count[seen] for each in totals)
        subjects = window.subjects(scope)[seen]

        def figures_at(some: Ints, values: Floats) -> Floats:
            places = subjects.searchsorted(some)
            return (mean[places] + instant) * np.exp(values - value[places]) - instant

        return Values(subjects, mean, value, FLOOR * np.sqrt(4 / count[seen] + 1), figures_at)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        return beyond_usual_rate(window, subject, window.volume, self.name)

    def describe(self, voice: Voice) -> str:
        return f"is slow: {callers(voice)} take {self.amount(voice.observed, voice.unit)}"

    def amount(self, figure: float, unit: str | None) -> str:
        return f"{plain_number(figure)} {unit}"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "event_size"

    def type_amounts(self, window: Observation) -> Floats:
        assert window.types is not None
        return window.types.volume
