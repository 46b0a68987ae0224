"""Sets of edges, held as sorted arrays of 64-bit keys.

A key packs the two nodes of an edge, the smaller first. In an undirected network a node is a vertex. In a directed
one, vertex v is two nodes, 2v when it sends and 2v + 1 when it receives, so all the mathematics is undirected and
still tells senders from receivers.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from edgetide.core.graph import compiled
from edgetide.core.graph.arrays import Floats, Ints, Mask

Edges = Ints
COUNTING_FROM = 5000  # pairs; fewer are sorted in less time than it takes to build a sparse matrix


def no_edges() -> Edges:
    return np.empty(0, np.int64)


def nodes_per_vertex(directed: bool) -> int:
    return 2 if directed else 1


def as_nodes(src: Ints, dst: Ints, directed: bool) -> tuple[Ints, Ints]:
    """Return the nodes at the two ends of edges between vertices."""
    return (2 * src, 2 * dst + 1) if directed else (src, dst)


def at_any_node(values: Floats | Mask, directed: bool) -> Mask:
    """Return a mask of the vertices that have a node whose value is not zero."""
    found: Mask = values != 0
    return found[::2] | found[1::2] if directed else found


def pack(one: Ints, other: Ints) -> Edges:
    """Return the key of each pair of nodes, without sorting the keys."""
    keys: Edges = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
    return keys


def ends(edges: Edges) -> tuple[Ints, Ints]:
    return edges >> 32, edges & 0xFFFFFFFF


def ends_of(edge: int | np.integer) -> tuple[int, int]:
    """Return the two nodes of one edge, the smaller first."""
    return divmod(int(edge), 2**32)


def both_ways(edges: Edges) -> tuple[Ints, Ints]:
    """Return each edge twice, as a node and its partner: first from its smaller node, and then from its larger."""
    one, other = ends(edges)
    return np.concatenate([one, other]), np.concatenate([other, one])


def loops(nodes: Ints) -> Edges:
    """Return the key that pairs each node with itself, so that tables keyed by edge can hold single nodes too."""
    keys: Edges = nodes.astype(np.int64, copy=False) * (2**32 + 1)
    return keys


def distinct(keys: Edges) -> Edges:
    """Sort keys and collapse repeats."""
    keys = np.sort(keys)
    return keys.compress(np.diff(keys, prepend=-1) != 0)


def summed(one: Ints, other: Ints, weights: Floats, size: int) -> tuple[Edges, Floats]:
    """Return the distinct edges among pairs of nodes, and the summed weight of each.

    Sorting the keys is fastest if the weights need not move with them, or if they are few. Otherwise a sparse matrix
    groups the pairs by their first node with a counting sort.
    """
    if len(weights) and ((are_equal := weights.min() == weights.max()) or len(weights) < COUNTING_FROM):
        keys = pack(one, other)
        keys, weights = (np.sort(keys), weights) if are_equal else (keys[order := keys.argsort()], weights[order])
        starts = np.concatenate([[0], (keys[1:] != keys[:-1]).nonzero()[0] + 1])
        return keys[starts], np.add.reduceat(weights, starts)
    matrix = sparse.csr_array((weights, (np.minimum(one, other), np.maximum(one, other))), shape=(size, size))
    return np.repeat(np.arange(size) << 32, np.diff(matrix.indptr)) | matrix.indices, matrix.data


def locate(edges: Edges, keys: Edges) -> tuple[Ints, Mask]:
    """Return the position of each key in the sorted `edges`, and a mask of the keys that are there."""
    if not len(edges):
        return np.zeros(len(keys), np.int64), np.zeros(len(keys), bool)
    if not compiled.AVAILABLE:
        places = np.minimum(np.searchsorted(edges, keys), len(edges) - 1)
        return places, edges[places] == keys
    places, found = np.empty(len(keys), np.int64), np.empty(len(keys), bool)
    compiled.sums.locate(np.ascontiguousarray(edges, np.int64), np.ascontiguousarray(keys, np.int64), places, found)
    return places, found


def places_for(edges: Edges, keys: Edges) -> Ints:
    """Like `np.searchsorted(edges, keys)`, and faster for sorted keys."""
    places: Ints = locate(edges, keys)[0] + (keys > edges[-1] if len(edges) else 0)
    return places


def without(edges: Edges, others: Edges) -> Edges:
    return edges.compress(~locate(others, edges)[1])


def degrees(edges: Edges, size: int, weights: Floats | None = None) -> Floats:
    """Return the number of edges at each node, or their summed weight."""
    if not compiled.AVAILABLE:
        in_turn, twice = np.stack(ends(edges), axis=1).ravel(), None if weights is None else np.repeat(weights, 2)
        return np.bincount(in_turn, twice, size).astype(float)
    sums, doubles = np.zeros(size), b"" if weights is None else np.ascontiguousarray(weights, float)
    compiled.sums.at_ends(np.ascontiguousarray(edges, np.int64), doubles, sums)
    return sums


def with_an_edge(layers: Sequence[Edges], size: int) -> Mask:
    """Return a mask of the nodes that have an edge in any of the layers."""
    marks = np.zeros(size, bool)
    if compiled.AVAILABLE:
        compiled.sums.mark(tuple(map(np.ascontiguousarray, layers)), marks)
    else:
        marks[np.concatenate([no_edges(), *(end for layer in layers for end in ends(layer))])] = True
    return marks


def touching(edges: Edges, node: int) -> Mask:
    one, other = ends(edges)
    found: Mask = (one == node) | (other == node)
    return found


def touching_any(edges: Edges, nodes: Mask) -> Mask:
    """Return a mask of the edges that have an end among the given nodes."""
    if not compiled.AVAILABLE:
        one, other = ends(edges)
        return nodes[one] | nodes[other]
    found = np.empty(len(edges), bool)
    compiled.sums.touching(np.ascontiguousarray(edges, np.int64), np.ascontiguousarray(nodes, bool), found)
    return found


def within(edges: Edges, keep: Mask) -> Mask:
    """Return a mask of the edges that have both ends among the kept nodes."""
    return ~touching_any(edges, ~keep)


def renumbered(edges: Edges, keep: Mask) -> Edges:
    """Return the edges among the kept nodes, with those nodes numbered from 0. Sorted keys stay sorted."""
    number = np.cumsum(keep) - 1
    one, other = ends(edges[within(edges, keep)])
    return pack(number[one], number[other])


def with_partners(edges: Edges, nodes: Mask) -> Mask:
    """Return a mask of the nodes at either end of these nodes' edges."""
    return degrees(edges[touching_any(edges, nodes)], len(nodes)) > 0


def permuted(edges: Edges, numbers: Ints) -> tuple[Edges, Ints]:
    """Return the sorted edges after each node is given a new number, and the position that each had before."""
    one, other = ends(edges)
    keys = pack(numbers[one], numbers[other])
    order = keys.argsort(kind="stable")
    return keys[order], order
