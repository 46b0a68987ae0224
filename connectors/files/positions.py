"""Recognises a log by its first lines, whatever its name or compression, and remembers how far it has been read."""

import hashlib
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from edgetide.connectors.durations import DAY

MARKED_LINES = (*range(1, 17), 32, 64)
MARK_BYTES = 4
REMEMBERED_SECONDS = DAY  # for which a log that has left the folder is still known


@dataclass
class Position:
    """How far one log has been read. Its renamed, copied and compressed files all share this."""

    marks: bytes  # see `marks_of`
    name: str  # of the file in which it was last seen
    first: float  # the median time of its first events
    reached: float  # the typical time of the events at `offset`
    newest: float = -math.inf  # the latest time among the events that were read
    floor: float = -math.inf  # if it was rewritten, the time up to which its events had been read before
    offset: int = 0  # in bytes of its uncompressed text
    lines: int = 0  # before the offset
    check: int = 0  # a checksum of the bytes just before the offset
    header: bytes = b""  # that applies at the offset, if the text does not begin with it
    # The sizes on disk of those of its files that have been read to the end.
    sizes: list[int] = field(default_factory=list)
    missing_since: float | None = None

    def is_rewrite_of(self, old: "Position") -> bool:
        """Return whether this new log has taken the place of another, and covers its time instead of following it."""
        is_in_place = self.name == old.name and len(self.marks) >= len(old.marks)
        return is_in_place and old.first < old.reached and self.first < (old.first + old.reached) / 2


@dataclass
class Positions:
    """All that is saved of a followed folder."""

    logs: dict[bytes, Position] = field(default_factory=dict)  # by their marks
    # By the start of a file's name, for logs that lose their header when truncated.
    headers: dict[str, bytes] = field(default_factory=dict)

    def find(self, marks: bytes) -> Position | None:
        """Return the position of the log that has these marks, or that had the first of them when it was shorter."""
        for length in range(len(marks), 0, -MARK_BYTES):
            if position := self.logs.pop(marks[:length], None):
                position.marks, self.logs[marks] = marks, position
                return position
        return None

    def has_longer(self, marks: bytes) -> bool:
        """Return whether a text with these marks is only the start of a known log, as a copy in the making is."""
        return len(marks) < MARK_BYTES * len(MARKED_LINES) and any(each.startswith(marks) for each in self.logs)

    def keep(self, present: Iterable[Position]) -> None:
        """Forget the logs that have long been absent, so that the state is no larger than the folder needs."""
        now, marks = time.time(), {each.marks for each in present}
        for each in list(self.logs.values()) if marks else ():  # an empty folder may be a disk that is not mounted
            each.missing_since = None if each.marks in marks else each.missing_since or now
            if now - (each.missing_since or now) > REMEMBERED_SECONDS:
                del self.logs[each.marks]


def marks_of(head: bytes) -> bytes:
    """Return the marks by which a log is recognised: a checksum of the text up to each of MARKED_LINES.

    Comments and empty lines are included in the checksums, but are not counted as lines. As a log grows, it gets
    further marks and keeps the earlier ones, so it is still recognised. Two logs with the same header have different
    marks from their first row on.
    """
    digest, marks, count = hashlib.blake2b(digest_size=MARK_BYTES), b"", 0
    for line in head.split(b"\n")[:-1]:
        digest.update(line + b"\n")
        if line.strip() and not line.startswith(b"#"):
            count += 1
            marks += digest.digest() if count in MARKED_LINES else b""
            if count == MARKED_LINES[-1]:
                break
    return marks
