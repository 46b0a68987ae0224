"""Reads standard input as a live stream, on a thread, so that the monitor's loop keeps running while it is idle."""

import io
import queue
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from edgetide.connectors.events.conversion import to_events
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.lost_rows import Rejections
from edgetide.connectors.events.notation import with_notation
from edgetide.connectors.events.rows import Problem, Rows
from edgetide.connectors.text.compression import decompressed
from edgetide.connectors.text.decoder import SAMPLE_LINES, Decoder, text_blocks
from edgetide.connectors.text.layout import HEAD_LINES
from edgetide.connectors.text.lines import BLOCK_BYTES, count_lines
from edgetide.core.errors import InputWarning, UsageError
from edgetide.core.graph.events import Events
from edgetide.core.threads import ahead

LEAST_LINES = 5  # lines that are needed to choose a format other than JSON, so that a greeting cannot decide it
CHUNKS = 16  # the reads that may wait in the queue; together they hold one block at most


class Read(NamedTuple):
    events: Events
    problems: list[Problem]  # the lines that were bad
    rejections: Rejections  # where those stood among the events
    options: InputOptions  # with the notation that the first lines have shown
    rows: list[Rows]  # the parsed rows that the events were made from
    is_last: bool
    file: str = ""  # the file that has the bad lines, if they come from a folder


class Blocks:
    """The text of a pipe, as blocks of whole lines in UTF-8."""

    def __init__(self, descriptor: int, encoding: str | None) -> None:
        self.ended = False  # the pipe has ended, though a block that was put back may still be waiting
        self._queue: queue.Queue[bytes | Exception] = queue.Queue(CHUNKS)
        self._put_back, self.has_paused, self._repeats = b"", False, Counter[bytes]()
        source = io.BufferedReader(io.FileIO(descriptor, closefd=False), BLOCK_BYTES)
        threading.Thread(target=self._pump, args=(source, encoding), daemon=True).start()

    def take(self, timeout: float) -> bytes:
        """Return what has arrived, waiting up to `timeout` seconds for anything."""
        taken, self._put_back = [self._put_back] if self._put_back else [], b""
        while not self.ended and sum(map(len, taken)) < BLOCK_BYTES:
            try:
                block = self._queue.get(timeout=0 if taken else timeout)
            except queue.Empty:
                break
            if isinstance(block, Exception):
                raise UsageError(f"standard input cannot be read ({block}). Send whole, plain or compressed, text")
            self.ended = not block
            taken.append(self._without_repeats(block) if self._repeats else block)
        return b"".join(taken)

    def skip_repeats(self, text: bytes) -> None:
        """Skip the pipe's first lines if they repeat lines of `text`. The first new line ends the skipping."""
        self._repeats = Counter(text.splitlines(keepends=True))

    def put_back(self, block: bytes) -> None:
        """Return a block to the pipe, so that `take` gives it next.

        This also sets `has_paused`, so that the reader chooses the format from this block and does not wait for more
        lines.
        """
        self._put_back, self.has_paused = block + self._put_back, bool(block)

    def _without_repeats(self, block: bytes) -> bytes:
        lines = block.splitlines(keepends=True)
        for place, line in enumerate(lines):
            if not self._repeats[line]:
                self._repeats.clear()
                return b"".join(lines[place:])
            self._repeats[line] -= 1
        return b""

    def _pump(self, source: io.BufferedReader, encoding: str | None) -> None:
        try:
            chunks = iter(partial(decompressed(source).read1, BLOCK_BYTES // CHUNKS), b"")
            for block in text_blocks(chunks, encoding):
                self._queue.put(block)
            self._queue.put(b"")
        except Exception as error:  # handed to the thread that can report it
            self._queue.put(error)


def rows_in(text: bytes, options: InputOptions) -> Iterator[Rows]:
    """Yield the rows of a text that has been taken from a pipe. Raises UsageError if it is no table of events."""
    decoder = Decoder(options)
    decoder.start(text)
    yield from decoder.parse(text, problems=[])
    decoder.check()


class Pipe:
    def __init__(self, blocks: Blocks, options: InputOptions, zone: tzinfo) -> None:
        self._blocks, self._options, self._zone = blocks, options, zone
        self._decoder, self._has_started = Decoder(options), False
        self._head = b""  # the lines that are held back until they show the format
        self._lines, self._told = 0, set[str]()
        self.ended = self._has_notation = False

    def reads(self, timeout: float) -> Iterator[Read]:
        """Yield every read until the input ends, parsing each while the one before it is in use."""
        return ahead(iter(lambda: None if self.ended else self.read(timeout), None))

    def read(self, timeout: float) -> Read:
        """Return what has arrived, waiting up to `timeout` seconds for anything."""
        block, self.ended = self._blocks.take(timeout), self._blocks.ended
        if not self._has_started:
            block = self._start(block)
        problems: list[Problem] = []
        batches = self._decoder.parse(block, problems)
        if not self._has_notation and sum(len(rows.lines) for rows in batches) >= LEAST_LINES:
            self._options, self._has_notation = with_notation(self._options, self._zone, lambda: iter(batches)), True
        self._report(count_lines(block))
        found = to_events(batches, self._options, self._zone, problems)
        return Read(found.events, problems, found.rejections(problems), self._options, batches, self.ended)

    def _report(self, lines: int) -> None:
        """Warn once of each guess, and refuse records that have all lacked the weight or count that was asked for."""
        for note in set(self._decoder.parser.notes) - self._told:
            warnings.warn(f"standard input: {note}", InputWarning, stacklevel=1)
        self._told, self._lines = set(self._decoder.parser.notes), self._lines + lines
        if self.ended or (self._options.extras and self._lines >= SAMPLE_LINES):
            self._decoder.check()

    def _start(self, block: bytes) -> bytes:
        """Hold lines back until there are enough to show the format, or the sender pauses."""
        self._head += block
        enough = self.ended or self._head.count(b"\n") >= HEAD_LINES
        telling = self._head.lstrip().startswith(b"{") or self._head.count(b"\n") >= LEAST_LINES
        if not self._head.strip() or not (enough or (telling and (not block or self._blocks.has_paused))):
            return b""
        try:
            self._decoder.start(self._head)
        except UsageError as error:
            if enough:
                raise UsageError(f"standard input: {error}") from None
            return b""
        head, self._head, self._has_started = self._head, b"", True
        return head
