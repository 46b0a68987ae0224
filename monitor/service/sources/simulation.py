"""The source of `edgetide demo --live`, which gives each simulated window once the wall clock has reached it."""

import time
from collections.abc import Iterator

from edgetide.core.graph.events import Events
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed, Source
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.service import Service


class SimulatedSource(Source):
    def __init__(self, windows: Iterator[Events], held: HeldShard, service: Service) -> None:
        """`windows` has the events of each window in time order. Those that are dated in the past come at once."""
        self._held, self._service = held, service
        self._monitored = held.shard.watch(service.settings.output.network)
        self._windows = filter(len, windows)
        self._next = next(self._windows, None)

    def read(self) -> Iterator[Closed]:
        self._service.health.report("ready")
        self.has_ended = self._next is None
        self.is_caught_up = self._next is None or self._next.time[0] > time.time()
        if self._next is None or self.is_caught_up:
            self._service.stop.wait(TICK_SECONDS / 4)
            return
        self._service.telemetry.count("events_total", len(self._next))
        yield Closed(self._held, self._monitored, self._monitored.network.feed_ordered(self._next))
        self._next = next(self._windows, None)
