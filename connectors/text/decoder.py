"""The one decoder of text, for files, pipes and Kafka: it chooses a parser by the first lines, and gives rows."""

import re
from collections.abc import Iterator
from typing import Protocol

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, Problem, Rows
from edgetide.connectors.text.delimited import Delimited
from edgetide.connectors.text.encodings import ENCODING_ADVICE, as_utf8, is_utf8
from edgetide.connectors.text.headerless import positions_in
from edgetide.connectors.text.json_documents import stream_as_lines
from edgetide.connectors.text.json_lines import JsonLines
from edgetide.connectors.text.key_values import KeyValues, are_pairs, are_sentences
from edgetide.connectors.text.layout import HEAD_LINES, MAX_COLUMNS, Layout, layout_by_header, layout_by_shape
from edgetide.connectors.text.lines import blocks, count_lines
from edgetide.connectors.text.trace_spans import span_format
from edgetide.core.errors import UsageError

SAMPLE_LINES, SAMPLE_BYTES = 1000, 2**17  # of a text without a header, whose values have to show its columns
NOT_TEXT = f"this is not UTF-8 text, nor an archive or Parquet. {ENCODING_ADVICE}"
WIDE_CHARACTERS = re.compile(rb"\0{0,3}(?:[^\0]\0{1,3}){4}")  # how UTF-16 and UTF-32 look without a byte-order mark
MOST_NULS = 20  # in the first lines of a text
LIST_OF_VALUES = re.compile(rb'\s*\[\s*[\["\]]')


class Parser(Protocol):
    """Turns lines of one kind of text into rows."""

    @property
    def title(self) -> str:
        """The kind of text, as people know it."""

    @property
    def preamble(self) -> int:
        """The number of lines before the first row, which must not be passed to `parse`."""

    @property
    def notes(self) -> list[str]:
        """What has been assumed about the text so far, and should be told to the user."""

    def parse(self, block: bytes, first_line: int, problems: list[Problem]) -> list[Rows]:
        """Return the rows of a block of whole lines, and add each line that gave none to `problems`."""


def text_blocks(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Return the content of a file or a pipe as blocks of whole lines."""
    return blocks(stream_as_lines(as_utf8(chunks, encoding)))


class Decoder:
    """Decodes one source of text.

    A file or a pipe has one format throughout, so its reader calls `start` once and then `parse`. The messages of a
    topic may differ, so the Kafka reader calls `parser_for` for each. It also passes `may_guess=False`, because one
    message is too little to guess columns from.
    """

    def __init__(self, options: InputOptions, may_guess: bool = True) -> None:
        self._options, self._may_guess = options, may_guess
        self.json, self.pairs = JsonLines(options), KeyValues(options)
        self.parser: Parser = self.json
        self._next_line = 1

    def parser_for(self, head: bytes) -> Parser:
        """Return the parser for a text that begins with these lines, or raise UsageError with the flags to pass."""
        content = [line.lstrip() for line in head.split(b"\n", HEAD_LINES)[:HEAD_LINES] if line.strip()]
        if WIDE_CHARACTERS.match(head):
            raise UsageError(NOT_TEXT)
        self._refuse_trace_spans(head, content)
        objects = sum(line.startswith(b"{") for line in content)
        if self._options.format in ("json", "jsonl") or (objects and 5 * objects >= len(content)):
            return self.json
        if self._options.format == "kv":
            return self.pairs
        if LIST_OF_VALUES.match(head):
            raise UsageError("this JSON list holds no objects. Write each event as an object with ts, src and dst")
        if content and min(map(len, content)) > MAX_LINE_BYTES:
            raise UsageError(f"its lines are longer than the limit of {MAX_LINE_BYTES} bytes. Put one event on each")
        sample = head[: head.find(b"\n", SAMPLE_BYTES) + 1 or None]
        try:
            return self._delimited_or_pairs(sample)
        except UsageError:
            if self._options.encoding or is_utf8(sample):
                raise
            raise UsageError(NOT_TEXT) from None

    def start(self, head: bytes) -> None:
        """Choose the parser for all of the text. The head must then be passed to `parse` like any other block."""
        self.parser = self.parser_for(head)

    def parse(self, block: bytes, problems: list[Problem]) -> list[Rows]:
        """Return the rows of the text's next block of whole lines, and add the lines that gave none to `problems`."""
        while self._next_line <= self.parser.preamble and block:
            block = block[block.index(b"\n") + 1 :]
            self._next_line += 1
        first_line = self._next_line
        self._next_line += count_lines(block)
        return self.parser.parse(block, first_line, problems) if block else []

    def check(self) -> None:
        """Raise UsageError if no record so far has had the fields of an event, or a field that a flag asks for."""
        if error := self.json.records.failure() or self.pairs.records.failure():
            raise error

    def warn_of_missing_fields(self) -> None:
        """Like `check`, for a source that cannot be refused."""
        self.json.records.warn_of_lacking()
        self.pairs.records.warn_of_lacking()

    def _refuse_trace_spans(self, head: bytes, content: list[bytes]) -> None:
        options = self._options
        if (kind := span_format(head)) and not (options.src or JsonLines(options).parse(content[0] + b"\n", 1, [])):
            raise UsageError(
                f"these are {kind} spans, and a call has to be put together from two of them. Let the OpenTelemetry "
                "Collector's servicegraph connector or Tempo do that, and run: edgetide inspect --prometheus URL"
            )

    def _delimited_or_pairs(self, sample: bytes) -> Parser:
        """Choose between delimited text and key=value pairs. Look for a header first, since cells may hold pairs."""
        options = self._options
        lines = sample.decode(errors="replace").removesuffix("\n").split("\n")[:SAMPLE_LINES]
        if layout := layout_by_header(lines, options):
            return self._delimited(layout, sample)
        may_be_pairs = not positions_in(options.src)
        if may_be_pairs and (any(map(self.pairs.has_edge, lines)) or (self._may_guess and are_pairs(lines))):
            return self.pairs
        if sum(line.count("\0") for line in lines[:HEAD_LINES]) > MOST_NULS:
            raise UsageError(NOT_TEXT)
        if may_be_pairs and not options.format and are_sentences(lines):
            raise UsageError(
                "these are sentences after a syslog prefix, and have no columns. Extract each event's time, source and "
                "destination as CSV, JSON or key=value pairs, with a tool such as Vector, Logstash or awk"
            )
        layout = layout_by_shape(lines, options)
        if not (self._may_guess or layout.has_names or options.format or positions_in(options.src)):
            raise UsageError("there is no header. Send one, or pass --format or the positions of the columns")
        return self._delimited(layout, sample)

    def _delimited(self, layout: Layout, sample: bytes) -> Delimited:
        if len(layout.columns) > MAX_COLUMNS:
            raise UsageError(f"it has more columns than the limit of {MAX_COLUMNS:,}. Export only those of the events")
        return Delimited(layout, self._options, sample)
