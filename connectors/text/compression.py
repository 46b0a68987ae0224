"""Turns a file or a pipe into chunks of bytes, undoing any compression in bounded memory."""

import io
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO

import pyarrow as pa

from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.core.errors import UsageError

COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2"}  # by a file's first bytes


def unpacked(file: IO[bytes], size: int) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the name and the content of each member of a zip archive, or the content of any other file.

    The content comes in chunks of about `size` bytes.
    """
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
    """Return the content of a pipe, in chunks as it arrives."""
    if stream := _decompressed(pipe, pipe.peek(4)):
        return iter(partial(stream.read, 2**16), b"")
    return iter(partial(pipe.read1, BLOCK_BYTES), b"")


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
    """Yield chunks that mostly end where a line does, so that `LineBuffer` has nothing to copy."""
    while True:
        start = file.seek(size, io.SEEK_CUR) - size
        rest_of_line = file.readline(2**12)
        file.seek(start)
        if not (chunk := file.read(size + len(rest_of_line))):
            return
        yield chunk
