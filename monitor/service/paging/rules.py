"""Decides which incidents reach a pager. One that is muted does not, and neither does one that is long past."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from edgetide.monitor.history.entries import IncidentEntry
from edgetide.monitor.history.notices import Missed, Notice, rank
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.network import Network
from edgetide.monitor.records import Alert
from edgetide.monitor.rules.ruling import Ruling
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.pace import present_seconds


def is_recent(network: Network, moment: float, now: float) -> bool:
    """Return whether an event time counts as the present, allowing for the delay of a live stream that runs behind."""
    return now - network.delay - moment <= present_seconds(network.settings.length.seconds)


def notices_of(
    outcome: Outcome, monitored: MonitoredNetwork, missed: Missed, now: float, is_idle: bool
) -> list[Notice]:
    """Return the notices that a closed window calls for, and note in `missed` the incidents that are history.

    `is_idle` says that the window closed because nothing is arriving, so the monitor cannot be behind.
    """
    network, told = monitored.network, {alert.incident: alert for alert in outcome.alerts}
    recent = is_recent(network, seconds(outcome.window.window_end) + network.grace, now)
    notices = []
    for key in dict.fromkeys([*told, *(entry.id for entry in monitored.incident_history.open)]):
        entry = stored = monitored.incident_history.by_incident[key]
        alert = told.get(key)
        if alert and alert.status == "firing":
            entry = replace(entry, historical=not recent)
        if entry.historical and _goes_on(entry, alert, network, recent, is_idle):
            entry = replace(entry, historical=False)
            missed.withdraw(key)
        if entry.historical and not entry.muted and alert and alert.status != "resolved":
            missed.add(alert)
        if notice := _notice(entry, alert, recent):
            notices.append(notice)
            entry = replace(entry, notified=notice.severity, routes=notice.routes)
        if entry is not stored:
            monitored.update(entry)
    return notices


def resolve_open_incidents(monitored: MonitoredNetwork) -> Iterator[tuple[Alert, Notice | None]]:
    """Yield a resolution for each open incident of a network that is removed, and a notice if anyone was told of it."""
    for entry in monitored.incident_history.open:
        page, last = entry.page, monitored.timeline.latest or entry.latest
        resolution = Stamp(page.network, last.window_start, last.window_end).alert(
            entry.id,
            "resolved",
            kind=page.kind,
            reason="removed",
            severity=entry.severity,
            since=page.since,
            muted=entry.muted,
            held_by=entry.ruling.held_by,
            labels=entry.ruling.labels,
            summary=f"The network was removed. It began: {page.summary}",
            channels=page.channels,
        )
        yield resolution, _notice(replace(entry, resolution=resolution), resolution, recent=True)


def _goes_on(entry: IncidentEntry, alert: Alert | None, network: Network, recent: bool, is_idle: bool) -> bool:
    """Return whether an incident that began long ago is shown to last into the present."""
    if entry.resolution:
        return False
    if entry.page.kind == "no_data":  # events in an open window mean that a dead feed is back
        return (recent or is_idle) and (network.is_losing_rows or not network.open_windows)
    return recent and (alert is not None or network.facts.is_still_off(entry.id))


def _notice(entry: IncidentEntry, alert: Alert | None, recent: bool) -> Notice | None:
    """Return the notice to send for an incident now, if any.

    A resolution goes to everyone who was told of the incident, even if it has been muted since, so that their pager
    closes it.
    """
    if entry.resolution:
        record, told, labels = entry.resolution.to_dict(), entry.notified, entry.ruling.labels_by_route
        return Notice(record, told, before=told, routes=entry.routes, labels_by_route=labels) if told else None
    known = entry.routes if entry.notified else []
    new_routes = [route for route in entry.ruling.routes if route not in known]
    is_overdue = entry.notified is None and (recent or entry.page.kind == "no_data")  # its mute or history has ended
    if entry.muted or entry.historical or not (alert or is_overdue):
        return None
    severity = entry.severity if rank(entry.severity) > rank(entry.notified) else entry.notified or entry.severity
    return Notice(
        record=_as_sent(entry.latest, entry.ruling),
        severity=severity,
        page=_as_sent(entry.page, entry.ruling),
        before=entry.notified,
        is_news=severity != entry.notified and entry.acknowledged is None,
        routes=[*known, *new_routes],
        new_routes=new_routes,
        labels_by_route=entry.ruling.labels_by_route,
    )


def _as_sent(alert: Alert, ruling: Ruling) -> dict[str, Any]:
    """Return a record as it is sent now. It may have been written while the incident was muted or had other labels."""
    now = {"muted": False, "held_by": None, "labels": ruling.labels, "severity": ruling.raised(alert.severity)}
    return alert.to_dict() | now
