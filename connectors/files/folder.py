"""Follows the logs in a folder, and gives each of their rows once, with those of all logs merged by time.

A file that has changed is first *recognised* as a log with a position. It then *waits* until the reading reaches its
time, and is *open* until its end. The folder is listed again once nothing is left.
"""

import contextlib
import heapq
import math
import os
import re
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgetide.connectors.events.conversion import to_events
from edgetide.connectors.events.formats.zeek import ZEEK
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.lost_rows import Rejections
from edgetide.connectors.events.notation import with_notation
from edgetide.connectors.files.listing import CONN_LOG, Listing
from edgetide.connectors.files.log_file import SMOOTHED, LogFile, Parsing, Text, is_settled
from edgetide.connectors.files.pipe import Read
from edgetide.connectors.files.positions import MARKED_LINES, Position, Positions, marks_of
from edgetide.connectors.files.reader import PROSE
from edgetide.connectors.text.json_documents import is_document
from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.events import Events

# The bytes at the start of a file that are read to recognise it. If they hold no row, a whole block is read.
HEAD_BYTES = 2**15
MOST_OPEN = 256  # logs that cover the same time and are merged; further ones have to wait, and may come late
# Listing a large folder may take only this share of the time, but the pause between listings is at most this many
# seconds.
LISTING_SHARE, LONGEST_PAUSE = 0.02, 2.0
RETRY_SECONDS = 10  # before another attempt at a file that could not be opened, or a large one that was refused

Stamp = tuple[int, int, int, bool]  # a file's time of change, its size, its inode, and whether it has settled


class Waiting(NamedTuple):
    time: float
    is_compressed: bool  # of two files of one log, the plain one is read first
    path: str


