"""Decodes Kafka messages into events. A message holds one event per line, and a bad line affects no other."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from edgetide.connectors.events.conversion import to_events
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import SKIPPED, Problem, Rows
from edgetide.connectors.kafka.binary import BinaryReader
from edgetide.connectors.text.decoder import Decoder, Parser
from edgetide.connectors.text.delimited import Delimited
from edgetide.connectors.text.headerless import positions_in
from edgetide.connectors.text.json_documents import is_document, message_as_lines
from edgetide.connectors.text.lines import with_line_feeds
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.events import Events

MAX_MESSAGE_BYTES = 2**24
HEAD_LINES, HEAD_BYTES = 10, 20_000  # of a message, in which its format has to show
JSON_START = re.compile(rb"(?:\xef\xbb\xbf)?[\s\[]*\{")  # an object, or a list of them that was too broken to cut up
# A line with two adjacent digits probably has a time, so it is not a header.
ROW = re.compile(rb"(?!#)[^\n]{0,2000}?\d\d")
VALUES = re.compile(rb"\w++(?!=)")  # the words of a line, apart from the keys of its pairs
MAX_SHAPES = 1000


@dataclass(frozen=True)
class Rejected:
    message: int  # its place in the batch
    reason: str
    line: bytes | None
    number: int  # of its line in the batch


@dataclass(frozen=True)
class Batch:
    events: Events
    messages: Ints  # for each event, the place of its message
    lines: Ints  # for each event, the number of its line
    rejected: list[Rejected]
    skipped: int
    rows: list[Rows]  # the parsed rows that the events were made from


class MessageDecoder:
    """Decodes the messages of one partition. Delimited lines are read by the last header that the partition had."""

    def __init__(
        self, options: InputOptions, zone: tzinfo, header: bytes = b"", binary: BinaryReader | None = None
    ) -> None:
        self._options, self._zone, self._binary = options, zone, binary or BinaryReader()
        self._decoder = Decoder(options, may_guess=False)
        self._delimited: Delimited | None = None
        self._has_had_pairs = False
        self._unknown_shapes: set[bytes] = set()
        if header:
            self._recognise(header)

    @property
    def header(self) -> bytes:
        """The lines that show the columns of delimited messages. Save them, and pass them in after a restart."""
        return self._delimited.head if self._delimited else b""

    def decode(self, values: Sequence[bytes | None]) -> Batch:
        """Return the events of some messages, and the messages or lines that were rejected."""
        problems: list[Problem] = []
        unread: list[tuple[int, str]] = []
        converted: set[int] = set()
        block, lengths = _joined([value.removesuffix(b"\n") if value else b"" for value in values])
        if _all_plain_json(block, lengths):
            batches = self._decoder.json.parse(block, 0, problems)
        else:
            texts = [self._as_text(place, value, unread, converted) for place, value in enumerate(values)]
            block, lengths = _joined(texts)
            batches = self._parse_mixed(texts, problems)
        self._decoder.warn_of_missing_fields()
        found = to_events(batches, self._options, self._zone, problems)
        line_ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        message_of = np.searchsorted(np.cumsum(lengths + 1), line_ends, side="right")  # for each line
        rejected = [Rejected(place, why, values[place], int(message_of.searchsorted(place))) for place, why in unread]
        for line, reason in sorted(problem for problem in problems if problem[1] != SKIPPED):
            place, text = int(message_of[line]), block[line_ends[line - 1] + 1 if line else 0 : line_ends[line]]
            rejected.append(Rejected(place, reason, values[place] if place in converted else text, line))
        return Batch(
            events=found.events,
            messages=message_of[found.lines],
            lines=found.lines,
            rejected=rejected,
            skipped=sum(reason == SKIPPED for _, reason in problems),
            rows=batches,
        )

    def _as_text(self, place: int, value: bytes | None, unread: list[tuple[int, str]], converted: set[int]) -> bytes:
        """Return a message's lines, and note it in `converted` if it was rewritten, or in `unread` if it has none."""
        if value is None or len(value) > MAX_MESSAGE_BYTES or not value.strip():
            reason = "tombstone" if value is None else "too_long" if value.strip() else "bad_json"
            unread.append((place, reason))
            return b""
        if (text := self._binary.as_text(value)) is None:
            unread.append((place, "binary"))
            return b""
        if is_document(text):
            with contextlib.suppress(UsageError):  # the lines of a broken document are rejected as they are
                text = message_as_lines(text)
        if text is not value:
            converted.add(place)
        return with_line_feeds(text).removesuffix(b"\n")

    def _parse_mixed(self, texts: list[bytes], problems: list[Problem]) -> list[Rows]:
        """Parse messages of any formats. Neighbours that have the same parser are parsed together, as one block."""
        runs: list[tuple[Parser, int, list[bytes]]] = []
        line = 0
        for text in texts:
            parser, preamble = self._parser_for(text)
            lines = text.split(b"\n", preamble)
            problems += [(line + k, SKIPPED) for k in range(min(preamble, len(lines)))]
            if not runs or runs[-1][0] is not parser:
                runs.append((parser, line, []))
            runs[-1][2].extend([b""] * min(preamble, len(lines)) + lines[preamble:])
            line += text.count(b"\n") + 1
        return [rows for parser, first, run in runs for rows in parser.parse(b"\n".join(run) + b"\n", first, problems)]

    def _parser_for(self, text: bytes) -> tuple[Parser, int]:
        """Return the parser for a message, and how many of its first lines are a header or comments.

        Recognising a format is slow, so that is left out for a message that plainly goes on in a known one.
        """
        if not text or JSON_START.match(text):
            return self._decoder.json, 0
        is_row = ROW.match(text)
        if is_row and self._delimited:
            return self._delimited, 0
        lines, pairs = text[:HEAD_BYTES].split(b"\n", HEAD_LINES)[:HEAD_LINES], self._decoder.pairs
        if is_row and self._has_had_pairs and any(pairs.has_edge(each.decode(errors="replace")) for each in lines):
            return pairs, 0
        if parser := self._recognise(b"\n".join(lines)):
            return parser, parser.preamble
        is_comment = text.startswith(b"#") and b"\n" not in text
        return self._delimited or self._decoder.json, int(is_comment and not self._delimited)

    def _recognise(self, head: bytes) -> Parser | None:
        """Return the parser that a message's first lines call for, and remember it for the messages that follow.

        Rows that show no format are remembered by their shape, so that a flood of them is turned away quickly.
        """
        is_described = self._options.format or positions_in(self._options.src)
        shape = VALUES.sub(b"a", head[:2000]) if ROW.match(head) and not is_described else head[:2000]
        if shape in self._unknown_shapes:
            return None
        try:
            parser = self._decoder.parser_for(head)
        except UsageError:
            if len(self._unknown_shapes) >= MAX_SHAPES:
                self._unknown_shapes.clear()
            self._unknown_shapes.add(shape)
            return None
        self._has_had_pairs |= parser is self._decoder.pairs
        if isinstance(parser, Delimited):
            self._delimited = parser
        return parser


def _joined(texts: list[bytes]) -> tuple[bytes, Ints]:
    """Return the texts as one block of lines, and the length of each text."""
    return b"\n".join(texts) + b"\n", np.fromiter(map(len, texts), np.int64, len(texts))


def _all_plain_json(block: bytes, lengths: Ints) -> bool:
    """Return whether every message is JSON Lines as it stands, so that none has to be looked at by itself."""
    starts = np.cumsum(lengths + 1) - lengths - 1
    if lengths.min(initial=3) < 3 or lengths.max(initial=0) > MAX_MESSAGE_BYTES or b"\r" in block or b"\0" in block:
        return False
    data = np.frombuffer(block, np.uint8)
    may_be_lists = np.isin(data[starts + 2], list(b"rem"))  # `records`, `events` or `messageType`
    if any(is_document(block[start : start + 100]) for start in starts[may_be_lists].tolist()):
        return False
    return bool(((data[starts] == ord("{")) & (data[starts + 1] == ord('"'))).all())
