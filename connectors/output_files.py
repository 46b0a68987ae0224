"""Opens the files that commands write, and keeps a running monitor's logs from being replaced.

A monitor holds a shared lock on each of its logs, and whoever replaces a file must first get the exclusive lock.
"""

import contextlib
import fcntl
import os
import re
import stat
from pathlib import Path
from typing import IO, Literal

from edgetide.core.errors import UsageError

OWN_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+")


def is_stream(path: Path) -> bool:
    """Return whether a path is a device, a pipe or a descriptor of this process. Writing to those replaces nothing."""
    return bool(OWN_DESCRIPTOR.fullmatch(str(path))) or path.is_char_device() or path.is_fifo()


def open_output(path: Path | None, stack: contextlib.ExitStack) -> IO[bytes] | None:
    """Open a file in place of any that is there, unless that is the log of a running monitor."""
    if path is None:
        return None
    file = stack.enter_context(_opened(path, "ab"))
    if not is_stream(path):
        _claim(file, path)
        file.truncate(0)
    return file


def write_output(path: Path, content: bytes) -> None:
    with contextlib.ExitStack() as stack:
        if file := open_output(path, stack):
            file.write(content)


def check_not_in_use(path: Path) -> None:
    """Raise UsageError unless `open_output` could replace this existing file now."""
    with _opened(path, "ab") as file:
        _claim(file, path)


def open_log(path: Path, stack: contextlib.ExitStack) -> IO[bytes]:
    """Open a file to append to. It is opened for reading too, since NFS needs that for a shared lock."""
    return kept_as_log(stack.enter_context(_opened(path, "ab" if is_stream(path) else "a+b")), stack)


def kept_as_log(file: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    """Keep an open file from being replaced until `stack` closes. It may be a redirected standard output."""
    if not _lock(file, fcntl.LOCK_SH):
        raise UsageError(f"{file.name} is being written by another command. Wait for that, or pass another file")
    stack.callback(_lock, file, fcntl.LOCK_UN)  # the shell that opened it may keep it open
    return file


def _claim(file: IO[bytes], path: Path) -> None:
    if not _lock(file, fcntl.LOCK_EX):
        raise UsageError(f"{path} is being written by a running monitor or another command. Pass another file")


def _lock(file: IO[bytes], operation: int) -> bool:
    """Return False if someone else's lock is in the way. A stream, or a file system without locks, has none."""
    try:
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            fcntl.flock(file, operation | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _opened(path: Path, mode: Literal["ab", "a+b"]) -> IO[bytes]:
    try:
        return path.open(mode)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Pass a file that can be written") from None
