"""The files of an archive, which has a folder for each network.

A part is a Parquet file that holds the rows of consecutive windows, and is named for their period. All other files have
names that start with `_` and do not end in `.parquet`, so that pandas and DuckDB pass over them.
"""

import hashlib
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from edgetide.core.errors import UsageError
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.records import Alert, Record, WindowRecord
from edgetide.monitor.state.shard import Fingerprint
from edgetide.monitor.state.upgrades.migrations import FORMAT as STATE_FORMAT
from edgetide.monitor.telling.oddities import Oddity

FORMAT = 1
DESCRIPTION, JUDGED, STATES = "_archive.json", "_windows", "_states"
STAMP = "%Y%m%dT%H%M%SZ"
PART = re.compile(r"(\d{8}T\d{6}Z)-(\d{8}T\d{6}Z)\.parquet")
MOMENT = pa.timestamp("ms", "UTC")
COLUMNS = pa.schema(
    {
        "window_start": pa.timestamp("us", "UTC"),
        "src": pa.string(),
        "dst": pa.string(),
        "events": pa.int64(),
        "weight": pa.float64(),
        "first": MOMENT,
        "last": MOMENT,
        "network": pa.string(),
    }
)
DETAILS = {"type": pa.field("type", pa.string()), "failed": pa.field("failures", pa.int64())}  # by their setting


class Description(Record, frozen=True, kw_only=True):
    """How the latest windows of one network were read and judged."""

    format: int = FORMAT
    network: str
    settings: dict[str, Any]
    columns: Fingerprint

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([*COLUMNS, *(field for name, field in DETAILS.items() if self.columns.get(name))])


class Judged(Record, frozen=True, kw_only=True):
    """One archived window, apart from its rows."""

    start: float  # in seconds since the epoch
    end: float
    covered: int  # a bit for each 64th of the window in which there was an event
    loss: str | None  # why the window is incomplete, if it is
    window: WindowRecord
    alerts: list[Alert]
    unusual: list[Oddity]

    @property
    def window_period(self) -> tuple[float, float]:
        """The bounds of the judged window. It starts before `start` if the window's length was changed within it."""
        return seconds(self.window.window_start), self.end


class Part(NamedTuple):
    start: float
    end: float
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"{stamp(self.start)}-{stamp(self.end)}.parquet"

    @property
    def judged_path(self) -> Path:
        """The gzipped JSON Lines that hold a `Judged` for each of its windows."""
        return self.folder / JUDGED / f"{self.path.stem}.jsonl.gz"


def stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime(STAMP)


def folder_of(archive: Path, network: str) -> Path:
    """Return a network's folder. A name that could mean anything to a file system or a reader is made harmless.

    >>> [folder_of(Path(), name).name for name in ("default", "../Paris")]
    ['default', 'paris-be085dd8']
    """
    plain = re.sub(r"[^a-z0-9]+", "-", network.lower()).strip("-")[:40]
    return archive / (plain if plain == network else f"{plain}-{hashlib.sha256(network.encode()).hexdigest()[:8]}")


def parts_in(folder: Path) -> tuple[list[Part], list[Part]]:
    """Return the parts in time order, and then those that a merge has replaced and has not yet deleted."""
    named = filter(None, (PART.fullmatch(path.name) for path in folder.iterdir()))
    found = [Part(_moment(each[1]), _moment(each[2]), folder) for each in named]
    current, replaced = list[Part](), list[Part]()
    for part in sorted(found, key=lambda each: (each.start, -each.end)):
        (replaced if current and part.end <= current[-1].end else current).append(part)
    return current, replaced


def states_in(folder: Path) -> dict[float, Path]:
    """Return this version's files of what had been learned, by the time up to which it had."""
    return {_moment(path.stem): path for path in sorted(folder.glob(f"{STATES}/*.state{STATE_FORMAT}"))}


def state_path(folder: Path, moment: float) -> Path:
    return folder / STATES / f"{stamp(moment)}.state{STATE_FORMAT}"


def description_in(folder: Path) -> Description | None:
    try:
        description = msgspec.json.decode((path := folder / DESCRIPTION).read_bytes(), type=Description)
    except FileNotFoundError:
        return None
    except (OSError, msgspec.MsgspecError) as error:
        raise UsageError(f"{path} cannot be read ({error}). Restore it from a copy of the archive") from None
    if description.format > FORMAT:
        raise UsageError(f"{folder} was written by a later version of Edgetide. Use that one")
    return description


def _moment(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
