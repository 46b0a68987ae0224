"""Writes an incident's alerts: its page, its updates, and its resolution."""

from edgetide.monitor.incidents.faults import Fault
from edgetide.monitor.incidents.flapping import with_flaps
from edgetide.monitor.incidents.incident import Headline, Incident
from edgetide.monitor.incidents.severity import severity_of
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.records import Alert, Status
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.telling.explanation import Explanation

ENDINGS = {
    "recovered": "Back to normal",
    "new_baseline": "This lasted, and is the new baseline",
    "removed": "It never came back, and has been forgotten",
}


def alert_of(
    incident: Incident, status: Status, fault: Fault, told: Explanation, stamp: Stamp, calendar: Calendar
) -> Alert:
    """Return the alert of an anomalous window. If an earlier finding of another kind was stronger, that one leads."""
    summary, strongest = told.summary, incident.headline
    now = Headline(told.summary, stamp.start, fault.lead.measure.name, fault.strength)
    if strongest is None or now.strength > strongest.strength:
        incident.headline = now
    elif now.measure != strongest.measure:
        summary = f"{strongest.sentence} (as of {calendar.short(strongest.window_start)}). Now: {summary}"
    content = told.as_alert_fields() | {"summary": with_flaps(summary, incident.flaps), "flaps": incident.flaps}
    since = incident.page.since if incident.page else calendar.label(incident.began)
    alert = stamp.alert(incident.id, status, severity=severity_of(incident.harm), since=since, **content)
    incident.page = incident.page or alert
    return alert


def resolution_of(incident: Incident, stamp: Stamp) -> Alert:
    page, reason = incident.page, incident.reason
    assert page is not None and reason is not None
    return stamp.alert(
        incident.id,
        "resolved",
        kind="anomaly",
        reason=reason,
        severity=severity_of(incident.harm),
        since=page.since,
        summary=f"{ENDINGS[reason]}. It was: {incident.headline.sentence if incident.headline else page.summary}",
        channels=page.channels,
        flaps=incident.flaps,
    )
