"""The monitor on recorded incidents, beside MIDAS, and on slow faults planted in recorded streams.

Every run has the default budget. It needs EDGETIDE_DATA.
"""

from collections import Counter
from datetime import UTC
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import ablation
from benchmarks.midas import midas_scores
from benchmarks.slow_faults import FAULTS, LENGTH, plant
from benchmarks.tables import public_data, table
from edgetide.core.graph.events import Events
from edgetide.monitor.alerts.incidents.history import seconds as seconds_of
from edgetide.monitor.offline.evaluation import Seen, evaluate, read_known

DAY = 86400
AFTERMATH = 4  # windows; one is clean if it is neither in a known incident nor among so many after one
CLEAN_FLAGGED = 0.01  # MIDAS's threshold is set in hindsight, to flag this share of the clean windows


def read(path, **options):
    return pd.read_csv(path, dtype={"src": str, "dst": str}, **options)


def watch(frame, seconds, **settings):
    """Return the run, its anomaly alerts that are no resolutions with their times, and the checks that fired."""
    weight = frame.weight.to_numpy(float) if "weight" in frame else np.ones(len(frame))
    events = Events(frame.ts.to_numpy(float), pa.array(frame.src.tolist()), pa.array(frame.dst.tolist()), weight)
    run, fired = ablation.watch_checks(events, window=f"{seconds}s", **settings)
    live = [alert for _, alert in run.alerts if alert.kind == "anomaly" and alert.status != "resolved"]
    return run, [(seconds_of(alert.window_start), alert) for alert in live], fired


def naming(alerts, start, end, vertices, first):
    """The times of the alerts in a span that have one of the vertices among their `first`."""
    return [t for t, alert in alerts if start <= t < end and vertices & {each.id for each in alert.vertices[:first]}]


def as_alerts(windows, flagged):
    """A peer's flagged windows, with the fields of an alert that `evaluate` reads. Each run of them pages once."""
    alerts = []
    for is_flagged, run in groupby(windows, lambda window: window.is_judged and seconds_of(window.start) in flagged):
        spans = list(run) if is_flagged else []
        alerts += [
            SimpleNamespace(
                incident=spans[0].start,
                status="updated" if place else "firing",
                window_start=span.start,
                window_end=span.end,
                summary="",
            )
            for place, span in enumerate(spans)
        ]
    return alerts


def best_midas(events, known, windows, seconds):
    """The name and the evaluation of the variant that finds the most, each with its threshold set in hindsight."""
    judged = [seconds_of(window.start) for window in windows if window.is_judged]
    clean = [t for t in judged if not any(k.start - seconds < t < k.end + AFTERMATH * seconds for k in known)]
    scores = midas_scores(events, seconds)
    above = scores > scores[scores.index.isin(clean)].quantile(1 - CLEAN_FLAGGED)
    results = {
        name: evaluate(as_alerts(windows, set(above.index[above[name]])), known, windows, seconds) for name in above
    }
    return max(results.items(), key=lambda item: (item[1].found, -item[1].false_pages))


def labelled_row(folder, title, seconds, weight_is_count):
    """The monitor and MIDAS are both counted by the function behind `edgetide evaluate`."""
    events, known = read(folder / "events.csv.gz"), read_known(folder / "incidents.csv", UTC, None)
    run, alerts, fired = watch(events, seconds, directed=True)
    windows = [Seen.of(window) for window in run.windows]
    result = evaluate([alert for _, alert in run.alerts], known, windows, seconds)
    culprits, named = read(folder / "incidents.csv").vertices, 0
    for each, match, culprit in zip(known, result.incidents, culprits, strict=True):
        if match.found:
            start = each.start // seconds * seconds
            ablation.credit(title, fired, start, each.end)
            own = [(t, alert) for t, alert in alerts if start <= t < each.end]
            named += bool(naming(own[:2], start, each.end, {culprit}, 1))
    variant, midas = best_midas(events.assign(count=events.weight if weight_is_count else 1), known, windows, seconds)
    return [
        title,
        result.found,
        result.missed,
        result.false_pages,
        result.judged_windows,
        f"{np.median([match.delay_windows for match in result.incidents if match.found]):g}",
        named if culprits.notna().any() else "",
        f"{midas.found} found, {midas.false_pages} false pages ({variant})",
    ]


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


def main():
    if not (data := public_data()):
        return
    table(
        "Recorded incidents",
        ["Data", "Found", "Missed", "False pages", "Judged windows", "Median windows late", "Named first", "MIDAS"],
        [
            labelled_row(data / "smarthome", "Smart home", 60, True),
            labelled_row(data / "services", "Services", 10, False),
        ],
    )
    table("Airports", ["Closures named that day", "Pages", "Pages on ordinary days"], [airport_row(data)])
    pages = watch(read(data / "internet/events.csv.gz")[["ts", "src", "dst"]], 300, directed=True)[0].pages().values()
    table("Two hosts on the internet", ["Severity", "Pages"], Counter(page.severity for page in pages).items())
    kinds = [fault.__name__.replace("_", " ") for fault in FAULTS]
    header = ["Stream and window", *kinds, "Pages with no fault", "`no_data` pages", "Windows judged"]
    table(f"Slow faults named within {LENGTH} windows", header, slow_rows(data))
    ablation.report()
