"""The main loop of `edgetide run -`, which reads standard input."""

import sys
import time
from collections import Counter

from edgetide.connectors.events.rows import SKIPPED, Problem
from edgetide.connectors.files.pipe import Pipe
from edgetide.core.errors import UsageError
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.local_loop import TICK_SECONDS, LocalLoop
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.settings import seconds_in

QUIET_SECONDS, CURRENT_SECONDS = 2, 60  # input that pauses so long, or is so near the wall clock, has caught up


class PipeLoop(LocalLoop):
    _events = _rejected = 0
    _has_ended = False

    def run(self) -> int:
        status = super().run()
        if self._has_ended and self._rejected > self._events:
            raise UsageError("standard input: most rows were bad. The `rejected` lines above say why")
        return status

    def _follow(self) -> bool:
        pipe = Pipe(sys.stdin.fileno(), self._settings, self._settings.zone)
        network, idle_timer = self._monitored.network, IdleTimer([0], seconds_in(self._settings.idle))
        self._status.activity = "ready"
        heard_at = time.monotonic()
        for read in pipe.reads(TICK_SECONDS):
            self._status.turn()
            self._count(len(read.events), read.problems)
            if len(read.events):
                idle_timer.heard(0)
                self._monitored.note_rows(read.rows)
                self._handle(network.feed_and_advance(read.events))
                heard_at = time.monotonic()
            elif not read.problems and not read.is_last and (step := idle_timer.passed(TICK_SECONDS, [0])):
                self._handle(network.advance((), step), is_idle=True)
            self._has_ended = read.is_last
            if self._has_ended or self._stop.is_set():
                break
            self._attend(is_caught_up=time.monotonic() - heard_at >= QUIET_SECONDS or self._is_current())
        if self._has_ended and self._store is None:
            self._handle(network.finish())
        elif waiting := network.open_windows:
            log("windows_left_open", count=waiting, saved=self._store is not None)
        return self._has_ended

    def _is_current(self) -> bool:
        """Return whether the stream has reached the present, which a busy one does without ever pausing."""
        network = self._monitored.network
        return time.time() - network.event_time < network.settings.grace_seconds + CURRENT_SECONDS

    def _count(self, events: int, problems: list[Problem]) -> None:
        """Add one read's events and its skipped and rejected rows to the metrics, and log the rejections."""
        self._status.counters.add("events_total", events)
        self._events += events
        first_lines = {reason: line for line, reason in sorted(problems, reverse=True)}
        for reason, count in Counter(reason for _, reason in problems).items():
            if reason == SKIPPED:
                self._status.counters.add("events_skipped_total", count)
            else:
                self._rejected += count
                self._status.left_out(reason, count, line=first_lines[reason])
