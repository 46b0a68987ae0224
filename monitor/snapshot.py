"""A closed window becomes a snapshot: its distinct edges, each with its volume."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgetide.core.arrays import Floats, largest
from edgetide.core.edges import Edges, as_nodes, no_edges, summed
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.vertices import NO_ROOM, Ignored, Vertices
from edgetide.monitor.windows import Window


@dataclass(frozen=True)
class Snapshot:
    edges: Edges
    volume: Floats  # of each edge: its events, or their summed weight
    self_loops: int
    over_limit: dict[str, int]  # edges left out, by the name of the limit


def take_snapshot(window: Window, vertices: Vertices, ignored: Ignored, settings: WindowSettings) -> Snapshot:
    if not window.rows:
        return Snapshot(no_edges(), np.empty(0), window.self_loops, {})
    table = pa.concat_tables([*window.collapsed, *window.fresh])
    weights = table["weight"].to_numpy()
    ids = pa.chunked_array([*table["src"].chunks, *table["dst"].chunks])
    src, dst = vertices.number(ids, weights, ignored, settings.max_vertices).reshape(2, -1)
    no_room = 0
    if min(src.min(), dst.min()) < 0:
        no_room = int(((src == NO_ROOM) | (dst == NO_ROOM)).sum())
        known = (src >= 0) & (dst >= 0)
        src, dst, weights = src[known], dst[known], weights[known]
    one, other = as_nodes(src, dst, settings.directed)
    edges, volume = summed(one, other, weights, 2 * len(vertices))
    volume = volume.astype(np.float32)  # hides the order in which the terms of each sum arrived
    if settings.min_weight:
        heavy = volume >= np.float32(settings.min_weight)
        edges, volume = edges[heavy], volume[heavy]
    surplus = max(0, len(edges) - settings.max_edges)
    if surplus:
        kept = np.sort(largest(volume, settings.max_edges))
        edges, volume = edges[kept], volume[kept]
    over_limit = {name: count for name, count in (("max_vertices", no_room), ("max_edges", surplus)) if count}
    return Snapshot(edges, volume.astype(float), window.self_loops, over_limit)
