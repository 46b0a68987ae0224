"""The status of a worker. The main loop writes it, and the metrics, the health checks and the page read it."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import get_args

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.rows import REASONS
from edgetide.connectors.options import flag_of
from edgetide.connectors.prometheus import PHASES, Buckets, Counters, Metrics, Sample
from edgetide.core.transition import CHANNELS
from edgetide.monitor.alerts.history import STATES, IncidentEntry, seconds
from edgetide.monitor.alerts.outcome import Outcome
from edgetide.monitor.network import Network
from edgetide.monitor.records import Severity
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.settings import WebSettings, seconds_in
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.timing import BOUNDS, Lateness

TOP_VERTICES = 5  # how many vertices of an incident the metrics name
SHOWN_INCIDENTS = 20  # how many incidents of one network the metrics show
# An ended incident is exported as 0 for this long, so that alerting rules can tell its end from a missed scrape.
LINGER_SECONDS = 600


@dataclass
class _IncidentTimes:
    """When this worker first reported an incident and when it ended, by the wall clock."""

    since: float
    ended: float | None = None


class WorkerStatus:
    """Holds a worker's phase, counters and networks, and turns them into Prometheus samples at each scrape."""

    def __init__(self, settings: WebSettings) -> None:
        self.settings = settings
        self.url = (settings.public_url or f"http://{settings.listen}").rstrip("/")
        self.networks: dict[str, MonitoredNetwork] = {}  # replaced as a whole, since the HTTP threads read it
        self.activity = "starting"  # one of PHASES; `phase` reports `ready` as `warming_up` during warm-up
        self.lag = self.uncommitted = 0
        self._lateness = Lateness()
        self.turned = time.time()
        self.counters = Counters()
        self._shown: dict[str, _IncidentTimes] = {}
        self.metrics = Metrics(self._samples, self._lateness_buckets)

    @property
    def phase(self) -> str:
        """The phase to report. It is `activity`, except that a ready worker is `warming_up` until a network is warm."""
        warming = all(monitored.network.engine.warmup < 1 for monitored in self.networks.values())
        return "warming_up" if self.activity == "ready" and warming else self.activity

    @property
    def is_stuck(self) -> bool:
        return time.time() - self.turned > seconds_in(self.settings.stuck_after)

    def turn(self) -> None:
        """Record that the main loop is making progress, which keeps /healthz passing."""
        self.turned = time.time()

    def show(self, networks: dict[str, MonitoredNetwork]) -> None:
        """Publish the networks that this worker now holds.

        A new network's counters are created at 0, so that Prometheus sees their first increase.
        """
        for name, monitored in networks.items():
            if self.networks.get(name) is not monitored:
                for metric, *labels in (
                    ["windows"],
                    ["baseline_dropped"],
                    ["incidents", "anomaly"],
                    ["incidents", "no_data"],
                ):
                    self.counters.add(f"{metric}_total", 0, name, *labels)
                self._show_restored(monitored)
        self.networks = networks

    def follow(self, monitored: MonitoredNetwork, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Yield each outcome after timing, counting and logging it, and adding it to the network's history.

        Once the outcomes are exhausted, the events that the network left out are reported too.
        """
        started = time.perf_counter()
        for outcome in monitored.record(outcomes):
            self.metrics.window_seconds.observe(time.perf_counter() - started)
            self._note(outcome)
            self._check_ids(monitored.network, outcome)
            self.turn()
            yield outcome
            started = time.perf_counter()
        self._note_timing(monitored.network, late=monitored.network.left_out.pop("late", 0))
        for reason, count in (+monitored.network.left_out).items():
            self.left_out(reason, count, network=monitored.network.name)
        monitored.network.left_out.clear()

    def left_out(self, reason: str, count: int, **where: object) -> None:
        """Count and log input that was left out because it was rejected, or exceeded a limit."""
        if reason in REASONS:
            self.counters.add("events_rejected_total", count, reason)
            complain("rejected", reason, reason=reason, why=REASONS[reason], count=count, **where)
        else:
            self.counters.add("over_limit_total", count, reason)
            complain("over_limit", reason, limit=reason, count=count, fix=f"raise {flag_of(reason)}", **where)

    def _check_ids(self, network: Network, outcome: Outcome) -> None:
        """Log the ids that look wrong, after the first window with data and then at longer and longer intervals."""
        known = network.state.knowledge
        if outcome.window.events and known.windows_seen.bit_count() == 1 and not self.settings.hide_ids:
            for sentence in id_warnings(known.vertices.ids):
                log("input_warning", logging.WARNING, message=sentence, network=network.name)

    def _note_timing(self, network: Network, late: int) -> None:
        """Count and log the events that came late or ran ahead, with the grace that the late ones would need."""
        timing = network.timing.take()
        self._lateness.merge(timing.lateness)
        self.counters.add("events_late_total", late)
        self.counters.add("events_counted_late_total", timing.counted_late)
        if late:
            grace = self._lateness.grace_needed(network.settings.grace_seconds)
            fix = f"pass --grace {grace:.0f}s, or --late count" if grace else "set the producer's clock right"
            complain("late_events", count=late, fix=fix, network=network.name)
        for ahead in timing.ahead:
            self.counters.add("events_ahead_total", ahead.count)
            where = {"network": network.name, "partition": ahead.lane}
            whose = where if self.settings.hide_ids else where | {"sources": ahead.sources}
            fix = "set the clock of their exporter right"
            complain("events_ahead", count=ahead.count, ahead_seconds=round(ahead.seconds), fix=fix, **whose)

    def _lateness_buckets(self) -> Buckets:
        bounds = [*(str(float(bound)) for bound in BOUNDS), "+Inf"]
        return list(zip(bounds, self._lateness.counts.cumsum().tolist(), strict=True)), self._lateness.seconds

    def _note(self, outcome: Outcome) -> None:
        """Update the counters and the incident times for one closed window, and log its alerts."""
        record = outcome.window
        self.counters.add("windows_total", 1, record.network)
        self.counters.add("baseline_dropped_total", len(record.baseline_dropped), record.network)
        if record.baseline_dropped:
            log("baseline_dropped", network=record.network, windows=record.baseline_dropped, why="failed stationarity")
        for limit, count in record.over_limit.items():
            self.left_out(limit, count, network=record.network)
        for alert in outcome.alerts:
            self.counters.add("incidents_total", alert.status == "firing", alert.network, alert.kind)
            shown = self._shown.setdefault(alert.incident, _IncidentTimes(time.time()))
            shown.ended = time.time() if alert.status == "resolved" else None
            fields = {
                "incident": alert.incident,
                "kind": alert.kind,
                "status": alert.status,
                "window": alert.window_start,
            }
            summary = {} if self.settings.hide_ids else {"summary": alert.summary}
            log("alert", logging.WARNING, network=alert.network, **fields, **summary)
        if outcome.alerts:
            self._shown = {key: shown for key, shown in self._shown.items() if not self._is_over(shown, LINGER_SECONDS)}

    def _show_restored(self, monitored: MonitoredNetwork) -> None:
        """Report in the metrics the incidents that were still open when a network's state was saved."""
        for incident, entry in monitored.stories.by_incident.items():
            if entry.resolution is None:
                self._shown.setdefault(incident, _IncidentTimes(time.time())).ended = None

    def _is_over(self, shown: _IncidentTimes, linger: float = 0) -> bool:
        """Return whether an incident has ended and been shown for --hold, and `linger` more seconds have passed."""
        return (
            shown.ended is not None
            and time.time() >= max(shown.ended, shown.since + seconds_in(self.settings.hold)) + linger
        )

    def _samples(self) -> Iterator[Sample]:
        """Yield the current value of every metric. This runs on an HTTP thread at each scrape."""
        yield from self.counters.samples()
        yield from (("phase", (phase,), phase == self.phase) for phase in PHASES)
        yield "info", (self.url,), 1
        yield "lag_messages", (), self.lag
        yield "uncommitted_messages", (), self.uncommitted
        yield "loop_timestamp_seconds", (), self.turned
        for name, monitored in self.networks.items():
            shown = [(entry, self._shown.get(key)) for key, entry in monitored.stories.by_incident.items()]
            shown.sort(key=lambda pair: pair[0].resolution is None)
            recent = [
                (s, not self._is_over(when)) for s, when in shown if when and not self._is_over(when, LINGER_SECONDS)
            ]
            yield from _window_samples(name, monitored, [entry for entry, is_open in recent if is_open])
            for entry, is_open in recent[-SHOWN_INCIDENTS:]:
                yield from self._incident_samples(entry, is_open)

    def _incident_samples(self, entry: IncidentEntry, is_open: bool) -> Iterator[Sample]:
        """Yield whether an incident is open and, if it is, its channels, its link and its top vertices."""
        alert = entry.latest
        key = alert.network, alert.incident
        yield "incident_open", (*key, alert.kind), is_open
        if is_open:
            yield "incident_info", (*key, ", ".join(entry.page.channels), f"{self.url}/incidents/{alert.incident}"), 1
            yield "incident_severity", key, get_args(Severity).index(alert.severity or "major") + 1
            named = [] if self.settings.hide_ids else (alert.vertices or entry.page.vertices)[:TOP_VERTICES]
            yield from (("incident_vertex", (*key, each.id, each.channel), rank) for rank, each in enumerate(named, 1))


def _window_samples(name: str, monitored: MonitoredNetwork, open_entries: list[IncidentEntry]) -> Iterator[Sample]:
    """Yield the metrics of a network's latest window. A channel is firing while an open incident involves it."""
    record = monitored.timeline.latest
    yield "warmup_ratio", (name,), monitored.network.engine.warmup
    for channel in CHANNELS:
        firing = any(channel in entry.page.channels + entry.latest.channels for entry in open_entries)
        state = (
            "warming_up" if record is None else "normal" if record.state == "anomalous" and not firing else record.state
        )
        yield "firing", (name, channel), firing
        yield "score", (name, channel), record.scores.get(channel, 0) if record else 0
        yield from (("state", (name, channel, each), each == state) for each in STATES)
    if record:
        yield from ((metric, (name,), getattr(record, metric)) for metric in ("threshold", "vertices", "edges"))
        yield "window_end_timestamp_seconds", (name,), seconds(record.window_end)
        for test in ("joint", "formation", "dissolution"):
            if (p_value := getattr(record, test).p_value) is not None:
                yield "paper_p_value", (name, test), p_value
