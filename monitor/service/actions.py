"""What a person on call can do to a running monitor. Each action runs on the main loop, and is saved with the state."""

import ipaddress
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, StringConstraints, field_validator

from edgetide.connectors.durations import DAY, Duration
from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.options import Options
from edgetide.core.errors import UsageError
from edgetide.monitor.alerts.incidents.controls import MOST_ENTRIES, Period
from edgetide.monitor.alerts.incidents.history import IncidentEntry, Remark, seconds
from edgetide.monitor.state.monitored import MonitoredNetwork

Kind = Literal["mutes", "maintenance"]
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
        controls, latest = monitored.network.state.controls, monitored.timeline.latest
        controls.drop_past(max(now - DAY, min(now, seconds(latest.window_start))) if latest else now)
        if len(getattr(controls, kind)) >= MOST_ENTRIES:
            raise UsageError(f"a network may have {MOST_ENTRIES} of these at most. End some, or use a pattern")
    for monitored in networks:
        _set(monitored, kind, [*getattr(monitored.network.state.controls, kind), period])
    return period


def end(kind: Kind, key: str, networks: Sequence[MonitoredNetwork]) -> bool:
    """End a mute or a maintenance period now, and return whether there was one with this id."""
    now, found = time.time(), False
    for monitored in networks:
        periods: list[Period] = getattr(monitored.network.state.controls, kind)
        if any(each.id == key and each.end > now for each in periods):
            ended = [replace(each, end=now) for each in periods if each.id == key and kind == "maintenance"]
            _set(monitored, kind, [*(each for each in periods if each.id != key), *ended])
            found = True
    return found


def acknowledge(monitored: MonitoredNetwork, incident: str, request: Noted) -> IncidentEntry:
    monitored.update(
        replace(monitored.incident_history.by_incident[incident], acknowledged=Remark(time.time(), request.note))
    )
    return monitored.incident_history.by_incident[incident]


def expect(monitored: MonitoredNetwork, incident: str, request: Noted) -> IncidentEntry:
    """Mark an incident as expected, which mutes it and has it learned."""
    entry = monitored.incident_history.by_incident[incident]
    monitored.network.engine.accept_as_normal(entry.page, entry.latest)
    monitored.update(replace(entry, expected=Remark(time.time(), request.note), muted=True))
    monitored.changed.add("learned")
    return monitored.incident_history.by_incident[incident]


def _set(monitored: MonitoredNetwork, kind: Kind, periods: list[Period]) -> None:
    setattr(monitored.network.state.controls, kind, periods)
    monitored.changed.add("controls")
    monitored.apply_mutes()
