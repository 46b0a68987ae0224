"""`failures`: the share of a subject's calls that failed."""

from edgetide.core.graph.arrays import Floats
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, plain_number, shares
from edgetide.monitor.detection.measures.calls import beyond_usual_rate, callers, calls
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject


class Failures(Measure):
    name, label = "failures", "share of calls that fail"
    channel, kinds, change = "volume", ("failures",), "failing"
    scopes, adds_up = ("node", "pair"), {"node": 1.0, "pair": 1.0}
    is_count, is_of_calls, is_failure = False, True, True

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        """There is no floor, since one failure in a hundred is news where there were none."""
        if window.failures is None:
            return None
        failed = window.sums(scope, window.edges, window.failures)
        return shares(window.subjects(scope), failed, calls(window, scope), floor=0)

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        assert window.failures is not None
        return beyond_usual_rate(window, subject, window.failures, self.name)

    def describe(self, voice: Voice) -> str:
        return f"is failing: {self.amount(voice.observed, None)} of {callers(voice)} fail"

    def amount(self, figure: float, unit: str | None) -> str:
        return f"{plain_number(100 * figure)}%"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "pair_failures" if scope == "pair" else "vertex_failures"

    def type_amounts(self, window: Observation) -> Floats:
        assert window.types is not None
        return window.types.failures
