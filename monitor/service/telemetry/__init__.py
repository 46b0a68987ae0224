"""Counts and logs what a worker does, and gives that to Prometheus. metrics.py lists every metric."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import get_args

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.rows import REASONS
from edgetide.connectors.options import flag_of
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.network import Network
from edgetide.monitor.service.health import Health, Phase
from edgetide.monitor.service.holdings import Holdings
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.site import Site
from edgetide.monitor.service.telemetry.metrics import Buckets, Counters, Metrics, Sample
from edgetide.monitor.service.telemetry.networks import NetworkMetrics
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.pace import PRESENT_SECONDS
from edgetide.monitor.stream.timing import BOUNDS, Lateness


class Telemetry:
    def __init__(self, site: Site, health: Health, holdings: Holdings, notifier: Notifier) -> None:
        self._site, self._health, self._holdings, self._notifier = site, health, holdings, notifier
        self._counters, self._lateness, self._networks = Counters(), Lateness(), NetworkMetrics()
        self._known: dict[str, MonitoredNetwork] = {}
        self._behind: set[str] = set()  # the networks that have been logged as live but behind the clock
        self._version = version("edgetide")
        self.metrics = Metrics(self._samples, self._lateness_buckets)
        self.count, self.drop_network = self._counters.add, self._counters.drop_network

    def watch(self, monitored: MonitoredNetwork, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Time each window as it is judged. After the last one, report the events that the network has left out."""
        network, started = monitored.network, time.perf_counter()
        for outcome in outcomes:
            self.metrics.window_seconds.observe(taken := time.perf_counter() - started)
            if outcome.is_closed:
                monitored.timeline.wall = replace(monitored.timeline.wall, seconds_taken=taken)
            self._health.turn()
            yield outcome
            started = time.perf_counter()
        self._note_timing(network, late=network.left_out.pop("late", 0))
        self.count("events_skipped_total", network.left_out.pop("replayed", 0))
        for reason, count in (+network.left_out).items():
            self.left_out(reason, count, network=network.name)
        network.left_out.clear()

    def note_new_networks(self) -> None:
        """Export the open incidents of the networks that have just been loaded from a state."""
        if (networks := self._holdings.networks) is not self._known:
            for name in (name for name, each in networks.items() if self._known.get(name) is not each):
                for entry in networks[name].incident_history.open:
                    self._networks.note(entry, self._site.settings)
            self._known = networks

    def note_window(self, outcome: Outcome, monitored: MonitoredNetwork) -> None:
        """Update the counters and the incident times for one closed window, and log its alerts."""
        record = outcome.window
        self.count("windows_total", outcome.is_closed, record.network)
        self.count("baseline_dropped_total", len(record.baseline_dropped), record.network)
        if record.baseline_dropped:
            log("baseline_dropped", network=record.network, windows=record.baseline_dropped, why="failed stationarity")
        if outcome.new_season:
            log("season_adopted", network=record.network, season=outcome.new_season)
        self.count("successions_total", len(record.successions), record.network)
        for reason, count in outcome.forgotten.items():
            self.count("vertices_forgotten_total", count, record.network, reason)
        if crowded := outcome.forgotten.get("crowded"):
            complain("regular_vertices_forgotten", count=crowded, fix="raise --max-vertices", network=record.network)
        for limit, count in record.over_limit.items():
            self.left_out(limit, count, network=record.network)
        self._check_ids(monitored.network, outcome)
        for alert in outcome.alerts:
            self.count("incidents_total", alert.status == "firing", alert.network, alert.kind)
            self._networks.note(entry := monitored.incident_history.by_incident[alert.incident], self._site.settings)
            fields = {
                "incident": alert.incident,
                "kind": alert.kind,
                "status": alert.status,
                "window": alert.window_start,
                **{name: True for name in ("muted", "historical") if getattr(entry, name)},
            }
            summary = {} if self._site.settings.hide_ids else {"summary": alert.summary}
            log("alert", logging.WARNING, network=alert.network, **fields, **summary)

    def left_out(self, reason: str, count: int, **where: object) -> None:
        """Count and log input that was left out because it was rejected, or exceeded a limit."""
        if reason in REASONS:
            self.count("events_rejected_total", count, reason)
            complain("rejected", reason, reason=reason, why=REASONS[reason], count=count, **where)
        else:
            self.count("over_limit_total", count, reason)
            complain("over_limit", reason, limit=reason, count=count, fix=f"raise {flag_of(reason)}", **where)

    def _check_ids(self, network: Network, outcome: Outcome) -> None:
        """Log the ids that look wrong, after the first window with data and then at longer and longer intervals."""
        known = network.facts
        if outcome.window.events and known.windows_seen.bit_count() == 1 and not self._site.settings.hide_ids:
            for sentence in id_warnings(known.ids):
                log("input_warning", logging.WARNING, message=sentence, network=network.name)

    def _note_timing(self, network: Network, late: int) -> None:
        """Count and log the events that came late or ran ahead, with the grace that the late ones would need."""
        timing = network.timing.take()
        self._lateness.merge(timing.lateness)
        self.count("events_late_total", late)
        self.count("events_counted_late_total", timing.counted_late)
        if late:
            grace = self._lateness.grace_needed(network.settings.grace_seconds)
            is_chosen = grace and network.settings.late == "drop"
            fix = f"pass --grace {grace:.0f}s, or --late count" if is_chosen else "set the producer's clock right"
            complain("late_events", count=late, fix=fix, network=network.name)
        if network.delay > PRESENT_SECONDS and network.name not in self._behind:
            self._behind.add(network.name)
            fix = "if the times are local ones, pass their --timezone"
            log("events_behind", logging.WARNING, seconds=round(network.delay), fix=fix, network=network.name)
        for ahead in timing.ahead:
            self.count("events_ahead_total", ahead.count)
            where = {"network": network.name, "partition": ahead.lane}
            whose = where if self._site.settings.hide_ids else where | {"sources": ahead.sources}
            fix = "set the clock of their exporter right"
            complain("events_ahead", count=ahead.count, ahead_seconds=round(ahead.seconds), fix=fix, **whose)

    def _lateness_buckets(self) -> Buckets:
        bounds = [*(str(float(bound)) for bound in BOUNDS), "+Inf"]
        return list(zip(bounds, self._lateness.counts.cumsum().tolist(), strict=True)), self._lateness.seconds

    def _samples(self) -> Iterator[Sample]:
        """Yield the current value of every metric. This runs on an HTTP thread at each scrape."""
        health, networks = self._health, self._holdings.networks
        yield from self._counters.samples(networks)
        for courier in self._notifier.couriers:
            count, seconds = courier.backlog
            figures = {"waiting": count, "waiting_seconds": seconds, "sent_total": courier.sent}
            figures |= {"failures_total": courier.failures, "dropped_total": courier.dropped}
            yield from ((f"notify_{name}", (courier.label,), value) for name, value in figures.items())
        phase = health.phase(networks.values())
        yield from (("phase", (each,), each == phase) for each in get_args(Phase))
        yield "info", (self._site.url,), 1
        yield "build_info", (self._version,), 1
        yield "lag_messages", (), health.lag
        yield "uncommitted_messages", (), health.uncommitted
        yield "stalled", (), health.watchdog.is_stalled
        yield "loop_timestamp_seconds", (), health.turned_at
        yield "config_reload_failed", (), health.has_bad_config
        for name, monitored in networks.items():
            yield from self._networks.samples(name, monitored, self._site.settings, self._site.url)
