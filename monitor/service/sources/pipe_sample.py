"""The first lines of standard input, from which a new monitor takes its advice.

A pipe cannot be read again, so the lines are saved with the state until they have been fed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.pipe import Blocks, rows_in
from edgetide.connectors.files.reader import read_rows
from edgetide.connectors.text.layout import HEAD_LINES
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.service.advising import ENOUGH_ROWS, Sampler, take_advice
from edgetide.monitor.service.contracts import TICK_SECONDS
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain
from edgetide.monitor.service.service import Service

CHUNK_BYTES = 2**20  # a chunk of this size no longer changes, so it is saved only once
PAUSE_SECONDS = 1  # without input, after which a backlog has ended


class PipeSample:
    def __init__(self, blocks: Blocks, held: HeldShard, service: Service) -> None:
        self._blocks, self._held, self._clock = blocks, held, service.clock
        self._sampler, self._heard_at = Sampler(held.settings, service), service.clock()
        self.refusal: UsageError | None = None  # why the input is of no use
        blocks.skip_repeats(self._text())
        self._sampler.add(rows=self._text().count(b"\n"), size=len(self._text()))

    def collect(self) -> None:
        """Take what has arrived. Once that is enough, give the shard its advice."""
        if block := self._blocks.take(TICK_SECONDS):
            chunks = self._held.shard.progress.sample
            last = chunks.pop().tobytes() if chunks and len(chunks[-1]) < CHUNK_BYTES else b""
            chunks.append(np.frombuffer(last + block, np.uint8))
            self._held.note_progress()
            self._sampler.add(rows=block.count(b"\n"), size=len(block))
            self._heard_at = self._clock()
        settings, is_paused = self._held.settings, self._clock() - self._heard_at >= PAUSE_SECONDS
        is_too_short = self._sampler.rows < ENOUGH_ROWS and "window" not in settings.given
        has_ended = self._blocks.ended and not (is_too_short and settings.stream.state)  # the next run adds to it
        try:
            if advice := self._sampler.advice(self._read, is_paused or self._blocks.ended, has_ended):
                take_advice([self._held], advice)
        except UsageError as error:
            if self._blocks.ended or self._sampler.rows >= HEAD_LINES:
                self.refusal = error if self._sampler.rows > 1 else None  # a header alone is an empty input
                self._held.shard.progress.sample = []
                self._held.note_progress()
            elif self._sampler.rows > 1:
                complain("no_event_yet", why=str(error))

    def hand_back(self) -> None:
        """Move the sampled lines from the state back into the pipe. They must be fed before the next commit."""
        self._blocks.put_back(self._text())
        self._held.shard.progress.sample = []

    def _text(self) -> bytes:
        return b"".join(each.tobytes() for each in self._held.shard.progress.sample)

    def _read(self, options: InputOptions, summary: ReadSummary) -> Iterator[Events]:
        parse, zone = partial(rows_in, self._text()), self._held.settings.detection.zone
        return read_rows(parse, options, zone, summary, name="standard input")
