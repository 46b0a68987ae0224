"""Records which measures were strong enough to page in each window, to show what each of them earns.

One run serves all measures. So a measure is judged beside a table that the others kept clean of the faults it misses.
"""

from collections import Counter, defaultdict

from benchmarks.tables import table
from edgetide.monitor.history.timeline import seconds
from tests.streams import watch

EARNED = defaultdict(Counter)  # by study: the faults that each measure found, and under `only`, those that no other did


def watch_measures(events, **settings):
    """Return a run, and for the start of each window the measures that were strong enough to page in it."""
    run, fired = watch(events, **settings), defaultdict(set)
    for _, alert in run.alerts:
        fired[seconds(alert.window_start)].update(each.measure for each in alert.findings if each.strength >= 1)
    return run, fired


def credit(study, fired, start, end):
    """Credit the measures that fired between two times with a fault that was found."""
    measures = set().union(*(names for time, names in fired.items() if start <= time < end))
    EARNED[study].update(measures)
    if len(measures) == 1:
        EARNED[study]["only", *measures] += 1


def report():
    measures = sorted({name for counts in EARNED.values() for name in counts if isinstance(name, str)})
    rows = [
        [f"`{measure}`", *(f"{by[measure]} ({by['only', measure]})" if by[measure] else "" for by in EARNED.values())]
        for measure in measures
    ]
    table("Faults that each measure found (and that no other did)", ["Measure", *EARNED], rows)
    EARNED.clear()
