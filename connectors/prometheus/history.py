"""Reads a Prometheus once, up to now, and finds which presets it has the counters of."""

import difflib
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from edgetide.connectors.durations import Duration
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.prometheus.labels import check_labels, lacking
from edgetide.connectors.prometheus.options import SELECTOR, CounterOptions
from edgetide.connectors.prometheus.presets import PRESETS, Name
from edgetide.connectors.prometheus.reader import CounterReader
from edgetide.connectors.prometheus.server import Refused, Server, Unanswered
from edgetide.connectors.prometheus.sums import Windows
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.events import Events

T = TypeVar("T")
PATIENCE = 60.0  # seconds without an answer, after which every command but `run` gives up


class History:
    """Reads the period of --since, which ends at the moment when this object is created."""

    def __init__(self, options: CounterOptions, patience: float = PATIENCE) -> None:
        self._server, self.end, self._patience = Server(options), time.time(), patience
        self.start = self.end - Duration.parse(options.since).seconds
        self._since = options.since

    def events(
        self, options: CounterOptions, windows: Windows, summary: ReadSummary, is_spread: bool = True
    ) -> Iterator[Events]:
        """Yield the events in time order. Raises UsageError if the settings find none."""
        self.check(options)
        reader, is_done = CounterReader(options, windows, self.start, is_spread), False
        while not is_done:
            events, _, is_done, _ = self._patiently(lambda: reader.history(self.end))
            summary.count(events)
            yield events
        summary.skipped, summary.is_traffic = reader.skipped, True
        asked = {"query": options.query, "src": options.src, "dst": options.dst}
        titles = (preset.title for preset in PRESETS.values() if asked.items() <= preset.settings.items())
        layout = next(titles, f"{options.query}, src = {options.src}, dst = {options.dst}")
        summary.layouts[f"Prometheus ({layout})"] = None
        if not summary.events:
            raise UsageError(f"{options.query} has not risen in the last {self._since}. Pass a longer --since")
        if options.weight_query and not reader.has_weights:
            raise UsageError(f"{options.weight_query} has no series, so nothing has a weight. Pass --weight-query ''")

    def check(self, options: CounterOptions) -> None:
        if not options.query:
            found = [f"--preset {name}" for name in self.presets()]
            raise UsageError(f"pass --query COUNTER --src LABEL --dst LABEL{''.join(f', or {each}' for each in found)}")
        if not (series := self._series(options.query)):
            name = (SELECTOR.fullmatch(options.query) or {"name": ""})["name"] or ""
            names = self._patiently(lambda: self._server.metric_names(self.start, self.end))
            alike = ", ".join(difflib.get_close_matches(name, names, n=5, cutoff=0.5))
            fix = "Check its labels" if name in names else f"Similar names are {alike}" if alike else "Check its name"
            raise UsageError(f"{self._server.url} has no series of {options.query} in the last {self._since}. {fix}")
        check_labels(options, series)

    def scrapes(self, options: CounterOptions, windows: Windows) -> tuple[float, float]:
        """Return the seconds between two scrapes, and the time of the first in the period."""
        reader = CounterReader(options, windows, self.start)
        while not (self._patiently(lambda: reader.history(self.end)).is_current or reader.tracker.has_interval):
            pass
        return reader.tracker.interval, min(max(reader.tracker.first, self.start), self.end)

    def presets(self) -> dict[Name, dict[str, str]]:
        """Return the presets whose counters and ends the server has, each with the settings that it can serve."""
        found: dict[Name, dict[str, str]] = {}
        for name, preset in PRESETS.items():
            if any(preset == PRESETS[other] for other in found):
                continue
            settings, labels = preset.settings, {key for each in self._series(preset.settings["query"]) for key in each}
            absent = lacking(CounterOptions(preset=name), labels)
            if not {"src", "dst"} & set(absent):
                if "weight_query" in settings and not self._series(settings["weight_query"]):
                    absent += ["weight_query", "unit"]
                found[name] = {key: value for key, value in settings.items() if key not in absent}
        return found

    def _series(self, query: str) -> list[dict[str, str]]:
        return self._patiently(lambda: self._server.series(query, self.start, self.end))

    def _patiently(self, ask: Callable[[], T]) -> T:
        began, wait = time.monotonic(), 0.25
        while True:
            try:
                return ask()
            except Unanswered as trouble:
                told = f"Prometheus at {self._server.url}: {trouble}"
                if isinstance(trouble, Refused):
                    raise UsageError(told) from None
                if time.monotonic() - began > self._patience:
                    raise UsageError(f"{told}. Check the URL and the server, and try again") from None
                warnings.warn(f"{told}. Waiting for it", InputWarning, stacklevel=1)
            time.sleep(wait := min(2 * wait, 5))
