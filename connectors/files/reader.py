"""Reads files of any recognised format, and data frames, as batches of events, in the order of their rows."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.conversion import to_events
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.lost_rows import PACE_EVENTS, Dating, pace_of
from edgetide.connectors.events.notation import are_local, with_notation
from edgetide.connectors.events.rows import Problem, ReadSummary, Rows
from edgetide.connectors.files.listing import Listing
from edgetide.connectors.files.tables import PARQUET_MAGIC, as_table, parquet_rows, table_rows
from edgetide.connectors.text.compression import members, refusing_damage
from edgetide.connectors.text.decoder import Decoder, text_blocks
from edgetide.connectors.text.encodings import ENCODING_ADVICE
from edgetide.connectors.text.lines import BLOCK_BYTES
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.core.threads import ahead

GLANCE_BYTES = 2**18  # a block that is enough to settle the notation of times; the decimal mark may show later
PROSE = re.compile(r"(^|/)(readme|licen[cs]e|copying|citation)[^/]*$|\.(md|pdf|html?)$", re.IGNORECASE)


class Source(NamedTuple):
    """A file, a folder or a pipe that the user named."""

    name: str
    path: Path
    files: list[Path]  # those that are read for it
    note: str | None = None  # why some of its files are not read


class Parsed(NamedTuple):
    """What one block of a file gave."""

    member: str  # of an archive or a folder; empty for other files
    container: str  # the kind of file, such as `CSV`
    batches: list[Rows]
    problems: list[Problem]


def read_files(paths: Sequence[str], options: InputOptions, zone: tzinfo, summary: ReadSummary) -> Iterator[Events]:
    """Yield the events of each file in turn, and record in `summary` how its lines were read.

    Raises UsageError for a file that is unreadable or mostly bad, and when no file has an event.
    """
    with opened_files(paths) as read:
        yield from read(options, zone, summary)


@contextlib.contextmanager
def opened_files(paths: Sequence[str]) -> Iterator[Callable[[InputOptions, tzinfo, ReadSummary], Iterator[Events]]]:
    """Yield a function that works like `read_files`, but can be called repeatedly, even if one file is a pipe."""
    with contextlib.ExitStack() as stack:
        yield partial(_read_sources, _sources(paths, stack))


def _sources(paths: Sequence[str], stack: contextlib.ExitStack) -> list[Source]:
    """Keep each file once, under the first of its names. Links, folders and other spellings may name it again."""
    sources, seen = [], set[object]()

    def is_new(name: str | Path) -> bool:
        known = len(seen)
        seen.add(_identity(name))
        return len(seen) > known

    for name in paths:
        try:
            if name != "-" and Path(name).is_dir():
                sources.append(_folder(name, is_new))
            elif is_new(name):
                sources.append(Source(name, path := _rereadable(name, stack), [path]))
        except OSError as error:
            raise UsageError(f"{name}: {error.strerror}. Pass a file or a folder, or - for standard input") from None
    return sources


def _identity(name: str | Path) -> object:
    try:
        status = os.fstat(sys.stdin.fileno()) if name == "-" else Path(name).stat()
    except (OSError, ValueError):  # reading it will say what is wrong
        return name
    return (status.st_dev, status.st_ino) if status.st_ino else Path(name).resolve()


def _read_sources(sources: list[Source], options: InputOptions, zone: tzinfo, summary: ReadSummary) -> Iterator[Events]:
    for source in sources:
        own = _with_notation([source, *sources], options, zone)
        parsed = ahead(_parsed(source, own, summary, BLOCK_BYTES))
        yield from _events_of(parsed, source.name, own, zone, summary, many=len(sources) > 1)
    _check_events(", ".join(source.name for source in sources), summary)


def read_frame(frame: Any, options: InputOptions, zone: tzinfo, summary: ReadSummary) -> Iterator[Events]:
    """Yield the events of a data frame, whose columns are found and read as those of a file are."""
    return read_rows(partial(table_rows, as_table(frame)), options, zone, summary, "the frame", "a data frame")


def read_rows(
    parse: Callable[[InputOptions], Iterator[Rows]],
    options: InputOptions,
    zone: tzinfo,
    summary: ReadSummary,
    name: str,
    container: str = "text",
) -> Iterator[Events]:
    """Yield the events of an input that is in memory. `parse` gives its rows, each time that it is called."""
    options = with_notation(options, zone, partial(parse, options))
    parsed = (Parsed("", container, [rows], problems=[]) for rows in parse(options))
    yield from _events_of(parsed, name, options, zone, summary, many=False)
    _check_events(name, summary)


def _check_events(name: str, summary: ReadSummary) -> None:
    if not summary.events:
        found = f"{summary.skipped} rows that are no edge" if summary.skipped else "no rows"
        raise UsageError(f"{name}: no events; found {found}. Check that the export holds data")


def _events_of(
    blocks: Iterable[Parsed], name: str, options: InputOptions, zone: tzinfo, summary: ReadSummary, many: bool
) -> Iterator[Events]:
    own, first, names = ReadSummary(), None, dict[str, None]()
    is_first_input, dating, latest = summary.fields is None, Dating(), np.empty(0)
    for member, container, batches, problems in blocks:
        converted = to_events(batches, options, zone, problems)
        events, latest = converted.events, np.r_[latest[-PACE_EVENTS:], converted.events.time[-PACE_EVENTS:]]
        summary.lost += dating.date(converted.rejections(problems), events.time, pace_of(latest))
        first = first or next((rows for rows in batches if len(rows.lines)), None)
        for each in (own, summary):
            each.count(events)
            each.add(problems, f"{name if many else ''} {member}")
            each.layouts |= dict.fromkeys(rows.fields.describe(container) for rows in batches)
        names |= dict.fromkeys(name for rows in batches for name in rows.fields.columns)
        summary.is_traffic |= any(rows.fields.format.traffic for rows in batches)
        if first:  # advice may stop reading after any block
            summary.fields = replace(first.fields, columns=tuple(names)) if is_first_input else summary.fields
            summary.has_local_times |= own.events == len(events) and are_local(first, options)
        yield events
    summary.lost += dating.finish(pace_of(latest))
    if own.rejected.total() > own.events:
        read_as = f" Read as {next(iter(own.layouts))}, starting with {_first_row(first)}." if first else ""
        raise UsageError(f"{name}: most rows are bad.{read_as} {'; '.join(own.describe_rejected())}")


def _first_row(rows: Rows) -> str:
    return ", ".join(repr(str(column[0])[:40]) for column in list(rows.columns.values())[:4])


def _parsed(source: Source, options: InputOptions, summary: ReadSummary, block_bytes: int) -> Iterator[Parsed]:
    try:
        yield from _parsed_members(source, options, summary, block_bytes)
    except UsageError as error:
        raise UsageError(f"{source.name}: {error}") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        raise UsageError(f"{source.name}: cannot be read ({error}). Check that the file is whole") from None


def _parsed_members(source: Source, options: InputOptions, summary: ReadSummary, block_bytes: int) -> Iterator[Parsed]:
    """Parse each table in a file. In an archive or a folder, one that has no events is passed over if another has."""
    passed_over, has_any = [], False
    summary.notes |= dict.fromkeys(filter(None, [source.note]))
    for member, content in _contents(source, options, block_bytes):
        if PROSE.search(member):
            continue
        if isinstance(content, Path):
            has_any = True
            yield from _parsed_parquet(member, content, options)
            continue
        blocks, decoder = text_blocks(content, options.encoding), Decoder(options)
        if not (first := list(islice(blocks, 2))) or not first[0].strip():
            continue
        try:
            decoder.start(first[0])
            head = _parsed_block(member, decoder, first[0])
            if member and len(first) == 1 and not head.batches and all(why != "bad_utf8" for _, why in head.problems):
                decoder.check()
        except UsageError as error:
            passed_over.append(f"{member}: {error}" if member else str(error))
            continue
        has_any = True
        for parsed in chain([head], map(partial(_parsed_block, member, decoder), chain(first[1:], blocks))):
            if not options.encoding:
                _require_utf8(member, parsed.problems)
            yield parsed
        decoder.check()
        summary.notes |= dict.fromkeys(decoder.parser.notes)
    if passed_over and not has_any:
        raise UsageError(passed_over[0])
    summary.notes |= dict.fromkeys(f"left out {why}" for why in passed_over)


def _contents(source: Source, options: InputOptions, block_bytes: int) -> Iterator[tuple[str, Iterator[bytes] | Path]]:
    """Yield the name of each table in a file or a folder, with its text in chunks or the path of its Parquet file."""
    for file in source.files:
        name = "" if file == source.path else file.relative_to(source.path).as_posix()
        with file.open("rb") as opened:
            is_parquet = opened.read(4) == PARQUET_MAGIC or options.format == "parquet"
        if is_parquet:
            yield name, file
        else:
            yield from members(file, block_bytes, name)


def _folder(name: str, is_new: Callable[[Path], bool]) -> Source:
    """Take the files that `run` would follow, so that it can go on from a replay of them."""
    files = sorted((listing := Listing(name)).files())
    for error in listing.closed.values():
        raise error
    note = f"{name}: only Zeek's conn logs are read. To read other files, name them" if listing.is_zeek else None
    return Source(name, Path(name), list(filter(is_new, map(Path, files))), note)


def _parsed_parquet(member: str, path: Path, options: InputOptions) -> Iterator[Parsed]:
    with path.open("rb") as file, refusing_damage(member):
        yield from (Parsed(member, "Parquet", [rows], problems=[]) for rows in parquet_rows(file, options))


def _parsed_block(member: str, decoder: Decoder, block: bytes) -> Parsed:
    problems: list[Problem] = []
    return Parsed(member, decoder.parser.title, decoder.parse(block, problems), problems)


def _require_utf8(member: str, problems: list[Problem]) -> None:
    """Refuse a file in another encoding. Leaving out its bad lines would drop every id that has an accent."""
    if lines := [line for line, reason in problems if reason == "bad_utf8"]:
        place = f"{member} line {min(lines)}".strip()
        raise UsageError(f"{place} is not UTF-8 text. {ENCODING_ADVICE}. --encoding utf-8 leaves such lines out")


def _with_notation(sources: list[Source], options: InputOptions, zone: tzinfo) -> InputOptions:
    """Settle the time format and the decimal mark from the first file or, if that does not show them, the others."""
    block_bytes = BLOCK_BYTES if options.amounts else GLANCE_BYTES

    def batches() -> Iterator[Rows]:
        return (
            rows
            for source in sources
            for parsed in _parsed(source, options, ReadSummary(), block_bytes)
            for rows in parsed.batches
        )

    return with_notation(options, zone, batches)


def _rereadable(name: str, stack: contextlib.ExitStack) -> Path:
    """Return a path that can be read twice: for the notation, and then for the events. A pipe is copied to a file."""
    path = Path(name)
    if name != "-" and path.is_file():
        return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
    with contextlib.nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb") as pipe, copy.open("wb") as out:
        shutil.copyfileobj(pipe, out)
    return copy
