"""From bytes to blocks of whole lines: undo compression, encoding and line ends, in bounded memory."""

import codecs
import io
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.rows import MAX_LINE_BYTES
from edgetide.core.errors import UsageError

BLOCK_BYTES = 2**22
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2"}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unpacked(file: IO[bytes], size: int) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The content of a file, or of each member of a zip archive with its name, as chunks of about `size` bytes."""
    if _magic(file) != b"PK\x03\x04":
        yield "", _chunks(stream, size) if (stream := _decompressed(file, _magic(file))) else _to_line_ends(file, size)
        return
    with zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise UsageError("this is a spreadsheet workbook. Save the sheet as CSV and pass that")
        for member in archive.infolist():
            hidden = any(part.startswith((".", "__MACOSX")) for part in member.filename.split("/"))
            if member.file_size and not hidden:
                with archive.open(member) as content:
                    yield member.filename, _chunks(_decompressed(content, _magic(content)) or content, size)


def arriving(pipe: io.BufferedReader) -> Iterator[bytes]:
    """The content of a pipe, in chunks as it arrives."""
    if stream := _decompressed(pipe, pipe.peek(4)):
        return iter(partial(stream.read, 2**16), b"")
    return iter(partial(pipe.read1, BLOCK_BYTES), b"")


def as_utf8(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Transcode by the given encoding, a byte-order mark, or the zero bytes of UTF-16. Others pass as they are."""
    head = next(chunks, b"")
    encoding = encoding or _wide_encoding(head)
    if encoding in (None, "utf-8"):
        return chain([head], chunks)
    decoded = codecs.iterdecode(chain([head], chunks), encoding, "replace")
    return (text.encode(errors="replace").replace("\ufffd".encode(), b"\xff") for text in decoded)  # stays invalid


class LineBuffer:
    """Cuts chunks at line ends, which all become \\n. Of an overlong line it keeps just enough to be refused."""

    def __init__(self) -> None:
        self._rest = b""
        self._after_return = False

    def push(self, chunk: bytes) -> bytes:
        """The whole lines that `chunk` completes, each with its end."""
        if self._after_return:
            chunk = chunk.removeprefix(b"\n")
        self._after_return = chunk.endswith(b"\r")
        data = self._rest + tidy(chunk)
        cut = _outside_quotes(data, data.rfind(b"\n") + 1)
        self._rest = data[cut : cut + MAX_LINE_BYTES + 1]
        return data[:cut].removeprefix(codecs.BOM_UTF8)

    def finish(self) -> bytes:
        rest, self._rest = self._rest.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), b""
        return rest.removesuffix(b"\n") + b"\n" if rest else b""


def blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    lines = LineBuffer()
    yield from filter(None, map(lines.push, chunks))
    if rest := lines.finish():
        yield rest


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))  # several times faster than bytes.count


def tidy(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _outside_quotes(data: bytes, cut: int) -> int:
    """Move a cut back by a few lines if it would fall inside a quoted field."""
    if len(data) < BLOCK_BYTES // 2 or b'"' not in data or data.count(b'"', 0, cut) % 2 == 0:
        return cut
    earlier = cut
    for _ in range(20):
        earlier = data.rfind(b"\n", 0, max(0, earlier - 1)) + 1
        if data.count(b'"', earlier, cut) % 2 and len(data) - earlier < MAX_LINE_BYTES:
            return earlier
    return cut


def _magic(file: IO[bytes]) -> bytes:
    found = file.read(4)
    file.seek(0)
    return found


def _decompressed(file: IO[bytes], head: bytes) -> pa.NativeFile | None:
    compression = next((name for magic, name in COMPRESSIONS.items() if head.startswith(magic)), None)
    return pa.CompressedInputStream(pa.PythonFile(file, "r"), compression) if compression else None


def _chunks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    return iter(partial(stream.read, size), b"")


def _to_line_ends(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Chunks that mostly end where a line does, so that `LineBuffer` has nothing to copy."""
    while True:
        start = file.seek(size, io.SEEK_CUR) - size
        rest_of_line = file.readline(2**12)
        file.seek(start)
        if not (chunk := file.read(size + len(rest_of_line))):
            return
        yield chunk


def _wide_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    even, odd = head[0:400:2], head[1:400:2]
    if marked or not odd:
        return marked
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
