"""Recorded incidents with default settings, beside MIDAS, and with other windows than the advised one.

The monitor and MIDAS are both counted by the function behind `edgetide evaluate`. It needs EDGETIDE_DATA.
"""

import subprocess
import sys
import tempfile
from datetime import UTC
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pandas as pd

from benchmarks.midas import midas_scores
from benchmarks.tables import public_data, table
from edgetide.monitor import Alert, WindowRecord
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.offline.evaluation import Seen, evaluate, read_known

LABELLED = ("smarthome", "services", "shop", "modbus", "firewall", "workstations", "newyork")
HEALTHY = ("internet", "highschool")
LONG = ("smarthome", "services", "shop")  # these have enough incidents to show what the window changes
FLAGS = {"newyork": ["--timezone", "America/New_York"]}  # which the file does not tell
AMOUNTS = ("weight", "count", "bytes", "duration_ms")  # MIDAS is tried on rows, and on such a column if there is one
AFTERMATH = 4  # windows; one is clean if it is neither in a known incident nor among so many after one
CLEAN_FLAGGED = 0.01  # MIDAS's threshold is set in hindsight, to flag this share of the clean windows


def replay(folder, *flags):
    """Return the alerts, the windows and the window's length in seconds."""
    with tempfile.TemporaryDirectory() as out:
        alerts, windows = Path(out, "alerts.jsonl"), Path(out, "windows.jsonl")
        command = [Path(sys.executable).with_name("edgetide"), "replay", next(folder.glob("events.*"))]
        outputs = ["--alerts", alerts, "--windows", windows]
        subprocess.run([*command, *FLAGS.get(folder.name, []), *flags, *outputs], check=True, capture_output=True)
        seen = list(map(Seen.of, msgspec.json.Decoder(WindowRecord).decode_lines(windows.read_bytes())))
        length = seconds(seen[0].end) - seconds(seen[0].start)
        return msgspec.json.Decoder(Alert).decode_lines(alerts.read_bytes()), seen, length


def known_in(folder):
    """Incidents labelled `unsure` are among them. They excuse a page, and `counted` leaves them out."""
    return read_known(folder / "incidents.csv", UTC, None) if folder.name in LABELLED else []


def counted(folder, result):
    """Return how many incidents were found, of those that are sure."""
    labels = pd.read_csv(folder / "incidents.csv").label if result.incidents else []
    found = [match.found for match, label in zip(result.incidents, labels, strict=True) if label != "unsure"]
    return sum(found), len(found)


def as_alerts(windows, flagged):
    """A peer's flagged windows, with the fields of an alert that `evaluate` reads. Each run of them pages once."""
    alerts = []
    for is_flagged, run in groupby(windows, lambda window: window.is_judged and seconds(window.start) in flagged):
        spans = list(run) if is_flagged else []
        alerts += [
            SimpleNamespace(
                incident=spans[0].start,
                status="updated" if place else "firing",
                window_start=span.start,
                window_end=span.end,
                summary="",
                kind="anomaly",
                muted=False,
            )
            for place, span in enumerate(spans)
        ]
    return alerts


def best_midas(folder, known, windows, length):
    """The name and the evaluation of the variant that finds the most, each with its threshold set in hindsight."""
    events, origin = pd.read_csv(next(folder.glob("events.*"))), seconds(windows[0].start)
    starts = pd.Index([seconds(window.start) for window in windows])
    events = events.assign(ts=starts.searchsorted(events.ts.clip(origin), "right") - 1, rows=1)
    columns = [name for name in ("rows", *AMOUNTS) if name in events]
    each = [midas_scores(events.assign(count=events[name]), 1).add_suffix(f", of {name}") for name in columns]
    scores = pd.concat(each, axis=1)
    scores.index = starts[scores.index]
    judged = [seconds(window.start) for window in windows if window.is_judged]
    clean = [t for t in judged if not any(k.start - length < t < k.end + AFTERMATH * length for k in known)]
    above = scores > scores[scores.index.isin(clean or judged)].quantile(1 - CLEAN_FLAGGED)
    results = {
        name: evaluate(as_alerts(windows, set(above.index[above[name]])), known, windows, length) for name in above
    }
    return max(results.items(), key=lambda item: (counted(folder, item[1]), -item[1].false_pages))


def cell(folder, result):
    return "{} of {}, {} false".format(*counted(folder, result), result.false_pages)


def main():
    if not (data := public_data()):
        return
    advised = {}

    def rows():
        for folder in (data / name for name in (*LABELLED, *HEALTHY)):
            alerts, windows, length = replay(folder)
            known = known_in(folder)
            result = evaluate(alerts, known, windows, length)
            variant, midas = best_midas(folder, known, windows, length)
            advised[folder.name] = length, cell(folder, result)
            yield [
                folder.name,
                f"{length:g}",
                result.judged_windows,
                cell(folder, result),
                cell(folder, midas),
                variant,
            ]

    def with_window(folder, times):
        length, usual = advised[folder.name]
        if times == 1:
            return usual
        if length * times < 1:
            return "under the least window"
        alerts, windows, length = replay(folder, "--window", f"{length * times:g}s")
        return cell(folder, evaluate(alerts, known_in(folder), windows, length))

    table("With default settings", ["Data", "Window s", "Judged windows", "Found", "MIDAS", "Its variant"], rows())
    factors = (0.5, 1, 2, 3)
    others = ([name, *(with_window(data / name, times) for times in factors)] for name in LONG)
    table("With a multiple of the advised window", ["Data", *factors], others)
