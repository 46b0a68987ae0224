"""Appends JSON records to a file, one to a line, so that a full disk or a crash leaves no broken line among them."""

import json
import os
from collections.abc import Sequence
from typing import IO

RECENT_BYTES = 2**22  # so much of a log's end is searched for records that were written just before a failure
OPENING = b'{"schema":'  # how every record begins


class RecordLog:
    """The caller keeps its records until `append` has returned, and after an OSError passes them again."""

    def __init__(self, file: IO[bytes], is_durable: bool = False) -> None:
        """The file must be open for reading and appending. With `is_durable`, records outlast a loss of power."""
        self._descriptor, self._is_durable = file.fileno(), is_durable
        self._may_be_torn = True  # an earlier run may have been cut short

    def append(self, records: Sequence[bytes]) -> None:
        """Write those of the records that an interrupted attempt has not written already."""
        if self._may_be_torn:
            written = set(self._mend(RECENT_BYTES + sum(len(record) + 1 for record in records)))
            records = [record for record in records if record not in written]
        self._may_be_torn = True
        try:
            self._write(b"".join(record + b"\n" for record in records))
        except OSError:
            self._mend(RECENT_BYTES + max(map(len, records)))
            raise
        if self._is_durable and records:
            os.fsync(self._descriptor)
        self._may_be_torn = False

    def _mend(self, recent_bytes: int) -> list[bytes]:
        """Make the file end with a whole line, and return its last lines. Only a part of a record is ever removed."""
        size = os.fstat(self._descriptor).st_size
        *lines, last = os.pread(self._descriptor, min(size, recent_bytes), max(0, size - recent_bytes)).split(b"\n")
        if is_torn(last):
            try:
                os.ftruncate(self._descriptor, size - len(last))
            except PermissionError:  # the file is marked as append-only
                self._write(b"\n")
        elif last:
            self._write(b"\n")
        return [*lines, last]

    def _write(self, data: bytes) -> None:
        """Write without a buffer, which would keep the rest of a torn line and write it later."""
        while data:
            data = data[os.write(self._descriptor, data) :]


def is_torn(text: bytes) -> bool:
    """Return whether a text is only the start of one record. A loss of power may have left zeros for the rest."""
    start = text.rstrip(b"\0")
    if not text or b"\n" in text or not OPENING.startswith(start[: len(OPENING)]):
        return False
    try:
        json.loads(text.decode())
    except ValueError:
        return True
    return False
