"""Reads one network's archive, also while a monitor is writing to it."""

import gzip
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from edgetide.connectors.events.input_options import EXTRAS, InputOptions
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.archive import layout
from edgetide.monitor.archive.layout import DETAILS, Description, Judged, Part, parts_in
from edgetide.monitor.rules.controls import Period
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar

T = TypeVar("T")
NOT_JUDGING = {"names", "link", "encoding", "grace", "late", "type_name", "max_open_windows", "record_flagged"}
ENDS = ("src", "dst")
JUDGED = msgspec.json.Decoder(Judged)


@dataclass(frozen=True)
class Archive:
    folder: Path
    description: Description

    @classmethod
    def among(cls, paths: Sequence[str | Path]) -> "Archive | None":
        """Return the archive that a command's inputs name, or None if they are other files."""
        found = {path: sorted(_folders_in(Path(path))) for path in paths}
        if not any(found.values()):
            return None
        if len(found) > 1:
            raise UsageError(f"{max(found, key=lambda path: len(found[path]))} is an archive. Pass it alone")
        ((path, folders),) = found.items()
        if len(folders) > 1:
            raise UsageError(f"{path} holds {len(folders):,} networks. Pass the folder of one, such as {folders[0]}")
        return cls.at(folders[0])

    @classmethod
    def at(cls, folder: Path) -> "Archive":
        if (description := layout.description_in(folder)) is None or not parts_in(folder)[0]:
            raise UsageError("the archive has no window yet. Try again when one has closed")
        return cls(folder, description)

    @property
    def settings(self) -> Settings:
        return Settings(**self.description.settings)

    @property
    def defaults(self) -> dict[str, Any]:
        """The settings that the archive was made with, by the names that users write. They switch advice off."""
        columns = self.description.columns
        named = {role: role if "query" in columns else columns[role] for role in EXTRAS if columns.get(role)}
        unset = {"auto": False, "window": Settings().window, "directed": False}
        return unset | named | self.description.settings | {"network": self.description.network}

    @property
    def options(self) -> InputOptions:
        """The input options that read every column that the archive has."""
        return InputOptions(**{name: each for name, each in self.defaults.items() if name in InputOptions.model_fields})

    def was_made_with(self, options: InputOptions, settings: Settings) -> bool:
        """Return whether these settings would judge its windows as the monitor did."""
        own, given = self.settings.portable(), settings.portable()
        is_same = all(own.get(name) == given.get(name) for name in Settings.model_fields.keys() - NOT_JUDGING)
        return is_same and all(bool(getattr(options, role)) == (role in self.defaults) for role in ("weight", *DETAILS))

    @property
    def period(self) -> tuple[float, float]:
        """The start of the first window and the end of the last."""
        parts, calendar = parts_in(self.folder)[0], Calendar(self.settings)
        return parts[0].start, calendar.start(calendar.index(parts[-1].end - 1) + 1)  # a part may end inside its window

    def rows(
        self,
        start: float = -math.inf,
        end: float = math.inf,
        columns: Sequence[str] | None = None,
        vertices: Sequence[str] | None = None,
    ) -> Iterator[pa.Table]:
        """Yield the rows of the windows that start in a period, in a table for each part. Texts are dictionaries.

        The tables are in time order, and their rows are not. Of the `columns`, a table has those that its part has.
        With `vertices`, only the rows that have one of them at either end are read.
        """

        def read(part: Part, since: float) -> pa.Table:
            metadata, is_cut = pq.read_metadata(part.path), since > part.start or end < part.end
            has = metadata.schema.names
            texts = [name for name in (*ENDS, "type", "network") if name in has]
            with pq.ParquetFile(part.path, metadata=metadata, read_dictionary=texts) as file:
                wanted = [name for name in columns or has if name in has]
                needed = list({*wanted, *["window_start"] * is_cut, *ENDS * (vertices is not None)})
                table = file.read(needed) if vertices is None else _rows_of(vertices, file, needed)
            if is_cut:
                starts = seconds_of(table["window_start"])
                table = table.filter((starts >= since) & (starts < end))
            return table.select(wanted)

        return self._each_part(start, end, read)

    def windows(self, start: float = -math.inf, end: float = math.inf) -> Iterator[Judged]:
        """Yield what the monitor made of each window that overlaps a period."""

        def read(part: Part, since: float) -> list[Judged]:
            found = JUDGED.decode_lines(gzip.decompress(part.judged_path.read_bytes()))
            return [each for each in found if since < each.end and each.start < end]

        return (each for windows in self._each_part(start, end, read) for each in windows)

    def maintenance(self, start: float = -math.inf, end: float = math.inf) -> list[Period]:
        """Return the stretches of a period in which the whole network was in maintenance."""
        runs = groupby(self.windows(start, end), key=lambda each: each.window.maintenance)
        stretches = (list(run) for is_maintenance, run in runs if is_maintenance)
        return [Period(id="", start=run[0].start, end=run[-1].end, note="") for run in stretches]

    def _each_part(self, start: float, end: float, read: Callable[[Part, float], T]) -> Iterator[T]:
        """Read each part from a time on. If a merge or the retention has just deleted it, go on with what is there."""
        parts = parts_in(self.folder)[0][::-1]
        while parts and parts[-1].start < end:
            if (part := parts.pop()).end <= start:
                continue
            try:
                found = read(part, start)
            except (OSError, EOFError, zlib.error, pa.ArrowException, msgspec.MsgspecError) as error:
                if part in (parts := parts_in(self.folder)[0][::-1]):
                    raise UsageError(f"{part.path} cannot be read ({error}). Restore it, or move it away") from None
                continue
            start = part.end
            yield found


def seconds_of(times: pa.ChunkedArray) -> Floats:
    """Return a column of an archive's times as seconds since the epoch."""
    found: Floats = times.cast(pa.int64()).to_numpy() / np.float64({"ms": 1e3, "us": 1e6}[times.type.unit])
    return found


def _rows_of(vertices: Sequence[str], file: pq.ParquetFile, columns: list[str]) -> pa.Table:
    """Skip the row groups whose statistics rule the vertices out. Arrow's datasets do not do that for dictionaries."""
    places, ids = [file.schema_arrow.get_field_index(end) for end in ENDS], pa.array(vertices, pa.string())

    def may_have(group: int) -> bool:
        ranges = (file.metadata.row_group(group).column(place).statistics for place in places)
        return any(not (r and r.has_min_max) or any(r.min <= each <= r.max for each in vertices) for r in ranges)

    def is_among(column: pa.ChunkedArray) -> pa.ChunkedArray:
        return pa.chunked_array([pc.is_in(c.dictionary, ids).take(c.indices) for c in column.chunks], pa.bool_())

    table = file.read_row_groups(list(filter(may_have, range(file.num_row_groups))), columns)
    return table.filter(pc.or_(*(is_among(table[end]) for end in ENDS)))


def _folders_in(path: Path) -> list[Path]:
    """Return the folders of the networks in an archive. One network's folder is an archive too."""
    found = (*path.glob(layout.DESCRIPTION), *path.glob(f"*/{layout.DESCRIPTION}")) if path.is_dir() else ()
    return [each.parent for each in found]
