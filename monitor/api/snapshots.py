"""Turns a list of adjacency matrices or of networkx graphs into the snapshots of an analysis."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import Edges, as_nodes, distinct, pack
from edgetide.monitor.offline.analysis import Snapshots


def is_graph(value: Any) -> bool:
    """A graph is known by its methods, so that networkx need not be installed."""
    return all(hasattr(value, name) for name in ("nodes", "edges", "is_directed"))


def from_graphs(graphs: Sequence[Any], directed: bool | None) -> Snapshots:
    """The vertices are the nodes of all graphs, in the order in which they first appear."""
    kinds = {graph.is_directed() for graph in graphs}
    if directed is not False and len(kinds) > 1:
        raise UsageError("only some of the graphs are directed. Pass graphs of one kind, or directed=False")
    if directed and kinds == {False}:
        raise UsageError("directed=True: these graphs have no direction. Pass DiGraphs, or leave it out")
    directed = kinds == {True} if directed is None else directed
    rows = {node: row for row, node in enumerate(dict.fromkeys(node for graph in graphs for node in graph.nodes))}
    pairs = (np.array([(rows[a], rows[b]) for a, b in graph.edges()], np.int64).reshape(-1, 2) for graph in graphs)
    edges = {t: _edges(ends[:, 0], ends[:, 1], directed) for t, ends in enumerate(pairs)}
    return Snapshots(edges=edges, ids=_as_ids(list(rows)), directed=directed)


def from_matrices(given: Sequence[Any], ids: Sequence[Any] | None, directed: bool) -> Snapshots:
    try:
        matrices = [sparse.coo_array(matrix) for matrix in given]
    except (TypeError, ValueError):
        raise UsageError("every snapshot must be a matrix of numbers, or else every one a networkx graph") from None
    size = len(ids) if ids is not None else matrices[0].shape[0]
    if any(matrix.shape != (size, size) or np.isnan(matrix.data).any() for matrix in matrices):
        raise UsageError(f"every snapshot must be a {size} x {size} matrix without NaN, with a row for each id")
    edges = {t: _edges(m.row[m.data != 0], m.col[m.data != 0], directed) for t, m in enumerate(matrices)}
    return Snapshots(edges=edges, ids=_as_ids(range(size) if ids is None else ids), directed=directed)


def _as_ids(vertices: Sequence[Any]) -> list[str]:
    ids = list(map(str, vertices))
    if repeated := [each for each, count in Counter(ids).items() if count > 1]:
        raise UsageError(f"two vertices have the id {repeated[0]!r} when written as text. Give each its own")
    return ids


def _edges(src: Ints, dst: Ints, directed: bool) -> Edges:
    """Return the distinct edges, without self-loops."""
    return distinct(pack(*as_nodes(src[src != dst], dst[src != dst], directed)))
