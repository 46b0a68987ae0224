"""Exports the monitor's status as Prometheus metrics.

The series are built when they are scraped, so those of old incidents disappear without being deleted.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from edgetide.connectors.events.rows import REASONS

LIMITS = ("max_vertices", "max_edges", "max_open_windows", "max_networks")

# name: labels, and help. Names that end in _total are counters.
METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "state": (("network", "channel", "state"), "1 for the state of the channel in the last window."),
    "score": (("network", "channel"), "-log10 of the channel's calibrated p-value in the last window."),
    "threshold": (("network",), "The score above which a window is anomalous."),
    "firing": (("network", "channel"), "1 while an open incident involves the channel."),
    "vertex_score": (
        ("network", "vertex", "channel"),
        "For the ten most unusual vertices of the last window, the `strength` of the figure that is most out of line. "
        "1 is enough to page, and 0 is as usual.",
    ),
    "observed": (("network", "channel"), "The edges formed, the edges lost, or the volume, in the last window."),
    "expected": (("network", "channel"), "The usual value of that figure, at this time of the season."),
    "group_observed": (
        ("network", "group"),
        "The summed volume of a group's members in the last window, for the 50 busiest of --groups, or else of the "
        "communities.",
    ),
    "group_expected": (("network", "group"), "The usual value of that sum, at this time of the season."),
    "paper_p_value": (("network", "channel"), "The paper's empirical network p-value in the last window."),
    "warmup_ratio": (("network",), "Progress of warm-up, from 0 to 1."),
    "vertices": (("network",), "Vertices with an edge in the last window."),
    "edges": (("network",), "Edges in the last window."),
    "window_end_timestamp_seconds": (("network",), "The end of the last closed window."),
    "window_length_seconds": (("network",), "The length of a window."),
    "last_window_duration_seconds": (("network",), "The time taken to judge the last window."),
    "incident_open": (
        ("network", "incident", "kind"),
        "1 while an incident is open, unless a mute or a rule holds it back; then 0 for a while. It also has the "
        "labels that rules give, with a series for each owner.",
    ),
    "incident_info": (("network", "incident", "channels", "url"), "Always 1: an incident's channels and its page."),
    "incident_sentence": (
        ("network", "incident", "summary", "event_time"),
        "Always 1: the sentence and the window with which an incident opened.",
    ),
    "incident_historical": (("network", "incident"), "1 if an incident is long past, and must not page."),
    "incident_acknowledged": (("network", "incident"), "1 if someone has acknowledged an incident."),
    "incident_severity": (("network", "incident"), "An open incident's severity: 1 minor, 2 major or 3 critical."),
    "incident_vertex": (
        ("network", "incident", "vertex", "channel"),
        "The rank of each of an incident's top vertices.",
    ),
    "incidents_total": (("network", "kind"), "Incidents opened."),
    "windows_total": (("network",), "Windows closed."),
    "baseline_dropped_total": (("network",), "Transitions that the stationarity check dropped from the baseline."),
    "successions_total": (("network",), "New ids that took the place of a vertex that left."),
    "vertices_forgotten_total": (
        ("network", "reason"),
        "Vertices forgotten: `one_off` ids, regular ones that were long `absent`, or those `crowded` out by a limit.",
    ),
    "events_total": ((), "Valid events read."),
    "events_late_total": ((), "Late events that were left out: those over a day late, or all with --late drop."),
    "events_counted_late_total": ((), "Late events that were counted in the window in which they arrived."),
    "events_ahead_total": ((), "Events dated well ahead of the rest of their partition."),
    "events_skipped_total": ((), "Rows that are no edge, and repeats of events that the state has seen."),
    "events_rejected_total": (("reason",), "Lines or messages that could not be used."),
    "over_limit_total": (("limit",), "Events or edges left out because of a limit."),
    "messages_lost_total": ((), "Offsets that were deleted from the topic before they were read."),
    "commits_total": ((), "Transactions that moved this worker's offsets on."),
    "state_save_failures_total": ((), "Saves of the state that failed."),
    "notify_sent_total": (("receiver",), "Messages that a receiver of --notify has accepted."),
    "notify_failures_total": (("receiver",), "Attempts to reach it that failed."),
    "notify_dropped_total": (("receiver",), "Messages set aside, because they kept failing or 1,000 were waiting."),
    "notify_waiting": (("receiver",), "Messages that wait for it."),
    "notify_waiting_seconds": (("receiver",), "How long the first of those has waited."),
    "config_reload_failed": ((), "1 if the last reload was refused, so that older settings are in force."),
    "lag_messages": ((), "Offsets not yet read, over this worker's partitions."),
    "uncommitted_messages": ((), "Offsets that a producer's open transaction keeps this worker from reading."),
    "info": (("url",), "Always 1: where this worker's page is."),
    "build_info": (("version",), "Always 1: the version of Edgetide."),
    "phase": (("phase",), "1 for what the worker is doing."),
    "stalled": ((), "1 if work has waited for --stuck-after without a commit, whatever the cause."),
    "loop_timestamp_seconds": ((), "When the main loop last turned."),
}
OF_EVERY_NETWORK = (  # counters, each with its labels beyond the network's name
    ("windows_total", ()),
    ("baseline_dropped_total", ()),
    ("successions_total", ()),
    *(("incidents_total", (kind,)) for kind in ("anomaly", "no_data")),
    *(("vertices_forgotten_total", (reason,)) for reason in ("one_off", "absent", "crowded")),
)
# The labels that can hold vertex ids. A client that may not see ids gets no series with the first, and a fixed text in
# the second, because the alerting rules take an incident's time from that series too.
VERTEX, SENTENCE = "vertex", "summary"
WITHHELD = "An incident is open. Its details are shown only to a scraper that gives the page password"
# A name in METRICS, the values of its labels, its own value, and perhaps further labels that rules gave.
Sample = tuple[str, tuple[str, ...], float] | tuple[str, tuple[str, ...], float, dict[str, str]]
Buckets = tuple[list[tuple[str, float]], float]  # each upper bound with the count up to it, and the sum of all values


@dataclass
class Counters:
    """Totals since the process started, by metric name and label values. Known series start at 0."""

    totals: Counter[tuple[str, tuple[str, ...]]] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.totals.update({(name, ()): 0 for name, (labels, _) in METRICS.items() if "_total" in name and not labels})
        self.totals.update({("events_rejected_total", (reason,)): 0 for reason in REASONS})
        self.totals.update({("over_limit_total", (limit,)): 0 for limit in LIMITS})

    def add(self, name: str, count: int, *labels: str) -> None:
        self.totals[name, labels] += count

    def drop_network(self, network: str) -> None:
        for name, labels in list(self.totals):
            if METRICS[name][0][:1] == ("network",) and labels[0] == network:
                del self.totals[name, labels]

    def samples(self, networks: Iterable[str]) -> list[Sample]:
        """A network's counters are there from the start, so that Prometheus sees their first increase."""
        zeros = {(name, (network, *labels)): 0 for network in networks for name, labels in OF_EVERY_NETWORK}
        return [(name, labels, count) for (name, labels), count in (zeros | dict(self.totals)).items()]