class Folder:
    def __init__(
        self,
        listing: Listing,
        positions: Positions,
        options: InputOptions,
        zone: tzinfo,
        warn: Callable[[str, str], None],
        on_lines: Callable[[Position, bytes, bytes], None] = lambda *_: None,
    ) -> None:
        """`warn` gets a file's path and what is wrong with it. `on_lines` gets a log, its header and its next lines."""
        self._listing, self._positions, self._options, self._zone = listing, positions, options, zone
        self._warn, self._on_lines = warn, on_lines
        self._stamps: dict[str, Stamp] = {}  # by path, each file as it was when it was last examined
        self._logs: dict[str, Position] = {}  # by path
        self._named = {each.name: each for each in positions.logs.values()}
        self._parsings: dict[bytes, Parsing] = {}  # of the logs that were read last, by their marks
        self._changed: list[str] = []
        self._waiting: list[Waiting] = []  # a heap
        self._open: list[LogFile] = []
        self._list_at, self._retry_at = -math.inf, dict[str, float]()
        self._notation: InputOptions | None = None  # the time format and decimal mark of the last log that showed them
        self.refused: dict[str, str] = {}  # why files were left out, by path
        self.unreadable: dict[str, str] = {}  # likewise, for those that could not be opened

    @property
    def is_drained(self) -> bool:
        """Whether everything has been read that was in the folder when it was last listed."""
        return not (self._changed or self._waiting or self._open)

    @property
    def has_no_log(self) -> bool:
        return not self._logs

    def read(self, seconds: float) -> Read:
        """Return the next rows, or none if finding them takes more than about so many seconds.

        Raises OSError if the folder cannot be listed, and UsageError if a log needs a flag to be understood.
        """
        deadline = time.monotonic() + seconds
        if self.is_drained and time.monotonic() >= self._list_at:
            self._list()
        while self._prepare():
            if time.monotonic() > deadline:
                return _merged([], self._options)
        until = min((each.last_time for each in self._open), default=math.inf)
        taken = [each.take(until) for each in self._open if not len(each.times) or each.times[0] <= until]
        for each in [each for each in self._open if each.text.has_ended and not each.has_rows]:
            self._close(each)
        return _merged(taken, self._options)

    def close(self) -> None:
        for each in self._open:
            each.text.close()

    def _prepare(self) -> bool:
        """Do one step that is needed before it is known which rows come next. Return False if there is none."""
        if self._changed:
            self._try(self._recognise, self._changed.pop())
        elif empty := next((each for each in self._open if not each.has_rows), None):
            self._load(empty)
        elif path := self._next_due():
            self._try(self._start, path)
        else:
            return False
        return True

    def _list(self) -> None:
        began, stamps = time.monotonic(), dict[str, Stamp]()
        for path in self._listing.files():
            try:
                status = os.stat(path)  # noqa: PTH116
            except FileNotFoundError:
                continue
            stamps[path] = status.st_mtime_ns, status.st_size, status.st_ino, is_settled(status)
        for path in self._listing.closed.keys() - self.refused.keys():
            self.refused[path] = str(self._listing.closed[path].strerror)
            self._warn(path, f"this folder is left out, as it cannot be listed ({self.refused[path]})")
        for known in (self._stamps, self._logs, self._retry_at, self.refused, self.unreadable):
            for path in known.keys() - stamps.keys() - self._listing.closed.keys():
                del known[path]
        changed = (path for path, stamp in stamps.items() if stamp != self._stamps.get(path))
        due = {path: stamps[path] for path in changed if began >= self._retry_at.get(path, began)}
        if due and self._stamps and not self.unreadable:
            self._positions.keep(self._logs.values())
            self._named = {each.name: each for each in self._positions.logs.values()}
        self._stamps |= due
        self._changed = sorted({*self._changed, *due}, key=lambda path: stamps.get(path, ()), reverse=True)
        self._list_at = began + min((time.monotonic() - began) / LISTING_SHARE, LONGEST_PAUSE)

    def _try(self, step: Callable[[str], None], path: str) -> None:
        try:
            step(path)
            self.unreadable.pop(path, None)
        except FileNotFoundError:
            self._look_again(path)
        except OSError as error:
            self.unreadable[path], self._retry_at[path] = str(error.strerror), time.monotonic() + RETRY_SECONDS
            self._stamps.pop(path, None)
            self._warn(path, f"it cannot be read ({error.strerror}), and will be tried again")

    def _look_again(self, path: str) -> None:
        """A file was rotated after it had been listed. Find where it went, before any later log is read."""
        self._stamps.pop(path, None)
        self._list()

    def _recognise(self, path: str) -> None:
        """Find out which log a file is, and let it wait for its turn if it may have more than has been read."""
        self._logs.pop(path, None)
        if PROSE.search(Path(path).name):
            return
        with Text(path, HEAD_BYTES) as text:
            position = self._positions.find(marks := marks_of(text.head))
            if text.damage and is_settled(text.status):
                self._warn(path, f"it is damaged ({text.damage}), so only its start is read")
            if not position and not (marks and self._positions.has_longer(marks)):
                position = self._new_log(text)
        if position:
            position.name, self._logs[path], self._named[path] = path, position, position
            self.refused.pop(path, None)
            if text.status.st_size not in position.sizes:
                heapq.heappush(self._waiting, Waiting(position.reached, not text.is_plain, path))

    def _new_log(self, text: Text) -> Position | None:
        path, marks = text.path, marks_of(text.head)
        if b"\0" in text.start or is_document(text.start):
            self._refuse(text, "it is no text with one event on each line. To read it once, use edgetide replay")
            return None
        if not (parsing := self._parsing(text)):
            return None
        if not marks:
            self._refuse(text, f"its first row is not within {HEAD_BYTES:,} bytes. Put one event on each line")
            return None
        is_zeek = any(rows.fields.format is ZEEK for rows in parsing.rows) and not parsing.lacks_header
        if is_zeek and not (self._listing.pattern or CONN_LOG.match(Path(path).name) or b"conn_state" in text.head):
            self._refuse(text, "of Zeek's logs only conn.log is read. To follow another, pass a pattern that names it")
            return None
        times = to_events(parsing.rows, parsing.options, self._zone, problems=[]).events.time[: MARKED_LINES[-1]]
        first, start = (float(np.median(times[:count])) if len(times) else -math.inf for count in (None, SMOOTHED))
        self._positions.logs[marks] = position = Position(marks, path, first=first, reached=start)
        position.header = b"" if parsing.preamble else parsing.header
        if (old := self._named.get(path)) and position.is_rewrite_of(old):
            self._read_anew(position, old)
        for note in parsing.parser.notes:
            self._warn(path, note)
        return position

    def _read_anew(self, position: Position, old: Position) -> None:
        """Read an edited log again from its start, and skip the events up to the latest time that was read before."""
        position.floor = position.newest = max(old.newest, old.reached)
        position.offset = position.lines = position.check = 0
        self._warn(position.name, "it was rewritten, so only its events after the last one that was read are counted")

    def _parsing(self, text: Text, header: bytes = b"") -> Parsing | None:
        """Return how to parse a file, or None if it has no row.

        A log that was truncated may have lost its header. It then gets the header of the last log with a similar name.
        """
        headers, kind = self._positions.headers, re.split(r"[.\d]", Path(text.path).name)[0].rstrip("-_")
        try:
            parsing = self._first_rows(text, header)
        except UsageError as error:
            parsing, refusal = None, str(error)
        else:
            refusal = ""
        if kind in headers and (parsing is None or parsing.lacks_header):
            with contextlib.suppress(UsageError):
                inherited = Parsing.of(text.head, headers[kind], self._options, self._zone)
                parsing = inherited if inherited.rows else parsing
        if not (parsing and parsing.rows):
            if refusal and (text.has_more or marks_of(text.head)):
                self._refuse(text, refusal)
            return None
        headers |= {kind: parsing.header} if parsing.preamble else {}
        return replace(parsing, options=self._with_notation(text.path, parsing))

    def _first_rows(self, text: Text, header: bytes) -> Parsing:
        """Raises UsageError if the text is no log of events."""
        if text.has_more:
            with contextlib.suppress(UsageError):
                if (parsing := Parsing.of(text.head, header, self._options, self._zone)).rows:
                    return parsing
            with Text(text.path, BLOCK_BYTES) as longer:
                return Parsing.of(longer.head, header, self._options, self._zone)
        return Parsing.of(text.head, header, self._options, self._zone)

    def _with_notation(self, path: str, parsing: Parsing) -> InputOptions:
        """Return the options with a log's notation. If the order of day and month is unclear, use the last log's."""
        try:
            self._notation = with_notation(self._options, self._zone, lambda: iter(parsing.rows))
        except UsageError as error:
            if not (self._notation and self._notation.time_format):
                raise UsageError(f"{path}: {error}") from None
        return self._notation

    def _refuse(self, text: Text, why: str) -> None:
        if text.path not in self.refused:
            self._warn(text.path, f"it is left out: {why}")
        self.refused[text.path] = why
        self._retry_at[text.path] = time.monotonic() + RETRY_SECONDS * text.has_more

    def _next_due(self) -> str | None:
        """Take the first waiting file that may have rows before the end of the blocks that are loaded."""
        until, busy = min((each.last_time for each in self._open), default=math.inf), []
        reading, found = {id(each.position) for each in self._open}, None
        while not found and self._waiting and self._waiting[0].time <= until and len(self._open) < MOST_OPEN:
            if id(self._logs.get((first := heapq.heappop(self._waiting)).path)) in reading:
                busy.append(first)
            else:
                found = first.path
        for each in busy:
            heapq.heappush(self._waiting, each)
        return found

    def _start(self, path: str) -> None:
        if not (position := self._logs.get(path)):
            return
        with contextlib.ExitStack() as stack:
            text = stack.enter_context(Text(path, HEAD_BYTES))
            if self._positions.find(marks_of(text.head)) is not position:
                self._look_again(path)
            elif parsing := self._parsings.pop(position.marks, None) or self._parsing(text, position.header):
                self._open.append(LogFile(text, position, parsing))
                stack.pop_all()

    def _load(self, file: LogFile) -> None:
        try:
            lines = b"" if file.text.has_ended else file.load(max(BLOCK_BYTES // len(self._open), HEAD_BYTES))
        except OSError:
            self._close(file)
            self._stamps.pop(file.text.path, None)
            raise
        if lines:
            self._on_lines(file.position, file.parsing.header, lines)
        elif file.text.has_ended and not file.has_rows:
            self._close(file)

    def _close(self, file: LogFile) -> None:
        text, position = file.text, file.position
        text.close()
        self._open.remove(file)
        if text.damage and is_settled(text.status):
            self._warn(text.path, f"it is damaged ({text.damage}), so only its start is read")
        if file.is_rewritten:
            self._read_anew(position, position)
            heapq.heappush(self._waiting, Waiting(position.reached, not text.is_plain, text.path))
        elif file.is_cut:
            self._look_again(text.path)
        else:
            self._parsings[position.marks] = file.parsing
            if len(self._parsings) > MOST_OPEN:
                del self._parsings[next(iter(self._parsings))]


def _merged(taken: list[tuple[Read, Floats]], options: InputOptions) -> Read:
    """Return the rows of several logs as one read, in the order of their typical times."""
    if len(taken) == 1:
        return taken[0][0]
    reads = [read for read, _ in taken]
    order = np.argsort(np.concatenate([np.empty(0), *(times for _, times in taken)]), kind="stable")
    places, rejections, start = np.argsort(order), Rejections(), 0
    for read in reads:
        for (place, reason), count in read.rejections.items():
            rejections[int(places[start + place]) if place < len(read.events) else len(order), reason] += count
        start += len(read.events)
    return Read(
        events=Events.join([read.events for read in reads])[order],
        problems=[each for read in reads for each in read.problems],
        rejections=rejections,
        options=reads[0].options if reads else options,
        rows=[rows for read in reads for rows in read.rows],
        is_last=False,
        file=", ".join(read.file for read in reads if read.rejections),
    )
