"""Stores state in a directory, as one file for each piece. Saves are atomic, and a lock keeps other processes out.

A state holds vertex ids, so only its owner may read its files. A directory that exists already keeps its own mode.
"""

import contextlib
import fcntl
import os
import re
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from edgetide.core.errors import UsageError

PIECE = re.compile(r"root|[0-9a-f]{32}")
PRIVATE_FILE, PRIVATE_FOLDER = 0o600, 0o700


def read_pieces(path: Path) -> dict[str, bytes]:
    """Return the pieces in a directory that no process is writing to, and that may be read-only."""
    try:
        return {file.name: file.read_bytes() for file in _pieces(path)}
    except OSError as error:
        raise UsageError(f"state: {path}: {error.strerror}. Pass a directory that replay --state wrote") from None


def _pieces(path: Path) -> list[Path]:
    return [file for file in path.iterdir() if PIECE.fullmatch(file.name)]


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, PRIVATE_FILE)


def write_privately(path: Path, data: bytes | memoryview) -> None:
    """Write a file that only its owner may read. It appears whole or not at all."""
    partial = path.with_name(f"_{path.name}.partial")
    try:
        with open(partial, "wb", opener=_open_privately) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        error.filename = str(path)  # a full disk names no file
        raise


def sync_folder(path: Path) -> None:
    """Make the names in a folder outlast a loss of power."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _make_private(path: Path) -> None:
    """Remove group and other permissions from the state's files, which a copy or an earlier version may have left."""
    for each in (path / "lock", *_pieces(path), *path.glob("discarded-[0-9]*"), *path.glob("discarded-[0-9]*/*")):
        with contextlib.suppress(OSError):  # only its owner may change a file's mode
            each.chmod(each.stat().st_mode & PRIVATE_FOLDER)


class StateDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(mode=PRIVATE_FOLDER, parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _make_private(path)
        except BlockingIOError:
            self._lock.close()
            raise UsageError(
                f"state: {path} is locked by another process. Stop that one, or pass another --state"
            ) from None
        except OSError as error:
            raise UsageError(f"state: {path}: {error.strerror}. Pass a directory that can be written") from None

    def load(self) -> dict[str, bytes]:
        """Return the stored pieces by name, after removing what an interrupted save left behind."""
        for leftover in self.path.glob("*.partial"):
            if PIECE.fullmatch(leftover.stem.removeprefix("_")):
                leftover.unlink()
        pieces = _pieces(self.path)
        if len(pieces) == 1 and pieces[0].name != "root":  # the very first save was cut short
            pieces.pop().unlink()
        return {file.name: file.read_bytes() for file in pieces}

    def save(self, put: Mapping[str, bytes], delete: Iterable[str]) -> None:
        """Write new pieces and delete old ones. After an OSError, the old state is still complete.

        The last piece in `put` is the one that refers to the others, so it is written only once they are on disk.
        """
        *pieces, last = put
        written = []
        try:
            for name in (name for name in pieces if not (self.path / name).exists()):
                write_privately(self.path / name, put[name])
                written.append(name)
            sync_folder(self.path)
            write_privately(self.path / last, put[last])
        except OSError:
            self._remove(written)
            raise
        sync_folder(self.path)
        self._remove(delete)

    def set_aside(self) -> Path:
        """Move the stored state into a new folder inside the directory."""
        aside = self.path / f"discarded-{time.time_ns()}"
        aside.mkdir(PRIVATE_FOLDER)
        for file in _pieces(self.path):
            file.rename(aside / file.name)
        return aside

    def close(self) -> None:
        self._lock.close()

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            with contextlib.suppress(OSError):
                (self.path / name).unlink()