@dataclass(frozen=True)
class _WithoutIds:
    registry: CollectorRegistry

    def collect(self) -> Iterator[Metric]:
        for family in self.registry.collect():
            family.samples = [
                each._replace(labels=each.labels | {SENTENCE: WITHHELD}) if SENTENCE in each.labels else each
                for each in family.samples
                if VERTEX not in each.labels
            ]
            yield family


class Metrics:
    def __init__(self, samples: Callable[[], Iterable[Sample]], lateness: Callable[[], Buckets]) -> None:
        self._samples, self._lateness = samples, lateness
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.window_seconds = Histogram(
            "edgetide_window_duration_seconds",
            "Time taken to judge one window.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
            registry=self.registry,
        )

    def as_text(self, is_whole: bool) -> bytes:
        """Return the answer to a scrape. Unless it `is_whole`, it names no vertex."""
        return generate_latest(self.registry if is_whole else _WithoutIds(self.registry))

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"edgetide_{name}", text, labels=labels
            )
            for name, (labels, text) in METRICS.items()
        }
        for name, labels, value, *further in self._samples():
            families[name].add_metric(labels, value)
            families[name].samples[-1].labels.update(*further)
        yield from families.values()
        buckets, total = self._lateness()
        text = "How far events were behind their partition's clock."
        yield HistogramMetricFamily("edgetide_event_lateness_seconds", text, buckets=buckets, sum_value=total)
