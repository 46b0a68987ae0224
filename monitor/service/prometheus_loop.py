"""The main loop of `edgetide run --prometheus`.

A window is read whole or not at all, so the state needs no offset: the reading goes on at the first window that has not
been judged. While the server does not answer, no window closes.
"""

import contextlib
import queue
import threading
import time

from edgetide.connectors.counters.reader import CounterReader, Reading
from edgetide.connectors.counters.server import Refused, Unanswered
from edgetide.connectors.durations import Duration
from edgetide.core.errors import UsageError
from edgetide.monitor.service.local_loop import TICK_SECONDS, LocalLoop
from edgetide.monitor.service.logs import complain

LEAST_PAUSE, MOST_PAUSE = 0.5, 15.0  # seconds between two queries at the present
WORK = "prometheus"  # as the watchdog knows it


class PrometheusLoop(LocalLoop):
    def _follow(self) -> bool:
        network, status = self._monitored.network, self._status
        calendar, unjudged = network.calendar, network.drop_open_windows()  # a replay leaves one partly filled
        since = time.time() - Duration.parse(self._settings.since).seconds
        reader = CounterReader(self._settings, calendar, since if unjudged is None else calendar.start(unjudged))
        readings: queue.Queue[Reading | Exception] = queue.Queue(1)
        threading.Thread(target=self._read, args=(reader, readings), daemon=True).start()
        status.activity = "catching_up"
        while not self._stop.is_set():
            status.turn()
            self._attend(is_caught_up=status.activity == "ready")
            with contextlib.suppress(queue.Empty):
                if isinstance(reading := readings.get(timeout=TICK_SECONDS), Exception):
                    raise reading
                self._judge(reading)
        return False

    def _judge(self, reading: Reading) -> None:
        """Judge one window at a time, so that a stop or a page need not wait for all of a long reading."""
        network, events = self._monitored.network, reading.events
        calendar = network.calendar
        self._status.counters.add("events_total", events.total)
        while len(events) and not self._stop.is_set():
            before = calendar.index(events.time[0]) + 1
            rows = int(events.time.searchsorted(calendar.start(before)))
            self._handle(network.feed_windows(events[:rows], before))
            events = events[rows:]
        if not self._stop.is_set():
            self._handle(network.feed_windows(events, reading.before), is_idle=reading.is_current)
            self._status.activity = "ready" if reading.is_current else "catching_up"

    def _read(self, reader: CounterReader, readings: "queue.Queue[Reading | Exception]") -> None:
        """Query the server on this thread, since an answer can take minutes."""
        settings, watchdog, has_answered, pause = self._settings, self._status.watchdog, False, 0.0
        while not self._stop.wait(pause):
            watchdog.waits(WORK)
            try:
                reading = reader.follow(time.time(), self._reloader.settings.grace_seconds)
            except Unanswered as trouble:
                if isinstance(trouble, Refused) and not has_answered:
                    return readings.put(UsageError(f"Prometheus: {trouble}"))
                complain("prometheus_trouble", why=str(trouble), effect="no window closes until it answers")
                watchdog.note_trouble(f"Prometheus is not usable, as {trouble}")
                pause = min(max(2 * pause, LEAST_PAUSE), 5.0)
                continue
            except Exception as error:  # handed to the thread that can report it
                return readings.put(error)
            watchdog.done(WORK)
            if reading.is_current:
                self._warn_of_absent(reader)
            readings.put(reading)
            usual = min(max(min(reader.tracker.interval, settings.length.seconds), LEAST_PAUSE), MOST_PAUSE)
            has_answered, pause = True, usual * reading.is_current
        return None

    def _warn_of_absent(self, reader: CounterReader) -> None:
        settings = self._settings
        if not reader.has_series:
            complain("no_series", query=settings.query, fix="check the name with edgetide inspect --prometheus URL")
        elif settings.weight_query and not reader.has_weights:
            complain("no_series", query=settings.weight_query, fix="check the name, or pass --weight-query ''")
