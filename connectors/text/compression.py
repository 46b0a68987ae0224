"""Opens compressed files and archives as streams of their content."""

import contextlib
import io
import tarfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, cast

from xopen import xopen

from edgetide.core.errors import UsageError

ZIP_MAGIC = b"PK\x03\x04"
TAR_MAGIC, TAR_MAGIC_AT = (b"ustar\0", b"ustar  \0"), 257


def decompressed(file: IO[bytes]) -> io.BufferedReader:
    """Return the content of a stream, which may be plain or compressed with gzip, zstd, bzip2 or xz."""
    return cast(io.BufferedReader, xopen(file, "rb", threads=0))


def members(path: Path, size: int, own_name: str = "") -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the name of each file in a zip or tar archive, and its content in chunks of `size` bytes.

    Any other file is one member. Names start with the file's `own_name`. Raises UsageError if the file is damaged.
    """
    # The file is opened without its name, which xopen would trust. A browser may unpack a download and leave its `.gz`.
    with path.open("rb") as named, open(named.fileno(), "rb", closefd=False) as file, refusing_damage(own_name):
        for name, content in _zip_members(file) if file.peek().startswith(ZIP_MAGIC) else _other_members(file):
            if not _is_hidden(name):
                member = "/".join(filter(None, (own_name, name)))
                yield member, _chunks(content, size, member)


def _zip_members(file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise UsageError("this is a spreadsheet workbook. Save the sheet as CSV and pass that")
        for member in archive.infolist():
            with archive.open(member) as content:
                yield member.filename, decompressed(content)


def _other_members(file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    with io.BufferedReader(decompressed(file)) as stream:
        if not stream.peek().startswith(TAR_MAGIC, TAR_MAGIC_AT):
            yield "", stream
            return
        with tarfile.open(fileobj=stream, mode="r|") as archive:
            for member in archive:
                if member.isfile() and (content := archive.extractfile(member)):
                    yield member.name, decompressed(content)


def _chunks(content: IO[bytes], size: int, member: str) -> Iterator[bytes]:
    with refusing_damage(member):
        yield from iter(partial(content.read, size), b"")


@contextlib.contextmanager
def refusing_damage(member: str) -> Iterator[None]:
    """Turn any error into a UsageError, which names the member of an archive or a folder if there is one."""
    try:
        yield
    except Exception as error:  # each decompressor has errors of its own, and xopen chooses one by the platform
        why = str(error) if isinstance(error, UsageError) else f"cannot be read ({error}). Check that the file is whole"
        raise UsageError(f"{member}: {why}" if member else why) from None


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != "." for part in name.split("/"))
