"""Reads one file of a log from a saved position, while the file may grow, be cut short or be half written."""

import codecs
import contextlib
import io
import math
import os
import time
import zlib
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from edgetide.connectors.durations import HOUR
from edgetide.connectors.events.conversion import Converted, to_events
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, Problem, Rows
from edgetide.connectors.files.pipe import Read
from edgetide.connectors.files.positions import Position
from edgetide.connectors.text.compression import decompressed
from edgetide.connectors.text.decoder import Decoder, Parser
from edgetide.connectors.text.delimited import Delimited
from edgetide.connectors.text.encodings import as_utf8
from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.events import Events

CHECKED_BYTES = 64  # this many bytes before a position are checksummed, to notice that a file was rewritten
SETTLED_SECONDS = HOUR  # a file that has not changed for so long is no longer being written
SMOOTHED = 9  # logs are merged by the running median of this many events' times


def is_settled(status: os.stat_result) -> bool:
    return time.time() - status.st_mtime > SETTLED_SECONDS


class Text(contextlib.ExitStack):
    """The uncompressed bytes of an open file. The head is read at once, and stays the same whatever happens later."""

    def __init__(self, path: str, head_bytes: int) -> None:
        super().__init__()
        self.path, self._descriptor = path, os.open(path, os.O_RDONLY)
        self.callback(os.close, self._descriptor)
        self.status = os.fstat(self._descriptor)
        self.damage: str | None = None  # why the content stops early
        self._stream: io.BufferedReader | None = None
        self.offset, self.has_ended = 0, False
        start = os.pread(self._descriptor, head_bytes, 0)
        self._head = self._inflate(head_bytes)
        self.has_more = len(self._head) == head_bytes
        self.start = self._head[:CHECKED_BYTES]
        self.is_plain = self._head.startswith(start)

    @property
    def head(self) -> bytes:
        """The whole lines among the first bytes."""
        head = self._head + b"\n" * (not self.has_more and self.is_finished and not self._head.endswith(b"\n"))
        return head[: head.rfind(b"\n") + 1]

    @property
    def is_finished(self) -> bool:
        """Whether nothing will be added, so that a last line without a line end is whole."""
        return not self.damage and (not self.is_plain or is_settled(self.status))

    def read(self, size: int) -> bytes:
        if self.is_plain:
            data = os.pread(self._descriptor, size, self.offset)
        else:
            data = self._head[self.offset : self.offset + size]
            data += self._inflate(size - len(data)) if self.has_more else b""
        self.offset, self.has_ended = self.offset + len(data), len(data) < size
        return data

    def approach(self, offset: int) -> bool:
        """Move towards an offset, and return whether it has been reached. Compressed text takes several steps."""
        if self.is_plain:
            self.offset = offset
        elif self.offset < offset:
            self.read(min(offset - self.offset, 4 * BLOCK_BYTES))
        return self.offset >= offset

    def still_has(self, last: bytes, offset: int) -> bool:
        """Return whether these bytes still come before an offset, which they do not after a truncation."""
        return not self.is_plain or os.pread(self._descriptor, len(last), offset - len(last)) == last

    def _inflate(self, size: int) -> bytes:
        data = bytearray()
        try:
            if self._stream is None:  # the file is opened without its name, which xopen would trust
                file = self.enter_context(io.BufferedReader(io.FileIO(self._descriptor, closefd=False)))
                self._stream = self.enter_context(decompressed(file))
            while len(data) < size and (chunk := self._stream.read1(size - len(data))):
                data += chunk
        except Exception as error:  # each decompressor has errors of its own
            self.damage = str(error)
        return bytes(data)


@dataclass
class Parsing:
    """How the lines of one log become events."""

    parser: Parser
    options: InputOptions  # with the notation that the first lines have shown
    zone: tzinfo
    header: bytes  # the lines that name the columns, in UTF-8
    preamble: int  # the lines of the log itself that come before its first row
    rows: list[Rows]  # the first ones

    @classmethod
    def of(cls, head: bytes, header: bytes, options: InputOptions, zone: tzinfo) -> "Parsing":
        """Choose the parser by a log's first lines, under a header from elsewhere if any. Raises UsageError."""
        decoder, text = Decoder(options), header + as_lines(head, options)
        decoder.start(text)
        if not (rows := [each for each in decoder.parse(text, problems=[]) if len(each.lines)]):
            decoder.check()
        preamble = decoder.parser.preamble
        named = b"".join(line + b"\n" for line in text.split(b"\n", preamble)[:preamble])
        return cls(decoder.parser, options, zone, named, 0 if header else preamble, rows)

    @property
    def lacks_header(self) -> bool:
        return isinstance(self.parser, Delimited) and not self.header


def as_lines(block: bytes, options: InputOptions) -> bytes:
    """Return whole lines as the parsers take them. Their number stays the same."""
    text = b"".join(as_utf8(iter([block]), options.encoding)).removeprefix(codecs.BOM_UTF8)
    return text.replace(b"\r\n", b"\n") if b"\r" in text else text


