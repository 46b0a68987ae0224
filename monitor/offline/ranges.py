"""Turns events and ranges of time into the snapshots, the baseline and the targets of an analysis."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from edgetide.connectors.durations import parse_range
from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.lost_rows import LostRows
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.core.graph.edges import Edges, at_any_node, degrees, no_edges, nodes_per_vertex, renumbered
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.analysis import Snapshots
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.losses import Trickle
from edgetide.monitor.stream.snapshot import take_snapshots
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import OpenWindows, Window

Ranges = list[tuple[float, float]]
MOST_NAMED = 5


def parse_ranges(texts: Sequence[str], settings: WindowSettings, name: str) -> Ranges:
    """Parse FROM..TO ranges into pairs of timestamps. An error starts with the `name` of their setting."""
    try:
        return [parse_range(text, settings.zone) for text in texts]
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def chosen_snapshots(
    batches: Iterable[Events], baseline: Ranges, targets: Ranges, settings: WindowSettings, summary: ReadSummary
) -> tuple[Snapshots, list[int], list[int]]:
    """Return the snapshots of events that are in time order, and the windows of the baseline and of the targets.

    Only the vertices that have an edge in a window of those transitions are kept. `summary` is that of reading all
    of the events. A window that lost too many rows counts as empty, since its missing edges would look like a change.
    """
    calendar, ends = Calendar(settings), nodes_per_vertex(settings.directed)
    edges, vertices, incomplete = _all_snapshots(batches, calendar, settings, summary.lost)

    def is_in(ranges: Ranges, window: int) -> bool:
        return any(first <= calendar.start(window) < last for first, last in ranges)

    usual, tested = ([t for t in edges if is_in(own, t)] for own in (baseline, targets))
    missed = [calendar.label(t) for t in incomplete if is_in(baseline + targets, t) or is_in(baseline + targets, t + 1)]
    used = [edges[t] for t in {later - step for later in (*usual, *tested) for step in (0, 1)} if t in edges]
    active = at_any_node(degrees(np.concatenate([no_edges(), *used]), ends * len(vertices)), settings.directed)
    active |= not used
    ids = vertices.ids.filter(active)
    snapshots = Snapshots(
        edges={t: renumbered(found, np.repeat(active, ends)) for t, found in edges.items()},
        ids=ids.to_pylist(),
        directed=settings.directed,
        calendar=calendar,
        warnings=[*summary.warnings(), *id_warnings(ids), *([_incomplete_warning(missed)] if missed else [])],
    )
    return snapshots, usual, tested


def closed_windows(
    batches: Iterable[Events], calendar: Calendar, max_edges: int, losses: Iterable[LostRows] = ()
) -> Iterator[Window]:
    """Group events that are already in time order into windows, and yield each window once it is complete."""
    windows = OpenWindows()
    for lost in losses:
        windows.charge(lost, calendar)
    for batch in batches:
        windows.add(batch, batch.time, calendar, max_windows=len(batch) + 1, max_edges=max_edges)
        yield from windows.close(calendar.index(batch.time[-1]))
    yield from windows.close(max(windows.windows) + 1)


def _all_snapshots(
    batches: Iterable[Events], calendar: Calendar, settings: WindowSettings, losses: Iterable[LostRows]
) -> tuple[dict[int, Edges], Vertices, list[int]]:
    """Return the edges of each whole window by its index, the vertices that they refer to, and the incomplete windows.

    Exceeding a limit is an error here, since tests on part of the data would mislead.
    """
    edges, vertices, trickle, incomplete = {}, Vertices(), Trickle(), list[int]()

    def assessed() -> Iterator[Window]:
        for window in closed_windows(batches, calendar, settings.max_edges, losses):
            if trickle.assess(window.lost, window.taken, is_partial=False):
                incomplete.append(window.index)
            yield window

    for index, snapshot in take_snapshots(assessed(), vertices, settings):
        for limit in snapshot.over_limit:
            raise UsageError(f"the data are past a limit at {calendar.label(index)}. Raise {flag_of(limit)}")
        if len(snapshot.edges):
            edges[index] = snapshot.edges
    return {index: edges[index] for index in sorted(edges.keys() - incomplete)}, vertices, incomplete


def _incomplete_warning(labels: list[str]) -> str:
    named = ", ".join(labels[:MOST_NAMED]) + f" and {len(labels) - MOST_NAMED:,} more" * (len(labels) > MOST_NAMED)
    return (
        f"too many rows were rejected in the window{'s' * (len(labels) > 1)} of {named}, so the transitions into and "
        "out of each such window were left out. Mend those rows to have them tested"
    )
