"""The source of `edgetide run -`, which reads standard input."""

from collections.abc import Iterator

from edgetide.connectors.files.pipe import Blocks, Pipe, Read
from edgetide.core.errors import UsageError
from edgetide.monitor.service.contracts import TICK_SECONDS, Closed, Source
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.sources.feeding import Feeder
from edgetide.monitor.service.sources.pipe_sample import PipeSample


class PipeSource(Source):
    def __init__(self, descriptor: int, held: HeldShard, service: Service) -> None:
        settings, self._held, self._service = service.settings, held, service
        self._feeder = Feeder(held, service)
        self._feeder.monitored.network.expect_repeats()
        self._blocks = Blocks(descriptor, settings.source.encoding)
        self._sample = PipeSample(self._blocks, held, service)
        self._reads: Iterator[Read] | None = None  # until the settings are known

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
        yield from self._feeder.feed(read := next(self._reads))
        self.has_ended, self.is_caught_up = read.is_last, self._feeder.is_caught_up

    def close(self) -> None:
        if self._sample.refusal:
            raise self._sample.refusal
        self._feeder.close()
        if self.has_ended and self._feeder.rejected > self._feeder.events:
            raise UsageError("standard input: most rows were bad. The `rejected` lines above say why")
