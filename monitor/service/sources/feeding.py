"""Feeds the reads of a pipe or a folder to one network, and lets time pass while they are empty."""

import time
from collections import Counter
from collections.abc import Iterator

from edgetide.connectors.events.rows import SKIPPED
from edgetide.connectors.files.pipe import Read
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import seconds_in

# The monitor has caught up if its input pauses for QUIET_SECONDS, or is within CURRENT_SECONDS of the wall clock.
QUIET_SECONDS, CURRENT_SECONDS = 2, 60


class Feeder:
    def __init__(self, held: HeldShard, service: Service) -> None:
        settings, self._held, self._service = service.settings, held, service
        self.monitored = held.shard.watch(settings.output.network)
        self._idle_timer, self._heard_at = IdleTimer([0], seconds_in(settings.stream.idle)), service.clock()
        self._read_at = service.clock()
        self.events, self.rejected, self._is_durable = 0, 0, settings.stream.state is not None
        self.is_caught_up = False

    def feed(self, read: Read) -> Iterator[Closed]:
        """Yield the windows that a read closes. An empty read stands for a tick in which the source had nothing."""
        monitored, network = self.monitored, self.monitored.network
        self._count(read)
        began = self._service.clock()
        if has_rows := bool(len(read.events) or read.rejections):
            monitored.note_rows(read.rows, read.options)
            yield Closed(self._held, monitored, network.feed_and_advance(read.events, read.rejections))
        if has_rows and network.is_heard:
            self._idle_timer.heard(0)
            self._heard_at = self._service.clock()
        elif not read.is_last and (has_rows or not read.problems):  # rows that are all lost move no clock
            waited = began - self._read_at if has_rows else TICK_SECONDS
            if step := self._idle_timer.passed(min(waited, TICK_SECONDS), [0]):
                yield Closed(self._held, monitored, network.advance((), step), is_idle=True)
        self._read_at, is_quiet = began, self._service.clock() - self._heard_at >= QUIET_SECONDS
        if read.is_last or is_quiet or network.delay:
            network.check_zone()
        if read.is_last:
            yield Closed(self._held, monitored, network.report_losses() if self._is_durable else network.finish())
        is_current = time.time() - network.delay - network.event_time < network.grace + CURRENT_SECONDS
        self.is_caught_up = read.is_last or is_current or is_quiet

    def close(self) -> None:
        if waiting := self.monitored.network.open_windows:
            log("windows_left_open", count=waiting, saved=self._is_durable)

    def _count(self, read: Read) -> None:
        """Add one read's events and its skipped and rejected rows to the metrics, and log the rejections."""
        telemetry, events, problems = self._service.telemetry, len(read.events), read.problems
        place = {"file": read.file} if read.file else {}
        telemetry.count("events_total", events)
        self.events += events
        first_lines = {reason: line for line, reason in sorted(problems, reverse=True)}
        for reason, count in Counter(reason for _, reason in problems).items():
            if reason == SKIPPED:
                telemetry.count("events_skipped_total", count)
            else:
                self.rejected += count
                telemetry.left_out(reason, count, line=first_lines[reason], **place)
