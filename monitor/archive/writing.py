"""Adds closed windows to an archive, merges its small parts, and deletes what is past its retention.

Windows are written before the state that closed them is saved. After a kill they are closed again, and a window that
the archive has is then left as it is. So none is lost or doubled, even when a network moves to another worker.
"""

import contextlib
import fcntl
import gzip
import math
import os
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from edgetide.connectors.durations import DAY
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.monitor.archive import layout
from edgetide.monitor.archive.layout import Description, Judged, Part, parts_in
from edgetide.monitor.archive.overlap import rest_of
from edgetide.monitor.archive.parquet import as_archived, encoded
from edgetide.monitor.archive.reading import Archive, seconds_of
from edgetide.monitor.archive.states import packed_state
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.network import Network
from edgetide.monitor.state.directory import PRIVATE_FOLDER, sync_folder, write_privately
from edgetide.monitor.state.shard import Fingerprint

MOST_ROWS = 4_000_000  # of a merged part, which has to fit in memory
LEAST_MERGED = 8  # parts
SMALL_PART = 2000  # rows; a part of so few is always worth merging
MOST_WINDOWS = 32  # a merged part spans at most a day, or this many windows if that is longer
STATE_EVERY = 100  # the fewest windows between two copies of the state
STATES_RETAINED = 8  # with a retention, at least this many copies fall within it, even if they are closer together
MEANING = ("weight", "count", "query", "fold", "own", "drop-ports", "integer-ids", "lowercase-ids", "id-prefixes")


@dataclass(frozen=True)
class _Waiting:
    judged: Judged
    rows: pa.Table
    is_whole: bool = False
    known_until: float = math.inf  # the input ended here, so a later one may add to the window

    @property
    def end(self) -> float:
        return min(self.judged.end, self.known_until)


def prepare(archive: Path) -> None:
    """Make an archive's directory, and raise UsageError if it cannot serve as one."""
    try:
        archive.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
        own = (each for each in archive.iterdir() if each.name[0] in "._" or each.name == "lost+found")
        others = set(archive.iterdir()).difference(own, (each.parent for each in archive.glob("*/_lock")))
    except OSError as error:
        raise UsageError(f"archive: {archive}: {error.strerror}. Pass a directory that can be written") from None
    if not os.access(archive, os.W_OK):
        raise UsageError(f"archive: {archive} cannot be written. Pass another directory")
    if other := next((each for each in sorted(others) if not each.is_dir() or any(each.iterdir())), None):
        raise UsageError(f"archive: {archive} holds {other.name}, which is no part of an archive. Pass a new directory")


def check_fit(archive: Path, network: str, expected: Fingerprint, only: Collection[str] | None = None) -> None:
    """Raise UsageError if a network's archived rows were read with settings that give them another meaning.

    `only` limits the check to some settings. It is used while advice has yet to choose the others.
    """
    stored = layout.description_in(layout.folder_of(archive, network))
    decided = (name for name in MEANING if only is None or name in only)
    for name in (name for name in decided if stored and stored.columns.get(name) != expected.get(name)):
        assert stored is not None
        was, now = (each.get(name) or "unset" for each in (stored.columns, expected))
        raise UsageError(
            f"the archive in {archive} was made with other settings ({flag_of(name)} was {was} and is now {now}), so "
            "its rows mean something else. Go back to those, or pass another --archive"
        )


