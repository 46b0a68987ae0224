"""Turns a file or a pipe into chunks of bytes, undoing any compression in bounded memory."""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import IO, Any

import pyarrow as pa

from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.core.errors import UsageError

COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2"}  # by a file's first bytes
XZ_MAGIC, ZIP_MAGIC = b"\xfd7zX", b"PK\x03\x04"
TAR_MAGIC, TAR_MAGIC_AT = (b"ustar\0", b"ustar  \0"), 257
DAMAGED = (
    *(EOFError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
    *(pa.ArrowException, RuntimeError, UnicodeError),
)


def unpacked(file: IO[bytes], size: int) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the name and the content of each member of a zip or tar archive, or the content of any other file.

    The content comes in chunks of about `size` bytes.
    """
    if _magic(file) == ZIP_MAGIC:
        yield from _zipped(file, size)
        return
    stream = _decompressed(file, _magic(file))
    head = (stream or file).read(2 * TAR_MAGIC_AT)
    if head.startswith(TAR_MAGIC, TAR_MAGIC_AT):
        yield from _tarred(_Rejoined(head, stream or file), size)
    elif stream:
        yield "", chain([head + stream.read(size)], _chunks(stream, size))
    else:
        file.seek(0)
        yield "", _to_line_ends(file, size)


def arriving(pipe: io.BufferedReader) -> Iterator[bytes]:
    """Return the content of a pipe, in chunks as it arrives."""
    if stream := _decompressed(pipe, pipe.peek(4)):
        return iter(partial(stream.read, 2**16), b"")
    return iter(partial(pipe.read1, BLOCK_BYTES), b"")


def _zipped(file: IO[bytes], size: int) -> Iterator[tuple[str, Iterator[bytes]]]:
    with zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise UsageError("this is a spreadsheet workbook. Save the sheet as CSV and pass that")
        for member in archive.infolist():
            if member.file_size and not _is_hidden(member.filename):
                with archive.open(member) as content:
                    yield member.filename, _chunks(_decompressed(content, _magic(content)) or content, size)


def _tarred(stream: "_Rejoined", size: int) -> Iterator[tuple[str, Iterator[bytes]]]:
    with tarfile.open(fileobj=io.BufferedReader(stream), mode="r|") as archive:
        for member in archive:
            if member.isfile() and not _is_hidden(member.name) and (content := archive.extractfile(member)):
                whole = io.BufferedReader(_Rejoined(head := content.read(4), content))
                yield member.name, _chunks(_decompressed(whole, head) or whole, size)


class _Rejoined(io.RawIOBase):
    """A stream that cannot seek, with the bytes that were already read from it put back in front."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != "." for part in name.split("/"))


def _magic(file: IO[bytes]) -> bytes:
    found = file.read(4)
    file.seek(0)
    return found


def _decompressed(file: IO[bytes], head: bytes) -> IO[bytes] | None:
    if head.startswith(XZ_MAGIC):
        return lzma.LZMAFile(file)
    compression = next((name for magic, name in COMPRESSIONS.items() if head.startswith(magic)), None)
    return pa.CompressedInputStream(pa.PythonFile(file, "r"), compression) if compression else None


def _chunks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    return iter(partial(stream.read, size), b"")


def _to_line_ends(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Yield chunks that mostly end where a line does, so that `LineBuffer` has nothing to copy."""
    while True:
        start = file.seek(size, io.SEEK_CUR) - size
        rest_of_line = file.readline(2**12)
        file.seek(start)
        if not (chunk := file.read(size + len(rest_of_line))):
            return
        yield chunk
