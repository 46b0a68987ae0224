"""The monitor on public data, through its command line, beside the two plain rules. Needs EDGETIDE_DATA."""

import subprocess
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.detection import count_rule, onsets, paper_rule
from benchmarks.midas import midas_scores
from benchmarks.tables import ROOT, public_data, table
from edgetide.monitor import Alert, WindowRecord
from edgetide.monitor.history.timeline import seconds
from tests.services import EDGETIDE

BIKES = "--time", "start_date", "--src", "start_terminal", "--dst", "end_terminal", "--timezone", "America/Los_Angeles"
HOLIDAYS_AND_STORM = {"2014-05-26", "2014-07-04", "2014-09-01", "2014-11-27", "2014-12-11", "2014-12-25"}


def replay(name, *words):
    """The window records, the alerts and the seconds taken. The report is left in build/."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = {
            "--windows": Path(folder, "w"),
            "--alerts": Path(folder, "a"),
            "--report": ROOT / f"build/{name}.html",
        }
        started = time.perf_counter()
        subprocess.run([*EDGETIDE, "replay", *words, *sum(outputs.items(), ())], check=True, capture_output=True)
        taken = time.perf_counter() - started
        kinds = zip((WindowRecord, Alert), outputs.values(), strict=False)
        return *(msgspec.json.Decoder(kind).decode_lines(path.read_bytes()) for kind, path in kinds), taken


def flags_by_rule(records):
    ours = np.array([record.state == "anomalous" for record in records])
    return {"Edgetide": ours, "The paper's rule": paper_rule(records), "Count threshold": count_rule(records)}


def bike_rows(data):
    for window, rate in (("1d", "0.01"), ("1h", "0.001")):
        flags = "--window", window, "--season", "1w", "--false-alarms", rate
        records, alerts, _ = replay(f"bikes-{window}", data / "bikeshare/batrips.csv.gz", *BIKES, *flags)
        days = np.array([record.window_start[:10] for record in records])
        judged = days >= "2014-04-01"
        ours = sum(alert.status == "firing" and alert.window_start >= "2014-04-01" for alert in alerts)
        for name, flagged in flags_by_rule(records).items():
            pages = ours if name == "Edgetide" else onsets(flagged)[judged].sum()
            yield [window, name, len(HOLIDAYS_AND_STORM & set(days[flagged])), pages, f"{flagged[judged].mean():.1%}"]


def workplace_rows(data, window=600):
    """On each of seven days, one person meets 20 others at random within one busy window."""
    source, rng = data / "workplace/workplace_InVS15_tij.dat.gz", np.random.default_rng(0)
    contacts = pd.read_csv(source, sep=" ", names=["ts", "src", "dst"])
    people, days = contacts.src.unique(), np.unique(contacts.ts // 86400)[3:]
    planted = {86400 * day + window * int(rng.integers(60, 100)): rng.choice(people) for day in days}
    scans = [
        pd.DataFrame({"ts": t + 300, "src": who, "dst": rng.choice(people, 20, replace=False)})
        for t, who in planted.items()
    ]
    with tempfile.NamedTemporaryFile(suffix=".csv") as extra:
        pd.concat(scans).to_csv(extra.name, index=False)
        for season in ([], ["--season", "1d"]):
            records, alerts, _ = replay("workplace", source, extra.name, "--window", f"{window}s", *season)
            named = [a for a in alerts if a.vertices and a.vertices[0].id == str(planted.get(seconds(a.window_start)))]
            others = [a.kind for a in alerts if a.status == "firing" and seconds(a.window_start) not in planted]
            judged = sum(record.p_value is not None for record in records)
            yield [
                " ".join(season) or "no season",
                f"{len(named)} of {len(planted)}",
                others.count("anomaly"),
                others.count("no_data"),
                judged,
            ]


def darpa_rows(data):
    source = data / "darpa/darpa_original.csv.gz"
    records, alerts, taken = replay("darpa", source, "--time", "3", "--src", "1", "--dst", "2", "--directed")
    rows = pd.read_csv(source, names=["src", "dst", "time", "label"])
    rows["hour"] = pd.to_datetime(rows.time, format="%m/%d/%Y-%H:%M", errors="coerce", utc=True).dt.floor("h")
    attacks, scored = rows[rows.label != "-"], [record for record in records if record.events][100:]
    hours = pd.to_datetime([record.window_start for record in scored])
    sizes = [
        each.groupby("hour").size().reindex(hours, fill_value=0).to_numpy()
        for each in (attacks, attacks.drop_duplicates(["hour", "src", "dst"]))
    ]
    scores = {
        f"Edgetide's `score` (whole replay: {taken:.0f} s)": [record.score or 0 for record in scored],
        "Edgetide's `p_value` alone": [-(record.p_value or 1) for record in scored],
        "The paper's joint p-value": [-(record.joint.p_value or 1) for record in scored],
        "Event count": [record.events for record in scored],
    }
    timed = rows.dropna(subset="hour").assign(ts=lambda rows: rows.hour.dt.as_unit("s").astype(int), count=1)
    midas = midas_scores(timed, 3600).reindex([seconds(record.window_start) for record in scored], fill_value=0)
    scores |= {name: midas[name] for name in midas}
    flagged = np.array([record.state == "anomalous" for record in scored])
    shares = [f"{flagged[hours].mean():.0%} of {hours.sum()}" for hours in (*(s >= 50 for s in sizes), sizes[0] == 0)]
    pages = [alert.window_start for alert in alerts if alert.status == "firing" and alert.kind == "anomaly"]
    clean = {record.window_start for record, size in zip(scored, sizes[0], strict=True) if not size}
    header = ["50+ attack events", "50+ attacked pairs", "No attack", "Pages", "Pages in hours with no attack"]
    table("DARPA 1998, hours flagged", header, [[*shares, len(pages), sum(page in clean for page in pages)]])
    for name, score in scores.items():
        kept = [(size >= 50) | (sizes[0] == 0) for size in sizes]
        yield [name, *(roc_auc_score(size[k] >= 50, np.array(score)[k]) for size, k in zip(sizes, kept, strict=True))]


def main():
    if data := public_data():
        (ROOT / "build").mkdir(exist_ok=True)
        table("DARPA 1998, AUC", ["Score", "50+ attack events", "50+ attacked pairs"], list(darpa_rows(data)))
        table(
            "Workplace",
            ["Settings", "Scans named", "Other anomaly pages", "No-data pages", "Windows judged"],
            workplace_rows(data),
        )
        table(
            "Bike trips from April",
            ["Window", "Rule", "Of 6 known days", "All pages", "Windows flagged"],
            bike_rows(data),
        )
