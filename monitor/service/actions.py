"""What a person on call can do to a running monitor. Each action runs on the main loop, and is saved with the state."""

import ipaddress
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints, field_validator

from edgetide.connectors.durations import DAY, Duration
from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.options import Options
from edgetide.core.errors import UsageError
from edgetide.monitor.history.entries import IncidentEntry, Remark
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.rules.controls import EVERYTHING, MOST_ENTRIES, Period
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.vertices import Ignored

Kind = Literal["mutes", "maintenance"]
Mark = Literal["acknowledged", "expected", "false_alarm"]
LONGEST = 366 * DAY


class Noted(Options):
    note: str = Field(default="", max_length=1000)


class MaintenanceRequest(Noted):
    length: str = Field(alias="for")
    network: str | None = None

    @field_validator("length")
    @classmethod
    def _within_a_year(cls, text: str) -> str:
        if not 0 < Duration.parse(text).seconds <= LONGEST:
            raise ValueError("give a length of up to a year, such as 2h or 1d")
        return text


class MuteRequest(MaintenanceRequest):
    vertex: Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_BYTES)]

    @field_validator("vertex")
    @classmethod
    def _valid_range(cls, pattern: str) -> str:
        if pattern.count(".") == 3 and "/" in pattern and not pattern.strip("0123456789./"):
            ipaddress.ip_network(pattern, strict=False)
        return pattern


def begin(kind: Kind, request: MaintenanceRequest, networks: Sequence[MonitoredNetwork], key: str) -> Period:
    """Start a mute or a maintenance period with the id `key` now, on each of the networks."""
    now = time.time()
    period = Period(
        id=key,
        start=now,
        end=now + Duration.parse(request.length).seconds,
        note=request.note,
        vertex=request.vertex if isinstance(request, MuteRequest) else None,
    )
    for monitored in networks:
        latest = monitored.timeline.latest
        oldest = max(now - DAY, min(now, seconds(latest.window_start))) if latest else now
        monitored.network.set_controls(monitored.network.controls.without_past(oldest))
        if len(getattr(monitored.network.controls, kind)) >= MOST_ENTRIES:
            raise UsageError(f"a network may have {MOST_ENTRIES} of these at most. End some, or use a pattern")
    own = [replace(period, is_unmatched=_is_unmatched(period.vertex, monitored)) for monitored in networks]
    for monitored, each in zip(networks, own, strict=True):
        _set(monitored, kind, [*getattr(monitored.network.controls, kind), each])
    return replace(period, is_unmatched=all(each.is_unmatched for each in own))


def end(kind: Kind, key: str, networks: Sequence[MonitoredNetwork]) -> bool:
    """End a mute or a maintenance period now, and return whether there was one with this id."""
    now, found = time.time(), False
    for monitored in networks:
        periods: list[Period] = getattr(monitored.network.controls, kind)
        if any(each.id == key and each.end > now for each in periods):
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
    changes: dict[str, Any] = {name: request and Remark(time.time(), request.note)}
    entry = replace(entry, **changes)
    monitored.update(replace(entry, muted=bool(entry.expected or entry.false_alarm) or entry.latest.muted))
    monitored.apply_mutes()
    return monitored.incident_history.by_incident[incident]


def _is_unmatched(pattern: str | None, monitored: MonitoredNetwork) -> bool:
    ids = monitored.network.facts.ids
    return (
        pattern not in (None, EVERYTHING)
        and ids.index(pattern).as_py() < 0
        and not Ignored([str(pattern)]).among(ids).any()
    )


def _set(monitored: MonitoredNetwork, kind: Kind, periods: list[Period]) -> None:
    monitored.network.set_controls(replace(monitored.network.controls, **{kind: periods}))
    monitored.apply_mutes()
