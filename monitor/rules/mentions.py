"""Adds to an alert the notes, such as deploys, that were made shortly before its incident."""

from datetime import datetime

from msgspec.structs import replace

from edgetide.connectors.durations import HOUR
from edgetide.monitor.records import Alert, NoteRecord
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.settings import Settings

MOST_MENTIONED = 5
LONGEST_QUOTE = 120  # characters of a note in a sentence


def with_notes(alert: Alert, page: Alert, controls: Controls, settings: Settings) -> Alert:
    """Return an alert with the recent notes about its vertices. `page` is the alert that opened the incident.

    A note counts from an hour before the incident began, or one window if that is longer, to the end of that alert's
    window.
    """
    if not controls.notes or alert.status == "resolved":
        return alert
    began = datetime.fromisoformat(page.since or page.window_start).timestamp()
    paged = datetime.fromisoformat(page.window_end).timestamp()
    vertices = [each.id for each in (*page.vertices, *alert.vertices)]
    found = controls.notes_on(vertices, began - max(HOUR, settings.length.seconds), paged)[::-1][:MOST_MENTIONED]
    notes = [
        NoteRecord(
            id=each.id,
            time=datetime.fromtimestamp(each.start // 1, settings.zone).isoformat(),
            note=each.note,
            vertex=each.vertex,
        )
        for each in found
    ]
    if not notes:
        return alert
    text = notes[0].note if len(notes[0].note) <= LONGEST_QUOTE else f"{notes[0].note[: LONGEST_QUOTE - 3]}..."
    summary = f'{alert.summary}. A note of {datetime.fromisoformat(notes[0].time):%Y-%m-%d %H:%M} says: "{text}"'
    return replace(alert, notes=notes, summary=summary)
