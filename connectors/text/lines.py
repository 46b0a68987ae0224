"""Cuts chunks of bytes into blocks of whole lines, in bounded memory."""

import codecs
from collections.abc import Iterable, Iterator

import numpy as np

from edgetide.connectors.events.rows import MAX_LINE_BYTES

BLOCK_BYTES = 2**22
MAX_RECORD_LINES = 20  # of a record whose quoted cells hold line breaks


class LineBuffer:
    """Holds back the unfinished line at the end of each chunk, and makes every line end a line feed.

    Of a line that is too long, it keeps only enough for the parser to reject it.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._after_return = False

    def push(self, chunk: bytes) -> bytes:
        """Return the whole lines that `chunk` completes, each with its line feed."""
        if self._after_return:
            chunk = chunk.removeprefix(b"\n")
        self._after_return = chunk.endswith(b"\r")
        data = self._rest + with_line_feeds(chunk)
        cut = _outside_quotes(data, data.rfind(b"\n") + 1)
        self._rest = data[cut : cut + MAX_LINE_BYTES + 1]
        return data[:cut].removeprefix(codecs.BOM_UTF8)

    def finish(self) -> bytes:
        """Return the last line, if the input ended without a line end."""
        rest, self._rest = self._rest.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), b""
        return rest.removesuffix(b"\n") + b"\n" if rest else b""


def blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    lines = LineBuffer()
    yield from filter(None, map(lines.push, chunks))
    if rest := lines.finish():
        yield rest


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))  # several times faster than bytes.count


def with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _outside_quotes(data: bytes, cut: int) -> int:
    """Move a cut back by a few lines if it would fall inside a quoted field."""
    if len(data) < BLOCK_BYTES // 2 or b'"' not in data or data.count(b'"', 0, cut) % 2 == 0:
        return cut
    earlier = cut
    for _ in range(MAX_RECORD_LINES):
        earlier = data.rfind(b"\n", 0, max(0, earlier - 1)) + 1
        if data.count(b'"', earlier, cut) % 2 and len(data) - earlier < MAX_LINE_BYTES:
            return earlier
    return cut
