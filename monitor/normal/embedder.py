"""Each window's embedding: the baseline and the new transition, both channels, and the paper's tests on them."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, kept_rows, padded, put_rows
from edgetide.core.graph.edges import Edges, with_an_edge, within
from edgetide.core.graph.products import Layers
from edgetide.core.graph.transition import Transition, layers_by_channel
from edgetide.core.paper.dimension import MAX_DIM, choose_dimension
from edgetide.core.paper.embedding import Embedding, enough_layers, refine
from edgetide.core.paper.p_values import Ranked, network_tests, vertex_tests
from edgetide.core.threads import per_channel

FLOOD = 10_000  # nodes; when this many more are new than the baseline has, they are left out of the embedding


@dataclass(frozen=True)
class Embedded:
    nodes: Ints  # the nodes that have rows: those with an event in some layer
    right: dict[str, Floats]  # by channel; the last layer is the new transition
    network: dict[str, Ranked]
    vertices: dict[str, Ranked]


@dataclass
class Embedder:
    dim: int | None = None
    bases: dict[str, Floats] = field(default_factory=dict)  # where each channel's iteration starts
    latest: dict[str, Floats] = field(default_factory=dict)  # by channel, each node's point in the last window

    def embed(self, baseline: list[Transition], target: Transition, size: int, dim: int | None) -> Embedded | None:
        """None when nothing has ever changed. With no `dim`, the last one stands, or one is chosen from the data."""
        layers, active = _with_target(baseline, target, size)
        nodes = np.flatnonzero(active)
        if not len(nodes):
            return None
        row_of = None if len(nodes) == size else (np.cumsum(active) - 1).astype(np.int32)

        def for_all_nodes(rows: Floats) -> Floats:
            if row_of is None:
                return rows.copy()
            table = np.zeros((size, rows.shape[1]), np.float32)
            put_rows(table, nodes, rows)
            return table

        def embed_channel(channel: str, dim: int, count: int = len(baseline) + 1) -> Embedding:
            start = padded(self.bases.get(channel, np.zeros((0, 0), np.float32)), size)
            start = start if row_of is None else start.take(nodes, axis=0)
            embedding = refine(Layers(layers[channel][-count:], len(nodes), row_of), dim, start)
            self.bases[channel], self.latest[channel] = map(for_all_nodes, (embedding.basis, embedding.right[-1]))
            return embedding

        def dimension_of(channel: str) -> int:
            count = enough_layers(layers[channel], len(nodes))
            return choose_dimension(embed_channel(channel, MAX_DIM, count).singular_values)

        channels = {name: name for name in layers}
        self.dim = dim or self.dim or max(per_channel(dimension_of, channels, len(nodes)).values())
        both = per_channel(partial(embed_channel, dim=self.dim), channels, len(nodes))
        right = {channel: embedding.right for channel, embedding in both.items()}
        self.bases, self.latest = ({channel: own[channel] for channel in layers} for own in (self.bases, self.latest))
        return Embedded(nodes, right, network_tests(right, len(baseline)), vertex_tests(right, len(baseline), False))

    def keep(self, nodes: Mask) -> None:
        self.bases = {channel: kept_rows(basis, nodes) for channel, basis in self.bases.items()}
        self.latest = {channel: kept_rows(points, nodes) for channel, points in self.latest.items()}


def _with_target(baseline: list[Transition], target: Transition, size: int) -> tuple[dict[str, list[Edges]], Mask]:
    layers = layers_by_channel([*baseline, target])
    usual = np.logical_or(*(with_an_edge(found[:-1], size) for found in layers.values()))
    active = usual | with_an_edge([found[-1] for found in layers.values()], size)
    if active.sum() <= 2 * usual.sum() + FLOOD:
        return layers, active
    return {channel: [*found[:-1], found[-1][within(found[-1], usual)]] for channel, found in layers.items()}, usual