class Writer:
    """Archives the windows of one network. `add` only collects them, and `flush` writes them."""

    def __init__(self, archive: Path, network: str, retention: float | None = None, keeps_states: bool = True) -> None:
        self._folder, self._retention = layout.folder_of(archive, network), retention or math.inf
        self._waiting: list[_Waiting] = []
        self._description: Description | None = None
        self._states: deque[tuple[float, bytes]] = deque(maxlen=STATES_RETAINED)  # at the ends of waiting windows
        self._state_at = 0.0  # the time of the last such copy
        # How many windows, and how many bytes of rows, must still be archived before the next copy of the state is due.
        self._until_state = (0, 0) if keeps_states else (math.inf, math.inf)
        self.waiting_rows = 0
        self.repeated = 0  # windows with events that the archive had already

    def add(self, outcome: Outcome, network: Network, columns: Fingerprint) -> None:
        """Take a window that has just closed. `columns` says how its events were read."""
        if (contents := outcome.contents) is None:
            return
        description = Description(network=network.name, settings=network.given_settings.portable(), columns=columns)
        start, end = seconds(outcome.window.window_start), seconds(outcome.window.window_end)
        judged = Judged(
            start=start,
            end=end,
            covered=contents.covered,
            loss=contents.loss,
            window=outcome.window,
            alerts=outcome.alerts,
            unusual=outcome.oddities,
        )
        rows = as_archived(contents.rows, start, network.name, description.schema)
        self._waiting.append(_Waiting(judged, rows, contents.is_whole))
        self.waiting_rows += len(contents.rows) + 100  # a window without rows takes room too
        windows, size = self._until_state[0] - 1, self._until_state[1] - self._waiting[-1].rows.nbytes // 4
        is_due = max(windows, size) <= 0 or end - self._state_at >= self._retention / STATES_RETAINED
        if windows < math.inf and (is_due or description != self._description):
            self._states.append((end, state := packed_state(network)))
            windows, size, self._state_at = STATE_EVERY, len(state), end
        self._description, self._until_state = description, (windows, size)

    def passing_on(
        self, outcomes: Iterable[Outcome], network: Network, columns: Fingerprint, may_go_on: bool = False
    ) -> Iterator[Outcome]:
        """Archive all the windows of a replay as they go by.

        If the input `may_go_on` in a later file, the last part ends with the second of its last event. The later file
        can then add the rest of that window.
        """
        for outcome in outcomes:
            if self.is_full:
                self.flush()
            self.add(outcome, network, columns)
            yield outcome
        if may_go_on and self._waiting and len((last := self._waiting[-1]).rows):
            latest = max(last.judged.start, seconds_of(last.rows["last"]).max())
            self._waiting[-1] = replace(last, known_until=math.floor(latest) + 1)
        self.flush()

    @property
    def is_full(self) -> bool:
        """Whether so much waits that it should be written now, without waiting for a commit."""
        return self.waiting_rows >= MOST_ROWS // 2 or bool(self._states and len(self._waiting) >= STATE_EVERY)

    def flush(self) -> None:
        """Write the waiting windows. After an OSError, those that were not written still wait."""
        if not self._waiting:
            return
        assert self._description is not None
        with self._locked():
            parts = self._tidied()
            if layout.description_in(self._folder) != self._description:
                write_privately(self._folder / layout.DESCRIPTION, msgspec.json.format(self._description.to_json()))
            while self._drop_those_before(parts[-1].end if parts else -math.inf):
                parts = self._append(parts)
            for moment, state in self._states:
                write_privately(layout.state_path(self._folder, moment), state)
            self._states.clear()
            self._expire(parts)

    def give_up(self) -> int:
        """Forget the waiting windows, and return how many there were."""
        count, self._waiting, self.waiting_rows = len(self._waiting), [], 0
        self._states.clear()
        return count

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        self._folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
        with (self._folder / "_lock").open("a") as lock:
            os.fchmod(lock.fileno(), 0o600)
            fcntl.flock(lock, fcntl.LOCK_EX)
            for name in (layout.JUDGED, layout.STATES):
                (self._folder / name).mkdir(PRIVATE_FOLDER, exist_ok=True)
            yield

    def _tidied(self) -> list[Part]:
        """Return the parts, after deleting what an interrupted write or merge left behind."""
        parts, replaced = parts_in(self._folder)
        _delete(replaced)
        wanted = {part.judged_path for part in parts}
        for path in (*self._folder.glob("**/_*.partial"), *(self._folder / layout.JUDGED).glob("*.gz")):
            if path not in wanted:
                path.unlink()
        return parts

    def _drop_those_before(self, end: float) -> bool:
        """Drop the first waiting windows if the archive has them, and return whether any still wait."""
        while self._waiting and self._waiting[0].end <= end:
            self.repeated += bool(self._waiting.pop(0).judged.window.events)
        self.waiting_rows = sum(len(each.rows) + 100 for each in self._waiting)
        return bool(self._waiting)

    def _append(self, parts: list[Part]) -> list[Part]:
        """Write some waiting windows as one part, which takes the place of any small parts before it."""
        first = self._waiting[0].judged
        longest = min(max(DAY, MOST_WINDOWS * (first.end - first.start)), self._retention / 8)
        start, count = max([first.start, *(part.end for part in parts[-1:])]), 1
        while count < len(self._waiting) and (
            self._waiting[count - 1].judged.end <= self._waiting[count].judged.start
            and self._waiting[count].judged.end <= start + longest
        ):
            count += 1
        new, end = self._waiting[:count], self._waiting[count - 1].end
        if start > first.start:  # the archive ends inside this window
            assert self._description is not None
            archive = Archive(self._folder, self._description)
            new[0] = _Waiting(*rest_of(first, new[0].rows, new[0].is_whole, archive, start))
        merged = _to_merge(parts, rows=sum(len(each.rows) for each in new), earliest=end - longest)
        part = Part(merged[0].start if merged else start, end, self._folder)
        tables = [*(pq.ParquetFile(each.path).read() for each in merged), *(each.rows for each in new)]
        lines = gzip.compress(b"".join(each.judged.to_json() + b"\n" for each in new), compresslevel=6)
        write_privately(part.judged_path, b"".join([*(each.judged_path.read_bytes() for each in merged), lines]))
        sync_folder(part.judged_path.parent)
        write_privately(part.path, memoryview(encoded(pa.concat_tables(tables, promote_options="default"))))
        _delete(merged)
        sync_folder(self._folder)
        del self._waiting[:count]
        return [*parts[: len(parts) - len(merged)], part]

    def _expire(self, parts: list[Part]) -> None:
        oldest = parts[-1].end - self._retention
        _delete([part for part in parts if part.end <= oldest])
        for path in (self._folder / layout.STATES).iterdir() if oldest > 0 else ():
            if path.stem < layout.stamp(oldest):
                path.unlink()


def _to_merge(parts: Sequence[Part], rows: int, earliest: float) -> Sequence[Part]:
    """Return the last parts that new rows should be merged with.

    A part is merged only with at least half as many later rows, so each row is rewritten only a few times.
    """
    first = len(parts)
    while first and parts[first - 1].start >= earliest:
        size = _rows_in(parts[first - 1].path)
        if size > 2 * rows + SMALL_PART or rows + size > MOST_ROWS:
            break
        first, rows = first - 1, rows + size
    return parts[first:] if len(parts) - first >= LEAST_MERGED else []


@lru_cache(2**14)
def _rows_in(path: Path) -> int:
    """A damaged part counts as full, so that it is never merged and later windows can still be written."""
    try:
        return int(pq.read_metadata(path).num_rows)
    except pa.ArrowInvalid:
        return MOST_ROWS + 1


def _delete(parts: Sequence[Part]) -> None:
    for part in parts:
        part.path.unlink(missing_ok=True)
    for part in parts:
        part.judged_path.unlink(missing_ok=True)
