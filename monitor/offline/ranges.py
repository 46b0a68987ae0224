"""Turns events and ranges of time into the snapshots, the baseline and the targets of an analysis."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from edgetide.connectors.durations import parse_range
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.core.graph.edges import Edges, at_any_node, degrees, no_edges, nodes_per_vertex, renumbered
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.analysis import Snapshots
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.snapshot import take_snapshots
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import OpenWindows, Window

Ranges = list[tuple[float, float]]


def parse_ranges(texts: Sequence[str], settings: WindowSettings, name: str) -> Ranges:
    """Parse FROM..TO ranges into pairs of timestamps. An error starts with the `name` of their setting."""
    try:
        return [parse_range(text, settings.zone) for text in texts]
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def chosen_snapshots(
    batches: Iterable[Events], baseline: Ranges, targets: Ranges, settings: WindowSettings
) -> tuple[Snapshots, list[int], list[int]]:
    """Return the snapshots of events that are in time order, and the windows of the baseline and of the targets.

    Only the vertices that have an edge in a window of those transitions are kept.
    """
    calendar, ends = Calendar(settings), nodes_per_vertex(settings.directed)
    edges, vertices = _all_snapshots(batches, calendar, settings)
    usual, tested = (
        [t for t in edges if any(a <= calendar.start(t) < b for a, b in own)] for own in (baseline, targets)
    )
    used = [edges[t] for t in {later - step for later in (*usual, *tested) for step in (0, 1)} if t in edges]
    active = at_any_node(degrees(np.concatenate([no_edges(), *used]), ends * len(vertices)), settings.directed)
    active |= not used
    snapshots = Snapshots(
        edges={t: renumbered(found, np.repeat(active, ends)) for t, found in edges.items()},
        ids=vertices.ids.filter(active).to_pylist(),
        directed=settings.directed,
        calendar=calendar,
    )
    return snapshots, usual, tested


def closed_windows(batches: Iterable[Events], calendar: Calendar, max_edges: int) -> Iterator[Window]:
    """Group events that are already in time order into windows, and yield each window once it is complete."""
    windows = OpenWindows()
    for batch in batches:
        windows.add(batch, batch.time, calendar, max_windows=len(batch) + 1, max_edges=max_edges)
        yield from windows.close(calendar.index(batch.time[-1]))
    yield from windows.close(max(windows.windows) + 1)


def _all_snapshots(
    batches: Iterable[Events], calendar: Calendar, settings: WindowSettings
) -> tuple[dict[int, Edges], Vertices]:
    """Return the edges of each non-empty window by its index, and the vertices that they refer to.

    Exceeding a limit is an error here, since tests on part of the data would mislead.
    """
    edges, vertices = {}, Vertices()
    for index, snapshot in take_snapshots(closed_windows(batches, calendar, settings.max_edges), vertices, settings):
        for limit in snapshot.over_limit:
            raise UsageError(f"the data are past a limit at {calendar.label(index)}. Raise {flag_of(limit)}")
        if len(snapshot.edges):
            edges[index] = snapshot.edges
    return edges, vertices
