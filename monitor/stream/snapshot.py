"""Turns a closed window into a snapshot: its distinct edges, each with its volume."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from edgetide.core.graph.arrays import Floats, Ints, among_largest
from edgetide.core.graph.breakdown import Breakdown
from edgetide.core.graph.edges import Edges, as_nodes, locate, no_edges, nodes_per_vertex, pack, permuted, summed
from edgetide.core.graph.ids import joined
from edgetide.core.threads import two_at_a_time
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.vertices import NO_ROOM, MakeRoom, Vertices
from edgetide.monitor.stream.windows import UNSET, Window

# A window in which this share of the vertices is new has a flood of ids. It is judged on the ids that were admitted,
# and does not count as incomplete.
FLOOD = 0.1


@dataclass(frozen=True)
class Snapshot:
    """The graph of one window, with counts of what was left out of it."""

    edges: Edges
    volume: Floats  # of each edge: its events, or their summed weight
    events: Floats  # of each edge; NaN where that count is not known
    self_loops: int
    over_limit: dict[str, int]  # edges left out, by the name of the limit
    failures: Floats | None = None  # of each edge, if events tell whether they failed
    types: Breakdown | None = None  # if events have types
    lost: dict[str, float] = field(default_factory=dict)  # the events that it lacks, by the name of the limit

    def renumbered(self, numbers: Ints) -> "Snapshot":
        """Give each node a new number."""
        edges, order = permuted(self.edges, numbers)
        return replace(
            self,
            edges=edges,
            volume=self.volume[order],
            events=self.events[order],
            failures=None if self.failures is None else self.failures[order],
            types=self.types and self.types.reordered(order),
        )


@dataclass(frozen=True)
class _Numbered:
    """A window whose ids have become numbers, so that the rest of the work needs no `Vertices`."""

    window: Window
    numbers: Ints  # of all sources, then of all destinations
    weights: Floats
    events: Floats
    vertex_count: int
    is_flooded: bool = False  # if False, ids that found no room mean that the network has outgrown its limit


def take_snapshot(
    window: Window, vertices: Vertices, ignored: Patterns, settings: WindowSettings, make_room: MakeRoom | None = None
) -> Snapshot:
    """Return a window's snapshot, and add the vertices that are new in it to `vertices`."""
    return _snapshot(_numbered(window, vertices, ignored, settings, make_room), settings)


def take_snapshots(
    windows: Iterable[Window], vertices: Vertices, settings: WindowSettings
) -> Iterator[tuple[int, Snapshot]]:
    """Yield the index and the snapshot of each window, working on two windows at a time.

    Later windows are numbered while earlier ones are summed, so no vertex may be forgotten during the iteration.
    """
    ignored = Patterns(settings.ignore)
    numbered = (_numbered(window, vertices, ignored, settings) for window in windows)
    return two_at_a_time(lambda each: (each.window.index, _snapshot(each, settings)), numbered)


def _numbered(
    window: Window, vertices: Vertices, ignored: Patterns, settings: WindowSettings, make_room: MakeRoom | None = None
) -> _Numbered:
    """Replace a window's ids by vertex numbers. This step changes `vertices`, so it must run in window order."""
    if not window.rows:
        return _Numbered(
            window=window,
            numbers=np.empty(0, np.int32),
            weights=np.empty(0),
            events=np.empty(0),
            vertex_count=len(vertices),
        )
    weights, events = (pa.chunked_array(window.column(name)).to_numpy() for name in ("weight", "events"))
    ids = [*window.column("src"), *window.column("dst")]
    numbers = vertices.number(ids, weights, ignored, settings.max_vertices, make_room)
    is_flooded = bool((vertices.last_seen == 0).mean() >= FLOOD) if len(vertices) else False
    return _Numbered(
        window=window,
        numbers=numbers,
        weights=weights,
        events=events,
        vertex_count=len(vertices),
        is_flooded=is_flooded,
    )


def _snapshot(numbered: _Numbered, settings: WindowSettings) -> Snapshot:
    """Sum the events of each edge, and apply --min-weight and --max-edges. At that limit, the heaviest edges stay."""
    (src, dst), weights, self_loops = numbered.numbers.reshape(2, -1), numbered.weights, numbered.window.self_loops
    if not len(weights):
        return Snapshot(edges=no_edges(), volume=np.empty(0), events=np.empty(0), self_loops=self_loops, over_limit={})
    no_room, events, lost = 0, numbered.events, dict[str, float]()
    is_loop = (src == dst) & (src >= 0)  # between two spellings of one id
    if numbered.numbers.min() < 0 or is_loop.any():
        refused = (src == NO_ROOM) | (dst == NO_ROOM)
        no_room, lost["max_vertices"] = (
            int(refused.sum()),
            float(np.nansum(events[refused])) * (not numbered.is_flooded),
        )
        known, self_loops = (src >= 0) & (dst >= 0) & ~is_loop, self_loops + int(np.nansum(events[is_loop]))
        src, dst, weights, events = src[known], dst[known], weights[known], events[known]
    one, other = as_nodes(src, dst, settings.directed)
    size = nodes_per_vertex(settings.directed) * numbered.vertex_count
    edges, volume = summed(one, other, weights, size)
    events = volume if np.array_equal(events, weights) else summed(one, other, events, size)[1]
    volume = volume.astype(np.float32)  # rounding makes each sum independent of the order of its events
    if settings.min_weight:
        heavy = volume >= np.float32(settings.min_weight)
        edges, volume, events = edges[heavy], volume[heavy], events[heavy]
    surplus = max(0, len(edges) - settings.max_edges)
    if surplus:
        kept = among_largest(volume, settings.max_edges)
        lost["max_edges"] = float(np.nansum(events) - np.nansum(events[kept]))
        edges, volume, events = edges[kept], volume[kept], events[kept]
    over_limit = {name: count for name, count in (("max_vertices", no_room), ("max_edges", surplus)) if count}
    snapshot = Snapshot(
        edges=edges, volume=volume.astype(float), events=events, self_loops=self_loops, over_limit=over_limit, lost=lost
    )
    return _with_details(snapshot, numbered, settings) if any(map(numbered.window.has, UNSET)) else snapshot


def _with_details(snapshot: Snapshot, numbered: _Numbered, settings: WindowSettings) -> Snapshot:
    """Add the failures and the types of the edges that a snapshot has kept."""
    window, (src, dst) = numbered.window, numbered.numbers.reshape(2, -1)
    places, is_kept = locate(snapshot.edges, pack(*as_nodes(src, dst, settings.directed)))
    rows = np.flatnonzero(is_kept & (src >= 0) & (dst >= 0) & (src != dst))
    places, failures = places[rows], pa.chunked_array(window.column("failures")).to_numpy()[rows]
    if window.has("failures"):
        snapshot = replace(snapshot, failures=np.bincount(places, failures, len(snapshot.edges)).astype(float))
    if window.has("type"):
        amounts = numbered.weights[rows], numbered.events[rows], failures
        snapshot = replace(snapshot, types=Breakdown.of(places, joined(window.column("type")).take(rows), amounts))
    return snapshot
