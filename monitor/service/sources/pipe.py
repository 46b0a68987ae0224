"""The source of `edgetide run -`, which reads standard input."""

import time
from collections import Counter
from collections.abc import Iterator

from edgetide.connectors.events.rows import SKIPPED, Problem
from edgetide.connectors.files.pipe import Blocks, Pipe, Read
from edgetide.core.errors import UsageError
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed, Source
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.idle import IdleTimer
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import seconds_in
from edgetide.monitor.service.sources.pipe_sample import PipeSample

QUIET_SECONDS, CURRENT_SECONDS = 2, 60  # input that pauses so long, or is so near the wall clock, has caught up


class PipeSource(Source):
    def __init__(self, descriptor: int, held: HeldShard, service: Service) -> None:
        settings, self._held, self._service = service.settings, held, service
        self._monitored = held.shard.watch(settings.output.network)
        self._monitored.network.expect_repeats()
        self._blocks = Blocks(descriptor, settings.source.encoding)
        self._sample = PipeSample(self._blocks, held, service)
        self._reads: Iterator[Read] | None = None  # until the settings are known
        self._idle_timer, self._heard_at = IdleTimer([0], seconds_in(settings.stream.idle)), service.clock()
        self._read_at = service.clock()
        self._events, self._rejected, self._is_durable = 0, 0, settings.stream.state is not None

    def read(self) -> Iterator[Closed]:
        self._service.health.report("ready")
        if self._held.awaits_advice:
            self._sample.collect()
            self.has_ended = self._held.awaits_advice and (self._blocks.ended or self._sample.refusal is not None)
            return
        if self._reads is None:
            self._sample.hand_back()
            settings = self._held.settings
            self._reads = Pipe(self._blocks, settings.source, settings.detection.zone).reads(TICK_SECONDS)
        read, monitored, network = next(self._reads), self._monitored, self._monitored.network
        self._count(len(read.events), read.problems)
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
        self.has_ended = read.is_last
        self.is_caught_up = read.is_last or is_current or is_quiet

    def close(self) -> None:
        if self._sample.refusal:
            raise self._sample.refusal
        if waiting := self._monitored.network.open_windows:
            log("windows_left_open", count=waiting, saved=self._is_durable)
        if self.has_ended and self._rejected > self._events:
            raise UsageError("standard input: most rows were bad. The `rejected` lines above say why")

    def _count(self, events: int, problems: list[Problem]) -> None:
        """Add one read's events and its skipped and rejected rows to the metrics, and log the rejections."""
        telemetry = self._service.telemetry
        telemetry.count("events_total", events)
        self._events += events
        first_lines = {reason: line for line, reason in sorted(problems, reverse=True)}
        for reason, count in Counter(reason for _, reason in problems).items():
            if reason == SKIPPED:
                telemetry.count("events_skipped_total", count)
            else:
                self._rejected += count
                telemetry.left_out(reason, count, line=first_lines[reason])
