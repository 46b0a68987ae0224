"""The kinds of file that Edgetide writes, and the rule that a file only takes the place of one of its own kind."""

import os
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from edgetide.connectors.options import Options
from edgetide.connectors.output_files import check_not_in_use, is_stream, write_output
from edgetide.connectors.record_log import is_torn
from edgetide.core.errors import UsageError

SAMPLE_BYTES = 2**16  # so much of each end of a file is read to tell its kind
GZIP_MAGIC = b"\x1f\x8b"
JSON_KEY = re.compile(rb'"(\w+)": ?')
SIMULATED_ROW = re.compile(rb'ts,src,dst|[-+.e\d]+,v\d+,v\d+|\{"ts":[-+.e\d]+,"src":"v\d+","dst":"v\d+"\}')


class ReplacingSettings(Options):
    """Existing files"""

    force: bool = Field(
        default=False,
        description="Replace an output file even if it is no earlier output of that kind. The log of a running monitor "
        "is never replaced.",
    )


@dataclass(frozen=True)
class Kind:
    name: str  # completes the sentence "The file is not ..."
    matches: Callable[[list[bytes]], bool]  # it is given the lines at the start and at the end of a file


def _json_with(*keys: str) -> Callable[[list[bytes]], bool]:
    """Return a test of whether a file's first line is a JSON object that has these keys, and opens with the first."""
    opening, wanted = f'{{"{keys[0]}":'.encode(), {key.encode() for key in keys}
    return lambda lines: lines[0].startswith(opening) and wanted <= set(JSON_KEY.findall(lines[0]))


def _is_from_replay(lines: list[bytes]) -> bool:
    """A replay can be run again, but a monitor's log cannot. Only the monitor's records say if they are history."""
    return ALERTS.matches(lines) and not any(b'"historical":' in line for line in lines)


def _is_report(lines: list[bytes]) -> bool:
    return lines[0] == b"<!doctype html>" and any(line.endswith(" · Edgetide</title>".encode()) for line in lines)


ALERTS = Kind("a file of alert records", _json_with("schema", "id", "incident", "status"))
REPLAYED_ALERTS = Kind("the alerts of an earlier replay", _is_from_replay)
WINDOWS = Kind("a file of window records", _json_with("schema", "window_start", "state", "score"))
INSPECTION = Kind("an earlier result of inspect", _json_with("schema", "events", "pairs", "first"))
EVALUATION = Kind("an earlier result of evaluate", _json_with("schema", "found", "missed", "false_pages"))
ANALYSIS = Kind("an earlier result of analyze", _json_with("schema", "baseline", "transitions", "stationary"))
PARTNERS = Kind("an earlier result of partners", _json_with("schema", "vertex", "caveats", "partners"))
PARTNERS_CSV = Kind(
    "an earlier list of partners", lambda lines: lines[0].startswith(b'\xef\xbb\xbf"id","name","events"')
)
EXPLANATION = Kind("an earlier result of explain", _json_with("schema", "vertex", "verdict", "measures"))
DIGEST = Kind("an earlier digest", _json_with("schema", "network", "new_since", "items"))
REPORT = Kind("an earlier report", _is_report)
TRUTH = Kind("an earlier ground truth", _json_with("window_start", "window_end", "kind", "channels", "vertices"))
SIMULATED = Kind("an earlier output of simulate", lambda lines: all(map(SIMULATED_ROW.fullmatch, lines)))

Output = tuple[Path | None, Kind]


def check_outputs(inputs: Sequence[str | Path | None], *outputs: Output, force: bool) -> None:
    """Raise UsageError unless each output may be replaced. Call this before any is written."""
    for path, kind in _existing(inputs, outputs):
        check_not_in_use(path)
        if not (force or _holds_only(path, kind)):
            raise UsageError(f"{path} exists, and is not {kind.name}. Pass another file, or --force to replace it")


def check_logs(*outputs: Output) -> None:
    """Raise UsageError unless each output may be appended to. A log may be cut short in its first record."""
    for path, kind in _existing([], outputs):
        if not (_holds_only(path, kind) or _is_one_torn_record(path)):
            raise UsageError(f"{path} exists, and is not {kind.name}. Pass another file, or move this one away")


def save_report(path: Path, document: str, force: bool) -> None:
    """Write a report for the Python API, whose messages name arguments and not flags."""
    for existing, kind in _existing([], [(path, REPORT)]):
        if not (force or _holds_only(existing, kind)):
            raise UsageError(f"{path} exists, and is not {kind.name}. Pass another path, or force=True to replace it")
    write_output(path, document.encode())


def _existing(inputs: Sequence[str | Path | None], outputs: Iterable[Output]) -> list[tuple[Path, Kind]]:
    """Return the outputs that are files already. Refuse any that is an input or another output, or has no folder."""
    taken, found = {_identity(Path(path)) for path in inputs if path}, []
    for path, kind in outputs:
        if path is None or is_stream(path):
            continue
        if str(path) == "-":
            raise UsageError("an output cannot be -. For standard output, pass /dev/stdout")
        if _identity(path) in taken:
            raise UsageError(
                f"{path} is already an input or an output. Pass another file, so that nothing is overwritten"
            )
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise UsageError(f"{path} cannot be written. Pass a file in a folder that exists")
        taken.add(_identity(path))
        found += [(path, kind)] if path.exists() else []
    return found


def _identity(path: Path) -> object:
    """Return a value that is the same for all names of one file, hard links included."""
    try:
        return (status := path.stat()).st_dev, status.st_ino
    except OSError:
        return path.resolve()


def _holds_only(path: Path, kind: Kind) -> bool:
    """Return whether a file is empty or of this kind. One that cannot be read is not."""
    try:
        return not path.stat().st_size or kind.matches(_outer_lines(path) or [b""])
    except (OSError, zlib.error):
        return False


def _is_one_torn_record(path: Path) -> bool:
    return os.access(path, os.R_OK) and path.stat().st_size <= SAMPLE_BYTES and is_torn(path.read_bytes())


def _outer_lines(path: Path) -> list[bytes]:
    """Return the lines at both ends of a file, or at the start of a compressed one. Only the first may be cut short."""
    with path.open("rb") as file:
        head, size = file.read(SAMPLE_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(0, size - SAMPLE_BYTES))
        tail = file.read()
    if head.startswith(GZIP_MAGIC):
        head, tail = zlib.decompressobj(wbits=31).decompress(head, SAMPLE_BYTES), b""
    return [*(head.split(b"\n")[:-1] or [head]), *tail.splitlines()[1:]]
