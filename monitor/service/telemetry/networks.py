"""The metrics of the networks that a worker holds: their last windows, and their incidents."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from edgetide.connectors.output import printable
from edgetide.core.graph.transition import CHANNELS
from edgetide.monitor.history.entries import INCIDENTS_KEPT, IncidentEntry
from edgetide.monitor.history.timeline import STATES, seconds
from edgetide.monitor.history.wall import Wall
from edgetide.monitor.records import SEVERITIES, WindowRecord
from edgetide.monitor.service.settings import WebSettings, seconds_in
from edgetide.monitor.service.telemetry.metrics import Sample
from edgetide.monitor.state.monitored import MonitoredNetwork

TOP_VERTICES = 5  # how many vertices of an incident the metrics name
SHOWN_INCIDENTS = 20  # of one network, unless more than that are open and must page
# An ended incident is exported as 0 for this long, so that alerting rules can tell its end from a missed scrape.
LINGER_SECONDS = 600


@dataclass
class _IncidentTimes:
    """When this worker first reported an incident as current and when it ended, by the wall clock."""

    since: float
    ended: float | None = None


class NetworkMetrics:
    """Shows each incident as open for at least --hold, so that a scrape cannot miss it. History is exempt."""

    def __init__(self) -> None:
        self._shown: dict[str, _IncidentTimes] = {}

    def note(self, entry: IncidentEntry, settings: WebSettings) -> None:
        """Take note that an incident has opened, gone on or ended."""
        now, is_new = time.time(), entry.id not in self._shown
        shown = self._shown.setdefault(entry.id, _IncidentTimes(now))
        shown.since, shown.ended = now if entry.historical else shown.since, now if entry.resolution else None
        if is_new and len(self._shown) % 100 == 0:
            oldest = now - LINGER_SECONDS - seconds_in(settings.hold)
            self._shown = {key: each for key, each in self._shown.items() if (each.ended or now) > oldest}

    def samples(self, name: str, monitored: MonitoredNetwork, settings: WebSettings, url: str) -> Iterator[Sample]:
        """Yield a network's metrics. This runs on an HTTP thread at each scrape."""
        now, recent = time.time(), []
        for entry in sorted(
            monitored.incident_history.by_incident.values(), key=lambda each: (not each.historical, not each.resolution)
        ):
            shown = self._shown.get(entry.id)
            if shown and shown.ended is None:
                recent.append((entry, not entry.muted))
            elif shown and shown.ended:
                over_at = shown.ended if entry.historical else max(shown.ended, shown.since + seconds_in(settings.hold))
                recent += [(entry, now < over_at and not entry.muted)] if now < over_at + LINGER_SECONDS else []
        open_entries = [entry for entry, is_open in recent if is_open]
        yield from _window_samples(name, monitored, open_entries)
        yield from _wall_samples(name, monitored.timeline.wall, settings.hide_ids)
        room = min(max(sum(not entry.historical for entry in open_entries), SHOWN_INCIDENTS), INCIDENTS_KEPT)
        for entry, is_open in sorted(recent, key=lambda each: each[1] and not each[0].historical)[-room:]:
            for labels in entry.ruling.owners or [{}]:
                yield "incident_open", (name, entry.id, entry.page.kind), is_open, labels
            yield "incident_historical", (name, entry.id), entry.historical
            yield from _incident_samples(entry, settings.hide_ids, url) if is_open else ()


def _incident_samples(entry: IncidentEntry, hide_ids: bool, url: str) -> Iterator[Sample]:
    """Yield an open incident's channels, link, sentence and top vertices."""
    page, key = entry.page, (entry.page.network, entry.id)
    without_ids = f"Unusual {' and '.join(page.channels)}" if page.channels else "Events are missing; check the feed"
    summary = without_ids if hide_ids else printable(page.summary)
    yield "incident_info", (*key, ", ".join(page.channels), f"{url}/incidents/{entry.id}"), 1
    yield "incident_sentence", (*key, summary, page.window_start), 1
    yield "incident_severity", key, SEVERITIES.index(entry.severity) + 1
    yield "incident_acknowledged", key, entry.acknowledged is not None
    named = [] if hide_ids else (entry.latest.vertices or page.vertices)[:TOP_VERTICES]
    yield from (("incident_vertex", (*key, each.id, each.channel), rank) for rank, each in enumerate(named, 1))


def _window_samples(name: str, monitored: MonitoredNetwork, open_entries: list[IncidentEntry]) -> Iterator[Sample]:
    """Yield the metrics of a network's latest window. A channel is firing while an open incident involves it."""
    record = monitored.timeline.latest
    yield "warmup_ratio", (name,), monitored.network.facts.warmup
    yield "window_length_seconds", (name,), monitored.network.settings.length.seconds
    for channel in CHANNELS:
        firing = any(channel in entry.page.channels + entry.latest.channels for entry in open_entries)
        state = (
            "warming_up" if record is None else "normal" if record.state == "anomalous" and not firing else record.state
        )
        yield "firing", (name, channel), firing
        yield "score", (name, channel), record.scores.get(channel, 0) if record else 0
        yield from (("state", (name, channel, each), each == state) for each in STATES)
    if record:
        yield from _record_samples(name, record)


def _record_samples(name: str, record: WindowRecord) -> Iterator[Sample]:
    yield from ((metric, (name,), getattr(record, metric)) for metric in ("threshold", "vertices", "edges"))
    yield "window_end_timestamp_seconds", (name,), seconds(record.window_end)
    totals = zip(CHANNELS, (record.formed, record.dissolved, record.volume), strict=True)
    yield from (("observed", (name, channel), total) for channel, total in totals if total is not None)
    for channel in CHANNELS if record.expected else ():  # a count that has always been 0 has no series to expect from
        yield "expected", (name, channel), record.expected.get(channel, 0)
    for test in ("joint", "formation", "dissolution"):
        if (p_value := getattr(record, test).p_value) is not None:
            yield "paper_p_value", (name, test), p_value


def _wall_samples(name: str, wall: Wall, hide_ids: bool) -> Iterator[Sample]:
    for each in [] if hide_ids else wall.vertices:
        yield "vertex_score", (name, each.vertex, each.channel), each.strength
    for group in wall.groups:
        yield "group_observed", (name, group.name), group.observed
        yield "group_expected", (name, group.name), group.expected
    if wall.seconds_taken is not None:
        yield "last_window_duration_seconds", (name,), wall.seconds_taken