def typical_times(found: Converted) -> Floats:
    """Return a smoothed time for each event, by which several logs are merged.

    It is a running median, so it ignores a stray time, and it never decreases. Events from one line get the same time.
    """
    if not len(times := found.events.time):
        return times
    spans = np.lib.stride_tricks.sliding_window_view(np.pad(times, SMOOTHED // 2, "reflect"), SMOOTHED)
    medians: Floats = np.maximum.accumulate(np.sort(spans)[:, SMOOTHED // 2])
    return medians[np.searchsorted(found.lines, found.lines)]


class LogFile:
    """Holds one parsed block of a file. The position moves only past the rows that have been taken from it."""

    def __init__(self, text: Text, position: Position, parsing: Parsing) -> None:
        self.text, self.position, self.parsing = text, position, parsing
        self.is_rewritten = False  # the bytes before the position are not those that were read
        self.is_cut = False  # the file was truncated while it was open
        self.times: Floats = np.empty(0)  # the typical times of the events that have not been taken
        self._before: bytes | None = None  # the bytes before the block; None until the position has been reached
        self._block = self._rest = b""  # the lines that have not been taken, and the unfinished one after them
        self._found, self._rows = Converted(Events.join([]), np.empty(0, np.int64)), list[Rows]()
        self._problems: list[Problem] = []
        self._has_new_header = False

    @property
    def has_rows(self) -> bool:
        return bool(self._block)

    @property
    def last_time(self) -> float:
        return float(self.times[-1]) if len(self.times) else -math.inf

    def load(self, size: int) -> bytes:
        """Parse the next lines, and return them. There may be none yet, even though the text has not ended."""
        text, position = self.text, self.position
        if self._before is None and not self._reach_position():
            return b""
        offset, data = text.offset, self._rest + text.read(size)
        if not text.still_has(((self._before or b"") + self._rest)[-CHECKED_BYTES:], offset):
            self.is_cut = text.has_ended = True
            return b""
        is_whole = (text.has_ended and text.is_finished) or len(data) - data.rfind(b"\n") > MAX_LINE_BYTES + 1
        cut = len(data) if is_whole else data.rfind(b"\n") + 1
        self._block, self._rest, self._problems = data[:cut], data[cut:], []
        if not cut:
            self._note_end()
            return b""
        parsing, skipped = self.parsing, max(0, self.parsing.preamble - position.lines)
        lines = as_lines(self._block + b"\n" * (not self._block.endswith(b"\n")), parsing.options)
        lines, parser = lines.split(b"\n", skipped)[-1], parsing.parser
        layout = parser.head if isinstance(parser, Delimited) else None
        self._rows = parser.parse(lines, position.lines + skipped + 1, self._problems) if lines else []
        if isinstance(parser, Delimited) and parser.head != layout:
            parsing.header, self._has_new_header = parser.head + b"\n", True
        found = to_events(self._rows, parsing.options, parsing.zone, self._problems)
        is_new = found.events.time > position.floor
        self._found = Converted(found.events[is_new], found.lines[is_new])
        self.times = typical_times(self._found)
        return lines

    def take(self, until: float) -> tuple[Read, Floats]:
        """Return the rows up to a typical time, with those times, and move the position past them."""
        position, found, count = self.position, self._found, int(self.times.searchsorted(until, "right"))
        ends = np.flatnonzero(np.frombuffer(self._block, np.uint8) == 10) + 1
        is_all = count == len(self.times)
        lines = len(ends) if is_all else int(found.lines[count]) - 1 - position.lines
        cut = len(self._block) if is_all else int(ends[lines - 1]) if lines else 0
        self._before = ((self._before or b"") + self._block[max(0, cut - CHECKED_BYTES) : cut])[-CHECKED_BYTES:]
        position.offset, position.lines = position.offset + cut, position.lines + lines
        position.check, self._block = zlib.crc32(self._before), self._block[cut:]
        taken, times = Converted(found.events[:count], found.lines[:count]), self.times[:count]
        self._found, self.times = Converted(found.events[count:], found.lines[count:]), self.times[count:]
        problems = [each for each in self._problems if is_all or each[0] <= position.lines]
        self._problems = [] if is_all else [each for each in self._problems if each[0] > position.lines]
        if count:
            recent = taken.events.time
            position.newest = float(recent.max(initial=position.newest, where=recent <= time.time()))
            position.reached = float(times[-1])
        if is_all:
            position.header = self.parsing.header if self._has_new_header else position.header
            self._note_end()
        rejections, options = taken.rejections(problems), self.parsing.options
        return Read(taken.events, problems, rejections, options, self._rows, is_last=False, file=self.text.path), times

    def _reach_position(self) -> bool:
        text, offset = self.text, self.position.offset
        if (
            not text.approach(start := max(0, offset - CHECKED_BYTES))
            or len(before := text.read(offset - start)) < offset - start
        ):
            self._note_end()
        elif zlib.crc32(before) != self.position.check:
            self.is_rewritten = text.has_ended = True
        else:
            self._before = before
        return self._before is not None

    def _note_end(self) -> None:
        if self.text.has_ended and not (self._rest or self.text.damage):
            self.position.sizes = [*self.position.sizes[-2:], self.text.status.st_size]
