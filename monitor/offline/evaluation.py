"""Scores alerts against a list of known incidents: which were found and how late, and which pages were false."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import msgspec

from edgetide.connectors.durations import parse_moment
from edgetide.connectors.files.lookups import TABLE_MIB, read_table, read_text
from edgetide.core.errors import UsageError
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.records import SCHEMA, Alert, Record, WindowRecord
from edgetide.monitor.rules.pages import Pages


@dataclass(frozen=True)
class Known:
    """An incident that the user knows of, with its start and end in seconds since the epoch."""

    start: float
    end: float
    label: str


class Seen(NamedTuple):
    """A window of the data."""

    start: str
    end: str
    is_judged: bool

    @classmethod
    def of(cls, window: WindowRecord) -> "Seen":
        return cls(window.window_start, window.window_end, window.score is not None)


class Planted(Record, frozen=True, kw_only=True):
    """A line of the ground truth that `simulate` writes."""

    window_start: str
    window_end: str
    kind: str
    channels: list[str]
    vertices: list[str]


class Match(Record, frozen=True, kw_only=True):
    """Whether one known incident was found and, if so, how late and with what summary."""

    label: str
    found: bool
    delay_windows: int | None  # 0 when the first window of the known incident had an alert
    summary: str | None
    outside: bool  # it lies wholly before or after the data, and is neither found nor missed
    judged: bool  # some window of it was judged


class Evaluation(Record, frozen=True, kw_only=True):
    """The result of `evaluate`: the totals, a match for each known incident, and the windows of false pages."""

    schema: int = SCHEMA
    found: int
    missed: int
    outside: int
    false_pages: int
    judged_windows: int
    data_start: str
    data_end: str
    incidents: list[Match]
    false_page_windows: list[str]


def read_known(path: Path, zone: tzinfo, encoding: str | None) -> list[Known]:
    """Read known incidents from lines of `start[,end[,label]]`, or from the ground truth of `simulate`.

    An end that is a date includes all of that day.
    """
    with contextlib.suppress(msgspec.MsgspecError, ValueError):
        planted = msgspec.json.Decoder(Planted).decode_lines(read_text(path, encoding, TABLE_MIB))
        return [
            Known(start=seconds(p.window_start), end=seconds(p.window_end), label=f"{p.kind} at {p.window_start}")
            for p in planted
        ]
    known = []
    for place, (number, (start, *rest)) in enumerate(read_table(path, encoding)[0].items()):
        end, label = [*rest, "", ""][:2]
        if place == 0 and not re.search(r"\d", start):
            continue
        if not re.match(r"\d", end):
            end, label = start, label or end
        try:
            known.append(
                Known(
                    start=parse_moment(start, zone), end=_end(end, zone, inclusive=end == start), label=label or start
                )
            )
        except ValueError as error:
            raise UsageError(f"{path} line {number}: {error}") from None
        if known[-1].end <= known[-1].start:
            raise UsageError(f"{path} line {number}: the incident ends before it starts; swap its two times")
    return known


def evaluate(
    alerts: Sequence[Alert], known: Sequence[Known], windows: Sequence[Seen], window_seconds: float
) -> Evaluation:
    """Match alerts to known incidents. An incident is found if the window of an alert overlaps it.

    A page is false when no window of its incident overlaps a known incident or directly follows one. What a
    rule holds back neither finds an incident nor is a false page.
    """
    spans = [
        (alert, seconds(alert.window_start), seconds(alert.window_end))
        for alert in alerts
        if alert.status != "resolved" and not alert.muted
    ]
    judged = [(seconds(window.start), seconds(window.end)) for window in windows if window.is_judged]
    matches, excused = [], set()
    for each in known:
        hits = [(alert, start) for alert, start, end in spans if start <= each.end and each.start < end]
        excused |= {alert.incident for alert, _ in hits}
        first, start = next(((alert, start) for alert, start in hits if start < each.end), (None, 0.0))
        delay = max(0, math.ceil((start - each.start) / window_seconds - 0.1)) if first else None
        matches.append(
            Match(
                label=each.label,
                found=bool(first),
                delay_windows=delay,
                summary=first.summary if first else None,
                outside=each.end <= seconds(windows[0].start) or each.start >= seconds(windows[-1].end),
                judged=any(start < each.end and each.start < end for start, end in judged),
            )
        )
    false = [alert.window_start for alert in filter(Pages().is_page, alerts) if alert.incident not in excused]
    found, outside = sum(match.found for match in matches), sum(match.outside for match in matches)
    return Evaluation(
        found=found,
        missed=len(matches) - found - outside,
        outside=outside,
        false_pages=len(false),
        judged_windows=len(judged),
        data_start=windows[0].start,
        data_end=windows[-1].end,
        incidents=matches,
        false_page_windows=false,
    )


def _end(text: str, zone: tzinfo, inclusive: bool) -> float:
    """Parse the end of an incident. A date means the end of that day, and `inclusive` gives an instant some length."""
    moment = parse_moment(text, zone)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return (datetime.fromtimestamp(moment, zone) + timedelta(days=1)).timestamp()
    return moment + 1e-3 * inclusive
