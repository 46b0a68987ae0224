"""The source of `edgetide run --prometheus`.

A window is read whole or not at all, so the state needs no offset: the reading goes on at the first window that has not
been judged. While the server does not answer, or gets no samples, no window closes.
"""

import math
import queue
import threading
import time
from collections.abc import Iterator

from edgetide.connectors.prometheus.history import History
from edgetide.connectors.prometheus.increases import LOOKBACK, OVERDUE
from edgetide.connectors.prometheus.reader import CounterReader, Reading
from edgetide.connectors.prometheus.server import Refused, Unanswered
from edgetide.core.errors import UsageError
from edgetide.monitor.offline.advice import Advice
from edgetide.monitor.offline.advice.counters import advise_on_counters
from edgetide.monitor.service.advising import take_advice
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed, Source
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import seconds_in

LEAST_PAUSE, MOST_PAUSE = 0.5, 15.0  # seconds between two queries at the present, or after a failure
WORK = "prometheus"  # the watchdog's name for this source's work


class PrometheusSource(Source):
    def __init__(self, held: HeldShard, service: Service) -> None:
        settings, self._held, self._service = service.settings, held, service
        self._monitored = held.shard.watch(settings.output.network)
        self._readings: queue.Queue[Reading | Advice | Exception | None] = queue.Queue(1)
        self._reading: Reading | None = None  # what is left of the one that is being judged
        service.health.report("catching_up")
        self._start()

    def read(self) -> Iterator[Closed]:
        """Feed one window at a time, so that a stop or a page need not wait for all of a long reading."""
        if (reading := self._reading or self._next_reading()) is None:
            return
        network, events = self._monitored.network, reading.events
        if len(events):
            before = network.calendar.index(events.time[0]) + 1
            rows = int(events.time.searchsorted(network.calendar.start(before)))
            self._reading = reading._replace(events=events[rows:])
            yield Closed(self._held, self._monitored, network.feed_windows(events[:rows], before))
        else:
            self._reading, self.is_caught_up = None, reading.is_current
            yield Closed(self._held, self._monitored, network.feed_windows(events, reading.before), reading.is_current)
            self._service.health.report("ready" if reading.is_current else "catching_up")

    def _start(self) -> None:
        """Ask the server on another thread, since an answer can take minutes: first for advice, and then for events."""
        settings, network = self._held.settings, self._monitored.network
        if self._held.awaits_advice:
            return threading.Thread(target=self._advise, daemon=True).start()
        if not settings.source.query:
            raise UsageError("pass --preset or --query, as this state was made with them")
        unjudged = network.drop_open_windows()  # a replay leaves one partly filled
        start = (
            time.time() - seconds_in(settings.source.since) if unjudged is None else network.calendar.start(unjudged)
        )
        counts_late = settings.detection.late == "count"
        self._reader = CounterReader(settings.source, network.calendar, start, counts_late=counts_late)
        return threading.Thread(target=self._query, daemon=True).start()

    def _advise(self) -> None:
        """Get advice from the history. If that fails and the user named a counter, read that counter without advice."""
        options, watchdog = self._held.settings.source, self._service.health.watchdog
        watchdog.waits(WORK)
        try:
            history = History(options, patience=math.inf)
            self._readings.put(advise_on_counters(history, options, self._held.settings.detection, is_live=True))
        except Exception as error:  # handed to the thread that can report it
            self._readings.put(None if options.query and isinstance(error, UsageError) else error)

    def _next_reading(self) -> Reading | None:
        try:
            reading = self._readings.get(timeout=TICK_SECONDS)
        except queue.Empty:
            return None
        if isinstance(reading, Exception):
            raise reading
        if not isinstance(reading, Reading):
            take_advice([self._held], reading)
            self._start()
            return None
        self._service.telemetry.count("events_total", reading.events.total)
        if reading.late:
            is_counted = self._held.settings.detection.late == "count"
            self._service.telemetry.count(
                "events_counted_late_total" if is_counted else "events_late_total", reading.late
            )
            complain("late_samples", count=reading.late, fix="check the scrapes and remote write, or raise --grace")
        return reading

    def _query(self) -> None:
        service, watchdog, has_answered, pause = self._service, self._service.health.watchdog, False, 0.0
        detection = self._held.settings.detection
        grace = 0.0 if detection.grace is None else detection.grace_seconds  # each series is awaited in any case
        while not service.stop.wait(pause):
            watchdog.waits(WORK)
            try:
                reading = self._reader.follow(time.time(), grace)
            except Unanswered as trouble:
                if isinstance(trouble, Refused) and not has_answered:
                    return self._readings.put(UsageError(f"Prometheus: {trouble}"))
                self._note_trouble(str(trouble))
                pause = min(max(2 * pause, LEAST_PAUSE), MOST_PAUSE)
                continue
            except Exception as error:  # handed to the thread that can report it
                return self._readings.put(error)
            tracker = self._reader.tracker
            silence = time.time() - tracker.newest
            if reading.is_current and self._reader.has_series and silence > LOOKBACK + OVERDUE * tracker.interval:
                self._note_trouble(f"its newest sample is {silence:.0f} s old")
            else:
                watchdog.done(WORK)
            if reading.is_current:
                self._warn_of_absent_series()
            self._readings.put(reading)
            usual = min(tracker.interval, detection.length.seconds)
            has_answered, pause = True, min(max(usual, LEAST_PAUSE), MOST_PAUSE) * reading.is_current
        return None

    def _note_trouble(self, why: str) -> None:
        complain("prometheus_trouble", why=why, effect="no window closes until its samples can be read")
        self._service.health.watchdog.note_trouble(f"Prometheus is not usable, as {why}")

    def _warn_of_absent_series(self) -> None:
        options = self._held.settings.source
        if not self._reader.has_series:
            complain("no_series", query=options.query, fix="check the name with edgetide inspect --prometheus URL")
        elif options.weight_query and not self._reader.has_weights:
            complain("no_series", query=options.weight_query, fix="check the name, or pass --weight-query ''")
