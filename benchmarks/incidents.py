"""The monitor on airport closures, and on slow faults planted in recorded streams.

Every run has the default budget. It needs EDGETIDE_DATA.
"""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import ablation
from benchmarks.slow_faults import FAULTS, LENGTH, plant
from benchmarks.tables import public_data, table
from edgetide.core.graph.events import Events
from edgetide.monitor.history.timeline import seconds as seconds_of

DAY = 86400


def read(path, **options):
    return pd.read_csv(path, dtype={"src": str, "dst": str}, **options)


def watch(frame, seconds, **settings):
    """Return the run, its anomaly alerts that are no resolutions with their times, and the checks that fired."""
    weight = frame.weight.to_numpy(float) if "weight" in frame else np.ones(len(frame))
    events = Events(frame.ts.to_numpy(float), pa.array(frame.src.tolist()), pa.array(frame.dst.tolist()), weight)
    run, fired = ablation.watch_measures(events, window=f"{seconds}s", **settings)
    live = [alert for _, alert in run.alerts if alert.kind == "anomaly" and alert.status != "resolved"]
    return run, [(seconds_of(alert.window_start), alert) for alert in live], fired


def naming(alerts, start, end, vertices, first):
    """The times of the alerts in a span that have one of the vertices among their `first`."""
    return [t for t, alert in alerts if start <= t < end and vertices & {each.id for each in alert.vertices[:first]}]


def airport_row(data):
    """A closure is a day on which a large airport had under 55% of its flights on that weekday in the weeks around."""
    events = read(data / "airports/events.csv.xz")
    flights = events.pivot_table("weight", events.ts // DAY, "src", "sum", fill_value=0)
    flights = flights[flights.columns[flights.median() >= 60]]
    around = np.nanmedian([flights.shift(7 * weeks) for weeks in range(-4, 5)], axis=0)
    shares = flights / around
    _, alerts, fired = watch(events, DAY // 4, directed=True, season="1w")
    closed = {day * DAY: set(shares.columns[row < 0.55]) for day, row in shares.iterrows() if (row < 0.55).any()}
    found = [start for start, airports in closed.items() if naming(alerts, start, start + DAY, airports, 5)]
    for start in found:
        ablation.credit("Airports", fired, start, start + DAY)
    unusual = ((shares < 0.85) | (shares > 1.2)).any(axis=1)
    ordinary = ~(unusual | unusual.shift(fill_value=False))
    pages = [t for t, alert in alerts if alert.status == "firing"]
    return [f"{len(found)} of {len(closed)}", len(pages), sum(ordinary[t // DAY] for t in pages)]


def slow_rows(data, runs=4):
    office = read(data / "workplace/workplace_InVS15_tij.dat.gz", sep=" ", names=["ts", "src", "dst"])
    streams = [
        ("Workplace, 10 minutes", office, 600, {"season": "1d"}),
        ("High school, 5 minutes", read(data / "highschool/events.csv.gz"), 300, {"season": "1d"}),
        ("E-mail, 1 day", read(data / "enron/events.csv.gz"), DAY, {"season": "1w"}),
        ("Smart home, 1 minute", read(data / "smarthome/events.csv.gz"), 60, {"directed": True}),
    ]
    for title, recorded, seconds, settings in streams:
        recorded, tried, found = recorded[["ts", "src", "dst"]].query("src != dst"), Counter(), Counter()
        for seed in range(runs):
            events, planted = plant(recorded, seconds, np.random.default_rng(seed))
            _, alerts, fired = watch(events, seconds, **settings)
            for kind, start, end, culprits in planted:
                times = naming(alerts, start, end, culprits, 3)
                tried[kind], found[kind] = tried[kind] + 1, found[kind] + bool(times)
                ablation.credit("Slow faults", fired, min(times, default=end), end)
        run, _, _ = watch(recorded, seconds, **settings)
        recalls = (f"{found[name]} of {tried[name]}" if tried[name] else "" for name in (f.__name__ for f in FAULTS))
        judged = sum(window.p_value is not None for window in run.windows)
        yield [title, *recalls, len(run.pages()), len(run.pages("no_data")), judged]


def slow_table(data, runs=4):
    kinds = [fault.__name__.replace("_", " ") for fault in FAULTS]
    header = ["Stream and window", *kinds, "Pages with no fault", "`no_data` pages", "Windows judged"]
    table(f"Slow faults named within {LENGTH} windows", header, slow_rows(data, runs))


def main():
    if not (data := public_data()):
        return
    table("Airports", ["Closures named that day", "Pages", "Pages on ordinary days"], [airport_row(data)])
    slow_table(data)
    ablation.report()
