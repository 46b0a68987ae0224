"""Records which checks were over the threshold in each window, to show what each of them earns.

One run serves all checks. So a check is judged beside a model that the others kept clean of the faults that it misses.
"""

from collections import Counter, defaultdict
from unittest.mock import patch

from benchmarks.tables import table
from edgetide.monitor.alerts.verdict.judge import Judge
from edgetide.monitor.stream.calendar import Calendar
from tests.streams import watch

EARNED = defaultdict(Counter)  # by study: the faults that each check found, and under `only`, those that no other did


def watch_checks(events, **settings):
    """Return a run, and for the start of each window the names of the checks that were over the threshold in it."""
    fired, decide = {}, Judge.decide

    def recording(judge, readings, window, false_alarms):
        verdict = decide(judge, readings, window, false_alarms)
        fired[window] = {r.reading.symptom.check.name for r in verdict.results if r.strength > verdict.threshold}
        return verdict

    with patch.object(Judge, "decide", recording):
        run = watch(events, **settings)
    calendar = Calendar(run.network.settings)
    return run, {calendar.start(window): checks for window, checks in fired.items()}


def credit(study, fired, start, end):
    """Credit the checks that fired between two times with a fault that was found."""
    checks = set().union(*(names for time, names in fired.items() if start <= time < end))
    EARNED[study].update(checks)
    if len(checks) == 1:
        EARNED[study]["only", *checks] += 1


def report():
    checks = sorted({name for counts in EARNED.values() for name in counts if isinstance(name, str)})
    rows = [
        [f"`{check}`", *(f"{by[check]} ({by['only', check]})" if by[check] else "" for by in EARNED.values())]
        for check in checks
    ]
    table("Faults that each check found (and that no other did)", ["Check", *EARNED], rows)
    EARNED.clear()
