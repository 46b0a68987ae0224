"""Finds the logs in a folder, at any depth and through links, and does so cheaply when asked again."""

import os
import re
import time
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from edgetide.core.errors import UsageError

UNLISTED = (".", "_")  # how the names start that are passed over in a folder
WILDCARD = re.compile(r"[*?\[]")
# As in conn.log, conn.log.2.gz and conn.09:00:00-10:00:00.log.gz, but not conn-summary.09:00:00-10:00:00.log.gz.
CONN_LOG = re.compile(r"(json_streaming_)?conn([._-]+\d.*)?\.log\b")
# A folder that changed within this many seconds may change again without getting a new timestamp, so its listing is not
# cached.
CLOCK_STEP = 2


class _Entries(NamedTuple):
    changed_ns: int | None  # when the folder last changed, or None if that was too recent to rely on
    folders: list[str]
    files: list[str]
    conn_logs: list[str]


class Listing:
    """The files of a folder, or those that a pattern such as `logs/dns.*` names in it or in any subfolder.

    Zeek's other logs describe the connections of conn.log once more. So without a pattern, a folder that has a conn.log
    gives only its conn logs.
    """

    def __init__(self, argument: str, own: Collection[Path] = ()) -> None:
        """`own` has files and folders that are no logs, such as the monitor's outputs."""
        parts = Path(argument).parts
        wild = (k for k, part in enumerate(parts) if WILDCARD.search(part) and not Path(*parts[: k + 1]).is_dir())
        fixed = next(wild, len(parts))
        self.folder, self.pattern = Path(*parts[:fixed]), "/".join(part for part in parts[fixed:] if part != "**")
        if not self.folder.is_dir():
            raise UsageError(
                f"{self.folder} is no folder. Pass the folder of the logs, or a pattern in quotes such as "
                "'logs/conn.*'. To read a file once, use edgetide replay"
            )
        self.is_zeek = False  # a conn.log has been seen, so all other files are passed over
        self.closed: dict[str, OSError] = {}  # the subfolders that could not be listed
        self._own, self._entries = {path.resolve() for path in own}, dict[str, _Entries]()

    def files(self) -> list[str]:
        """Return the paths of the files that are there now. Raises OSError if the folder itself cannot be listed."""
        self.closed = {}
        self._entries = dict(self._walk(str(self.folder), set()))
        self.is_zeek |= not self.pattern and any(each.conn_logs for each in self._entries.values())
        return [path for each in self._entries.values() for path in (each.conn_logs if self.is_zeek else each.files)]

    def _walk(self, folder: str, visited: set[tuple[int, int]]) -> Iterator[tuple[str, _Entries]]:
        status, entries = Path(folder).stat(), self._entries.get(folder)
        if status.st_ino and (status.st_dev, status.st_ino) in visited:
            return
        visited.add((status.st_dev, status.st_ino))
        if entries is None or entries.changed_ns != status.st_ctime_ns:
            entries = self._list(folder, status.st_ctime_ns if time.time() - status.st_ctime > CLOCK_STEP else None)
        yield folder, entries
        for each in entries.folders:
            try:
                yield from self._walk(each, visited)
            except (FileNotFoundError, NotADirectoryError):  # it is gone, or is a link to nothing yet
                continue
            except OSError as error:
                self.closed[each] = error

    def _list(self, folder: str, changed_ns: int | None) -> _Entries:
        real, found = Path(folder).resolve(), _Entries(changed_ns, [], [], [])
        unwanted = {"lost+found", *(path.name for path in self._own if path.parent == real)}
        with os.scandir(folder) as entries:
            for entry in (each for each in entries if not (each.name.startswith(UNLISTED) or each.name in unwanted)):
                if not entry.is_file():
                    found.folders.append(entry.path)
                elif self._is_named(entry.path):
                    found.files.append(entry.path)
                    found.conn_logs.extend([entry.path] if CONN_LOG.match(entry.name) else [])
        found.folders.sort()
        return found

    def _is_named(self, path: str) -> bool:
        return not self.pattern or fnmatchcase(f"/{Path(path).relative_to(self.folder)}", f"*/{self.pattern}")
