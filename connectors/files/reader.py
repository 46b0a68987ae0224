"""Reads files of any recognised format as batches of events, in the order of their rows."""

import contextlib
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

import pyarrow as pa

from edgetide.connectors.events.conversion import decode, settled
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import Problem, ReadSummary, Rows
from edgetide.connectors.files import parquet
from edgetide.connectors.text.compression import unpacked
from edgetide.connectors.text.encodings import as_utf8
from edgetide.connectors.text.lines import BLOCK_BYTES, blocks
from edgetide.connectors.text.parser import LEGACY_NOTE, TextParser
from edgetide.core.errors import UsageError
from edgetide.core.events import Events
from edgetide.core.threads import ahead

DAMAGED = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException, RuntimeError, UnicodeError)
GLANCE_BYTES = 2**18  # a block that is enough to settle the spelling of times; the decimal mark may show later


class Parsed(NamedTuple):
    """What one block of a file gave."""

    member: str  # of a zip archive; empty for other files
    container: str  # the kind of file, such as `CSV`
    batches: list[Rows]
    problems: list[Problem]


def read_files(
    paths: Sequence[str],
    options: InputOptions,
    zone: tzinfo,
    summary: ReadSummary,
) -> Iterator[Events]:
    """Yield the events of each file in turn, and record in `summary` how its lines were read.

    Raises UsageError for a file that is unreadable or mostly bad, and when no file has an event.
    """
    with contextlib.ExitStack() as stack:
        sources = [(path, _rereadable(path, stack)) for path in dict.fromkeys(paths)]
        for name, path in sources:
            own = _settled([(name, path), *sources], options)
            yield from _read_file(name, path, own, zone, summary, many=len(paths) > 1)
    if not summary.events:
        found = f"{summary.skipped} rows that are no edge" if summary.skipped else "no rows"
        raise UsageError(f"{', '.join(paths)}: no events; found {found}. Check that the export holds data")


def _read_file(
    name: str, path: Path, options: InputOptions, zone: tzinfo, summary: ReadSummary, many: bool
) -> Iterator[Events]:
    own, sample = ReadSummary(), ""
    for member, container, batches, problems in ahead(_parsed(name, path, options, summary, is_settled=True)):
        events = decode(batches, options, zone, problems).events
        sample = sample or next((_first_row(rows) for rows in batches if len(rows.lines)), "")
        for each in (own, summary):
            each.events += len(events)
            each.add(problems, f"{name if many else ''} {member}")
            each.layouts |= dict.fromkeys(rows.fields.describe(container) for rows in batches)
        summary.columns = summary.columns or next((rows.fields.columns for rows in batches), ())
        yield events
    if own.rejected.total() > own.events:
        read_as = f" Read as {next(iter(own.layouts))}, starting with {sample}." if sample else ""
        raise UsageError(f"{name}: most rows are bad.{read_as} {'; '.join(own.describe_rejected())}")


def _first_row(rows: Rows) -> str:
    return ", ".join(repr(str(column[0])[:40]) for column in list(rows.columns.values())[:4])


def _parsed(name: str, path: Path, options: InputOptions, summary: ReadSummary, is_settled: bool) -> Iterator[Parsed]:
    try:
        with path.open("rb") as file:
            if file.peek(4)[:4] == parquet.MAGIC or options.format == "parquet":
                yield from (Parsed("", "Parquet", [rows], problems=[]) for rows in parquet.parquet_rows(file, options))
            else:
                yield from _parsed_text(file, options, summary, is_settled)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    except (OSError, ValueError, *DAMAGED) as error:
        raise UsageError(f"{name}: cannot be read ({error}). Check that the file is whole") from None


def _parsed_text(file: IO[bytes], options: InputOptions, summary: ReadSummary, is_settled: bool) -> Iterator[Parsed]:
    for member, chunks in unpacked(file, BLOCK_BYTES if is_settled or options.weight else GLANCE_BYTES):
        lines = blocks(as_utf8(chunks, options.encoding))
        head = next(lines, b"")
        if not head.strip():
            continue
        try:
            parser, any_rows = TextParser(head, options), False
        except UsageError as error:
            raise UsageError(f"{member}: {error}" if member else str(error)) from None
        for batches, problems in (parser.parse_typed if is_settled else parser.parse_all)(chain([head], lines)):
            any_rows |= bool(batches)
            yield Parsed(member, parser.title, batches, problems)
        if not any_rows and (unrecognised := parser.unrecognised()):
            raise unrecognised
        if parser.is_legacy:
            summary.notes[LEGACY_NOTE] = None


def _settled(sources: list[tuple[str, Path]], options: InputOptions) -> InputOptions:
    """Settle the time format and the decimal mark from the first file or, if that does not show them, the others."""

    def batches() -> Iterator[Rows]:
        return (
            rows
            for name, path in sources
            for parsed in _parsed(name, path, options, ReadSummary(), is_settled=False)
            for rows in parsed.batches
        )

    return settled(options, batches)


def _rereadable(name: str, stack: contextlib.ExitStack) -> Path:
    """Return a path that can be read twice, as settling needs. A pipe is copied to a temporary file for that."""
    path = Path(name)
    if name != "-" and path.is_file():
        return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb") as pipe,
            copy.open("wb") as out,
        ):
            shutil.copyfileobj(pipe, out)
    except OSError as error:
        raise UsageError(f"{name}: {error.strerror}. Pass the path of a file, or - for standard input") from None
    return copy
