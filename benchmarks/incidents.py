"""The monitor on recorded incidents, beside MIDAS, and on slow faults planted in recorded streams.

Every run has the default budget. It needs EDGETIDE_DATA.
"""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import ablation
from benchmarks.midas import midas_scores
from benchmarks.slow_faults import FAULTS, LENGTH, plant
from benchmarks.tables import public_data, table
from edgetide.core.graph.events import Events
from edgetide.monitor.alerts.incidents.history import seconds as seconds_of

WARM, AFTERMATH, DAY = 50, 4, 86400  # the first two are in windows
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


def labelled_row(folder, title, seconds, weight_is_count):
    events, known = read(folder / "events.csv.gz"), read(folder / "incidents.csv")
    run, alerts, fired = watch(events, seconds, directed=True)
    starts, ends = (np.array([pd.Timestamp(text).timestamp() for text in known[end]]) for end in ("start", "end"))
    starts, begun = starts // seconds * seconds, events.ts.min() + (WARM - 1) * seconds

    def is_clean(time):
        return time > begun and not ((starts <= time) & (time < ends + AFTERMATH * seconds)).any()

    scored = [span for span in zip(starts, ends, known.vertices, strict=True) if span[0] > begun]
    told = [[(t, alert) for t, alert in alerts if start <= t < end] for start, end, _ in scored]
    for (start, end, _), own in zip(scored, told, strict=True):
        ablation.credit(title, fired, start, end if own else start)
    named = sum(bool(naming(own[:2], *span[:2], {span[2]}, 1)) for span, own in zip(scored, told, strict=True))
    flagged = [window.state == "anomalous" for window in run.windows if is_clean(seconds_of(window.window_start))]
    scores = midas_scores(events.assign(count=events.weight if weight_is_count else 1), seconds)
    above = scores > scores[list(map(is_clean, scores.index))].quantile(1 - CLEAN_FLAGGED)
    midas = sum(above.loc[start : end - 1e-3].any() for start, end, _ in scored)
    return [
        title,
        f"{sum(map(bool, told))} of {len(scored)}",
        named if known.vertices.notna().any() else "",
        f"{np.median([(own[0][0] - span[0]) / seconds + 1 for span, own in zip(scored, told, strict=True) if own]):g}",
        sum(alert.status == "firing" and is_clean(t) for t, alert in alerts),
        f"{np.mean(flagged):.1%}",
        f"{midas.max()} ({midas.idxmax()})",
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
        ["Data", "Found", "Named first", "Median windows", "Other pages", "Clean windows flagged", "MIDAS"],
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
