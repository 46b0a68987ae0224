"""What a person on call can do to a running monitor. Each action runs on the main loop, and is saved with the state."""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, field_validator, model_validator

from edgetide.connectors.durations import DAY, Duration, parse_moment
from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.options import Options
from edgetide.core.errors import UsageError
from edgetide.monitor.history.entries import IncidentEntry, Remark
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.rules.controls import MOST_ENTRIES, Period
from edgetide.monitor.rules.ruling import SETTLING
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.patterns import EVERYTHING, Patterns, check_pattern

Kind = Literal["mutes", "maintenance", "notes"]
Mark = Literal["acknowledged", "expected", "false_alarm"]
LONGEST = 366 * DAY


class Noted(Options):
    note: str = Field(default="", max_length=1000)


Pattern = Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_BYTES), AfterValidator(check_pattern)]


class Request(Noted):
    vertex: Pattern | None = None  # None for the whole network
    network: str | None = None

    def period(self, now: float, zone: tzinfo) -> tuple[float, float]:
        raise NotImplementedError


class MaintenanceRequest(Request):
    length: str = Field(alias="for")

    @field_validator("length")
    @classmethod
    def _within_a_year(cls, text: str) -> str:
        if not 0 < Duration.parse(text).seconds <= LONGEST:
            raise ValueError("give a length of up to a year, such as 2h or 1d")
        return text

    def period(self, now: float, zone: tzinfo) -> tuple[float, float]:
        return now, now + Duration.parse(self.length).seconds


class MuteRequest(MaintenanceRequest):
    incident: str | None = None  # is muted whichever vertices it has

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.vertex or self.incident):
            raise ValueError("give a vertex or an incident to mute")
        return self


class NoteRequest(Request):
    note: str = Field(min_length=1, max_length=1000)
    time: str | None = None  # None for now

    @field_validator("time")
    @classmethod
    def _a_time(cls, text: str | None) -> str | None:
        parse_moment(text or "0", UTC)
        return text

    def period(self, now: float, zone: tzinfo) -> tuple[float, float]:
        moment = parse_moment(self.time, zone) if self.time else now
        return moment, moment


REQUESTS: dict[Kind, type[Request]] = {"mutes": MuteRequest, "maintenance": MaintenanceRequest, "notes": NoteRequest}


def begin(kind: Kind, request: Request, networks: Sequence[MonitoredNetwork], key: str) -> Period:
    """Add a mute, a maintenance period or a note with the id `key` to each of the networks.

    At the limit on their number, the oldest note gives way, and the other kinds are refused.
    """
    now = time.time()
    start, until = request.period(now, networks[0].network.settings.zone)
    incident = request.incident if isinstance(request, MuteRequest) else None
    period = Period(id=key, start=start, end=until, note=request.note.strip(), vertex=request.vertex, incident=incident)
    for monitored in networks:
        latest = monitored.timeline.latest
        settled = min(now, seconds(latest.window_start)) if latest else now
        oldest = max(now - DAY, settled) - SETTLING * monitored.network.settings.length.seconds
        monitored.network.set_controls(monitored.network.controls.without_past(oldest))
        if kind != "notes" and len(getattr(monitored.network.controls, kind)) >= MOST_ENTRIES:
            raise UsageError(f"a network may have {MOST_ENTRIES} of these at most. End some, or use a pattern")
    own = [
        replace(period, is_unmatched=kind != "notes" and _is_unmatched(period.vertex, monitored))
        for monitored in networks
    ]
    for monitored, each in zip(networks, own, strict=True):
        periods = sorted([*getattr(monitored.network.controls, kind), each], key=lambda each: each.start)
        _set(monitored, kind, periods[-MOST_ENTRIES:])
    return replace(period, is_unmatched=all(each.is_unmatched for each in own))


def in_force(kind: Kind, monitored: MonitoredNetwork) -> list[Period]:
    """Return the mutes or the maintenance periods that have not ended, or all the notes."""
    return [each for each in getattr(monitored.network.controls, kind) if kind == "notes" or each.end > time.time()]


def end(kind: Kind, key: str, networks: Sequence[MonitoredNetwork]) -> bool:
    """End a mute or a maintenance period now, or delete a note, and return whether there was one with this id."""
    now, found = time.time(), False
    for monitored in networks:
        periods: list[Period] = getattr(monitored.network.controls, kind)
        if any(each.id == key for each in in_force(kind, monitored)):
            ended = [replace(each, end=now) for each in periods if each.id == key and kind == "maintenance"]
            _set(monitored, kind, [*(each for each in periods if each.id != key), *ended])
            found = True
    return found


def mark(monitored: MonitoredNetwork, incident: str, name: Mark, request: Noted | None) -> IncidentEntry:
    """Put a mark on an incident, or with no request take it off. An expected incident and a false alarm are muted.

    What was learned while an incident was marked as expected stays learned, but its vertices are no longer excused.
    """
    entry, network = monitored.incident_history.by_incident[incident], monitored.network
    if name == "expected":
        named = [vertex for alert in (entry.page, entry.strongest, entry.latest) for vertex in alert.vertices]
        network.mark_expected(incident, named, is_expected=request is not None)
    elif name == "false_alarm" and entry.page.kind == "anomaly":
        network.mark_false_alarm(entry.page, is_false=request is not None)
    changes: dict[str, Any] = {name: request and Remark(time.time(), request.note.strip())}
    entry = replace(entry, **changes)
    monitored.update(replace(entry, muted=bool(entry.expected or entry.false_alarm) or entry.latest.muted))
    monitored.apply_mutes()
    return monitored.incident_history.by_incident[incident]


def _is_unmatched(pattern: str | None, monitored: MonitoredNetwork) -> bool:
    if pattern is None or pattern == EVERYTHING or (ids := monitored.network.facts.ids).index(pattern).as_py() >= 0:
        return False
    return not Patterns([pattern]).among(ids).any()


def _set(monitored: MonitoredNetwork, kind: Kind, periods: list[Period]) -> None:
    monitored.network.set_controls(replace(monitored.network.controls, **{kind: periods}))
    monitored.apply_mutes()
