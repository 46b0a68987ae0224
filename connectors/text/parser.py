"""Chooses between JSON Lines and delimited text from the first lines, and parses blocks of lines into rows."""

from collections.abc import Iterable, Iterator

from edgetide.connectors.events.fields import missing_columns
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import MAX_LINE_BYTES, Problem, Rows
from edgetide.connectors.text.delimited import Delimited
from edgetide.connectors.text.delimited_block import Columns, typed_columns
from edgetide.connectors.text.json_lines import JsonLines
from edgetide.connectors.text.layout import HEAD_LINES, Layout, find_layout
from edgetide.connectors.text.lines import count_lines
from edgetide.core.errors import UsageError
from edgetide.core.threads import two_at_a_time

LEGACY_NOTE = "the text is not UTF-8, and was read as Windows-1252; if names look wrong, pass --encoding"


class TextParser:
    """Parses one text, block after block, and counts its lines."""

    def __init__(self, head: bytes, options: InputOptions) -> None:
        self._options = options
        self._next_line = 1
        self._preamble = 0
        self._is_utf8 = options.encoding is not None
        self.is_legacy = False
        self._parser = self._choose(head)

    @property
    def title(self) -> str:
        """The kind of text, as people know it."""
        return self._parser.layout.title if isinstance(self._parser, Delimited) else "JSON Lines"

    def parse(self, block: bytes, problems: list[Problem]) -> list[Rows]:
        """Return the rows of a block of whole lines, and add the lines that gave none to `problems`."""
        block = self._past_preamble(block)
        first_line = self._next_line
        self._next_line += count_lines(block)
        if not block:
            return []
        return self._parser.parse(
            self._recoded(block) if isinstance(self._parser, Delimited) else block, first_line, problems
        )

    def parse_all(self, blocks: Iterable[bytes]) -> Iterator[tuple[list[Rows], list[Problem]]]:
        for block in blocks:
            problems: list[Problem] = []
            yield self.parse(block, problems), problems

    def parse_typed(self, blocks: Iterable[bytes]) -> Iterator[tuple[list[Rows], list[Problem]]]:
        """Like `parse_all`, but faster, because it converts numbers and codes ids while it splits the text.

        The time format and the decimal mark must be settled first, as the columns no longer show how they were spelled.
        """
        for block, layout, columns in two_at_a_time(self._typed, map(self._past_preamble, blocks)):
            if layout and columns and self._still_has(layout) and self._recoded(block) is block:
                rows = Rows.from_line(self._next_line, layout.fields, columns)
                self._next_line += len(rows.lines)
                yield [rows], []
            else:
                yield from self.parse_all([block])

    def unrecognised(self) -> UsageError | None:
        """Return the error to raise if nothing could be read because the JSON objects lacked an event's fields."""
        keys = self._parser.unknown_keys if isinstance(self._parser, JsonLines) else ()
        return missing_columns(keys, self._options, nested=True) if keys else None

    def _choose(self, head: bytes) -> Delimited | JsonLines:
        lines = head.split(b"\n", HEAD_LINES)[:HEAD_LINES]
        content = [line.lstrip() for line in lines if line.strip()]
        objects = sum(line.startswith(b"{") for line in content)
        if self._options.format in ("json", "jsonl") or (
            objects and 5 * objects >= len(content) and content[0] != b"["
        ):
            return JsonLines(self._options)
        if content and content[0].startswith((b"[", b"{")) and head.lstrip()[1:].lstrip()[:1] in (b"{", b"[", b'"'):
            raise UsageError("this JSON is not one object a line. Convert it, for a list with: jq -c '.[]'")
        if content and min(map(len, content)) > MAX_LINE_BYTES:
            raise UsageError(f"its lines are longer than {MAX_LINE_BYTES} bytes. Put one event on each line")
        layout = find_layout(self._recoded(b"\n".join(lines)).decode(errors="replace").split("\n"), self._options)
        self._preamble = layout.preamble
        return Delimited(layout)

    def _past_preamble(self, block: bytes) -> bytes:
        while self._next_line <= self._preamble and block:
            block = block[block.index(b"\n") + 1 :]
            self._next_line += 1
        return block

    def _typed(self, block: bytes) -> tuple[bytes, Layout | None, Columns | None]:
        """Split a block on another thread. An earlier block may yet change the layout, so the one used is returned."""
        layout = self._parser.layout if isinstance(self._parser, Delimited) else None
        return block, layout, typed_columns(block, layout, self._options) if layout else None

    def _still_has(self, layout: Layout) -> bool:
        return isinstance(self._parser, Delimited) and self._parser.layout is layout and not self._parser.in_footer

    def _recoded(self, block: bytes) -> bytes:
        """Return a block as UTF-8. The first block that is not ASCII decides between UTF-8 and Windows-1252."""
        if self._is_utf8 or block.isascii():
            return block
        if not self.is_legacy:
            text = block.decode(errors="ignore")
            invalid = len(block) - len(text.encode())
            self._is_utf8 = len(text.encode()) - len(text) >= invalid
            self.is_legacy = not self._is_utf8
        return block.decode("cp1252", errors="replace").encode() if self.is_legacy else block
