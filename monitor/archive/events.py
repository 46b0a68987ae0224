"""Turns archived windows back into events, so that whatever reads a file can read an archive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.input_options import EXTRAS, InputOptions
from edgetide.connectors.events.lost_rows import LostRows
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import joined, rewritten
from edgetide.monitor.archive.layout import Judged
from edgetide.monitor.archive.reading import Archive, seconds_of
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.network import Network
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.windows import BINS

# An archived window that was incomplete is charged with this many lost rows, so that it is incomplete again when it is
# replayed.
ALL_LOST = 10**12
OF_FILES = ("time", "src", "dst", "format", "time_format", "decimal")
OWN_NAMES = {"weight": "weight", "count": "events", "type": "type", "failed": "failures"}


def events_of(
    archive: Archive,
    options: InputOptions,
    settings: WindowSettings,
    summary: ReadSummary,
    period: tuple[float, float] = (-math.inf, math.inf),
) -> Iterator[Events]:
    """Yield the events of each archived window that starts in a period. Each row is one event with a count.

    Raises UsageError if the settings ask for what the archive has not kept.
    """
    _check_columns(archive, options)
    rewrite, calendar = _further_rewriting(archive, options).rewrite_ends, Calendar(settings)
    windows = archive.windows(*period)
    summary.layouts[f"an archive of the network {archive.description.network}"] = None
    if unused := [flag_of(name) for name in OF_FILES if getattr(options, name)]:
        summary.notes[f"an archive has its own columns, so it does not use {', '.join(unused)}"] = None
    judged = next(windows, None)
    for rows in _by_window(archive.rows(*period)):
        start = float(seconds_of(rows["window_start"][:1])[0])
        while judged and judged.start <= start:
            _check_window(judged, calendar)
            if judged.loss:
                summary.lost.append(LostRows(judged.loss, np.array([judged.start]), np.array([ALL_LOST])))
            own, judged = judged, next(windows, None)
        events = _as_events(rows, options)
        if rewrite:
            events = replace(events, src=rewritten(events.src, rewrite[0]), dst=rewritten(events.dst, rewrite[1]))
        summary.count(events)
        summary.total += own.window.self_loops
        yield _spread_over(own, events)


def replayed(archive: Archive, network: Network, options: InputOptions, start: float, end: float) -> Iterator[Outcome]:
    """Feed a network the archived windows of a period, and yield the outcomes of its own windows that end by then."""
    summary = ReadSummary()
    for events in events_of(archive, options, network.settings, summary, (start, end)):
        network.note_lost_rows(summary.lost)
        summary.lost.clear()
        yield from network.feed_ordered(events)
    yield from network.feed_windows(Events.join([]), before=network.calendar.index(end))


def check_unchanged(archive: Archive, options: InputOptions) -> None:
    """Raise UsageError unless these options read the rows of an archive as they are."""
    _check_columns(archive, options)
    if changed := _further_rewriting(archive, options).model_fields_set:
        raise UsageError(f"{flag_of(min(changed))}: this question is answered from the archive's ids as they are")


def _by_window(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    for table in filter(len, tables):
        starts = seconds_of(table["window_start"])
        order, table = np.argsort(starts, kind="stable"), table.combine_chunks()
        yield from map(table.take, np.split(order, np.flatnonzero(np.diff(starts[order])) + 1))


def _as_events(rows: pa.Table, options: InputOptions) -> Events:
    counts, names = rows["events"].to_numpy().astype(float), rows.schema.names
    has_failures = options.failed and "failures" in names and not rows["failures"].null_count
    return Events(
        time=np.empty(len(rows)),
        src=joined(rows["src"].chunks),
        dst=joined(rows["dst"].chunks),
        weight=rows["weight"].to_numpy() if options.weight else counts,
        count=counts,
        type=joined(rows["type"].chunks).fill_null("") if options.type and "type" in names else None,
        failures=rows["failures"].to_numpy().astype(float) if has_failures else None,
    )


def _spread_over(judged: Judged, events: Events) -> Events:
    """Give a window's rows a time, and add a self-loop in each 64th of the window that had an event.

    The monitor uses the times of events to see whether the feed was alive throughout a window, and these self-loops
    reproduce that. They form no edges. The first carries the window's real count of self-loops, and the others have a
    count of 0.
    """
    start, end = judged.window_period
    bins: Sequence[int] = [place for place in range(BINS) if judged.covered >> place & 1] or [0]
    times = np.maximum(start + (end - start) / BINS * (np.array(bins) + 0.5 * (bins != [0])), judged.start)
    counts, vertex = np.r_[judged.window.self_loops, np.zeros(len(times) - 1)], pa.repeat(events.src[0], len(times))
    loops = Events(times, vertex, vertex, weight=np.zeros(len(times)), count=counts)
    return Events.join([replace(events, time=np.full(len(events), times[0])), loops])


def _check_window(judged: Judged, calendar: Calendar) -> None:
    if calendar.start(calendar.index(judged.start) + 1) < judged.end:
        raise UsageError(
            f"the archived window of {judged.window.window_start} lasts until {judged.window.window_end}, and cannot "
            "be cut. Pass a --window that is a whole multiple of its length, in a --timezone with the same bounds"
        )


def _check_columns(archive: Archive, options: InputOptions) -> None:
    for role in EXTRAS:
        asked, kept = getattr(options, role), archive.defaults.get(role)
        if asked and asked not in (kept, (kept or role in ("weight", "count")) and OWN_NAMES.get(role)):
            has = f"was made with {flag_of(role)} {kept}" if kept else f"was made without {flag_of(role)}"
            raise UsageError(f"{flag_of(role)} {asked}: the archive {has}. Read the original files for another column")


def _further_rewriting(archive: Archive, options: InputOptions) -> IdOptions:
    """Return the given settings for ids that the archive has not already applied. Those it has cannot be changed."""
    kept = IdOptions(**{name: archive.defaults[name] for name in IdOptions.model_fields if name in archive.defaults})
    changed = {name: getattr(options, name) for name, value in kept if getattr(options, name) != value}
    if undone := [name for name in changed if getattr(kept, name) or name == "placeholders"]:
        raise UsageError(f"{flag_of(undone[0])} cannot be changed for an archive, whose ids are rewritten already")
    return IdOptions.model_construct(**changed)
