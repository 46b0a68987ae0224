"""The status of a worker. The main loop writes it, and the metrics, the health checks and the page read it.

Every closed window passes through here, to be added to the history and to have its notices put in the outbox.
"""

import logging
import time
from collections.abc import Iterable, Iterator

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.rows import REASONS
from edgetide.connectors.options import flag_of, read_secret
from edgetide.connectors.prometheus import PHASES, Buckets, Counters, Metrics, Sample
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.network import Network
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.main_loop_calls import MainLoopCalls
from edgetide.monitor.service.network_metrics import NetworkMetrics
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.paging.rules import notices_of
from edgetide.monitor.service.paging.watchdog import Watchdog
from edgetide.monitor.service.settings import NotifySettings, WebSettings, seconds_in
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Progress
from edgetide.monitor.stream.timing import BOUNDS, Lateness


class WorkerStatus:
    """Holds a worker's phase, counters and networks, and turns them into Prometheus samples at each scrape."""

    def __init__(self, settings: WebSettings, receivers: NotifySettings | None = None) -> None:
        self.own_url = settings.page_url  # the server corrects it once it has its port
        self.notifier, self.main_loop_calls = Notifier(NotifySettings(), lambda: self.url), MainLoopCalls()
        self.watchdog = Watchdog(self.notifier.announce)
        self.configure(settings, receivers or NotifySettings())
        self.bound = ("127.0.0.1", 0)  # the address and the port that the server listens on
        self.group = Group()
        self.to_remove: set[str] = set()  # networks; the loop removes them once it is between batches
        self.networks: dict[str, MonitoredNetwork] = {}  # replaced as a whole, since the HTTP threads read it
        self.activity = "starting"  # one of PHASES; `phase` reports `ready` as `warming_up` during warm-up
        self.lag = self.uncommitted = 0
        self.has_bad_config = False
        self.turned = time.time()
        self.counters, self._lateness, self._network_metrics = Counters(), Lateness(), NetworkMetrics()
        self.metrics = Metrics(self._samples, self._lateness_buckets)

    def configure(self, settings: WebSettings, receivers: NotifySettings) -> None:
        """Take up these settings. After a UsageError, the old ones stay."""
        password = read_secret(settings.page_password, settings.page_password_file, "page-password-file")
        self.notifier.configure(receivers)
        self.settings, self.password = settings, password
        for courier in self.notifier.couriers:
            if courier.receiver.warning:
                log("notify_warning", logging.WARNING, receiver=courier.label, why=courier.receiver.warning)

    @property
    def url(self) -> str:
        return self.settings.page_url if self.settings.public_url else self.own_url

    @property
    def phase(self) -> str:
        """The phase to report. It is `activity`, except that a ready worker is `warming_up` until a network is warm."""
        warming = all(monitored.network.facts.warmup < 1 for monitored in self.networks.values())
        return "warming_up" if self.activity == "ready" and warming else self.activity

    @property
    def is_stuck(self) -> bool:
        return time.time() - self.turned > seconds_in(self.settings.stuck_after)

    def turn(self) -> None:
        """Record that the main loop is making progress, which keeps /healthz passing."""
        self.turned = time.time()

    def check_progress(self) -> None:
        """Have the watchdog page, or resolve its page. This runs on the watchdog's thread."""
        limit, is_lost = seconds_in(self.settings.stuck_after), self.activity == "broker_lost"
        self.watchdog.check(limit=limit, turned=self.turned, are_brokers_lost=is_lost)

    def show(self, networks: dict[str, MonitoredNetwork]) -> None:
        """Publish the networks that this worker now holds.

        A new network's counters are created at 0, so that Prometheus sees their first increase.
        """
        for name, monitored in networks.items():
            if self.networks.get(name) is not monitored:
                for metric, *labels in (
                    ["windows"],
                    ["baseline_dropped"],
                    ["successions"],
                    ["incidents", "anomaly"],
                    ["incidents", "no_data"],
                    *(["vertices_forgotten", reason] for reason in ("one_off", "absent", "crowded")),
                ):
                    self.counters.add(f"{metric}_total", 0, name, *labels)
                for entry in monitored.incident_history.open:
                    self._network_metrics.note(entry, self.settings)
        self.networks = networks

    def record_and_queue(
        self, monitored: MonitoredNetwork, outcomes: Iterable[Outcome], progress: Progress, is_idle: bool = False
    ) -> Iterator[Outcome]:
        """Yield each outcome after timing, counting and logging it, and adding it to the history and the outbox.

        Once the outcomes are exhausted, the events that the network left out are reported too.
        """
        started = time.perf_counter()
        for outcome in monitored.record(outcomes):
            self.metrics.window_seconds.observe(time.perf_counter() - started)
            notices = notices_of(outcome, monitored, progress.missed, time.time(), is_idle)
            progress.notices += notices if self.notifier.couriers else []
            self._note(outcome, monitored)
            self._check_ids(monitored.network, outcome)
            self.turn()
            yield outcome
            self.main_loop_calls.run()
            started = time.perf_counter()
        self._note_timing(monitored.network, late=monitored.network.left_out.pop("late", 0))
        self.counters.add("events_skipped_total", monitored.network.left_out.pop("replayed", 0))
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
        known = network.facts
        if outcome.window.events and known.windows_seen.bit_count() == 1 and not self.settings.hide_ids:
            for sentence in id_warnings(known.ids):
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

    def _note(self, outcome: Outcome, monitored: MonitoredNetwork) -> None:
        """Update the counters and the incident times for one closed window, and log its alerts."""
        record = outcome.window
        self.counters.add("windows_total", 1, record.network)
        self.counters.add("baseline_dropped_total", len(record.baseline_dropped), record.network)
        if record.baseline_dropped:
            log("baseline_dropped", network=record.network, windows=record.baseline_dropped, why="failed stationarity")
        self.counters.add("successions_total", len(record.successions), record.network)
        for reason, count in outcome.forgotten.items():
            self.counters.add("vertices_forgotten_total", count, record.network, reason)
        if crowded := outcome.forgotten.get("crowded"):
            complain("regular_vertices_forgotten", count=crowded, fix="raise --max-vertices", network=record.network)
        for limit, count in record.over_limit.items():
            self.left_out(limit, count, network=record.network)
        for alert in outcome.alerts:
            self.counters.add("incidents_total", alert.status == "firing", alert.network, alert.kind)
            self._network_metrics.note(entry := monitored.incident_history.by_incident[alert.incident], self.settings)
            fields = {
                "incident": alert.incident,
                "kind": alert.kind,
                "status": alert.status,
                "window": alert.window_start,
                **{name: True for name in ("muted", "historical") if getattr(entry, name)},
            }
            summary = {} if self.settings.hide_ids else {"summary": alert.summary}
            log("alert", logging.WARNING, network=alert.network, **fields, **summary)

    def _samples(self) -> Iterator[Sample]:
        """Yield the current value of every metric. This runs on an HTTP thread at each scrape."""
        yield from self.counters.samples()
        yield from self.notifier.samples()
        yield from (("phase", (phase,), phase == self.phase) for phase in PHASES)
        yield "info", (self.url,), 1
        yield "lag_messages", (), self.lag
        yield "uncommitted_messages", (), self.uncommitted
        yield "stalled", (), self.watchdog.is_stalled
        yield "loop_timestamp_seconds", (), self.turned
        yield "config_reload_failed", (), self.has_bad_config
        for name, monitored in self.networks.items():
            yield from self._network_metrics.samples(name, monitored, self.settings, self.url)
