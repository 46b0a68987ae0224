"""Each window's embedding: the baseline and the new transition, both channels, and the paper's tests on them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Ints, Mask, kept_rows, padded
from edgetide.core.dimension import MAX_DIM, choose_dimension
from edgetide.core.edges import Edges, ends, within
from edgetide.core.embedding import Embedding, refine, unfold
from edgetide.core.pointwise import Outcome, network_tests, vertex_tests
from edgetide.core.threads import per_channel
from edgetide.core.transition import Transition, layers_by_channel

FLOOD = 10_000  # nodes; when this many more are new than the baseline has, they are left out of the embedding


@dataclass(frozen=True)
class Embedded:
    nodes: Ints  # the nodes that have rows: those with an event in some layer
    right: dict[str, Floats]  # by channel; the last layer is the new transition
    network: dict[str, Outcome]
    vertices: dict[str, Outcome]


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
        number = None if len(nodes) == size else (np.cumsum(active) - 1).astype(np.int32)

        def embed_channel(channel: str, dim: int) -> Embedding:
            start = padded(self.bases.get(channel, np.zeros((0, 0), np.float32)), size).take(nodes, axis=0)
            unfolding, newest = (unfold(part, len(nodes), number) for part in (layers[channel], layers[channel][-1:]))
            embedding = refine(unfolding, dim, start, newest)
            self.bases[channel] = np.zeros((size, embedding.basis.shape[1]), np.float32)
            self.bases[channel][nodes] = embedding.basis
            return embedding

        def embed_both(dim: int) -> dict[str, Embedding]:
            return per_channel(lambda channel: embed_channel(channel, dim), {name: name for name in layers}, len(nodes))

        self.dim = dim or self.dim or max(choose_dimension(e.singular_values) for e in embed_both(MAX_DIM).values())
        right = {channel: embedding.right for channel, embedding in embed_both(self.dim).items()}
        for channel, layers_points in right.items():
            self.latest[channel] = np.zeros((size, layers_points.shape[2]), np.float32)
            self.latest[channel][nodes] = layers_points[-1]
        return Embedded(nodes, right, network_tests(right, len(baseline)), vertex_tests(right, len(baseline), False))

    def keep(self, nodes: Mask) -> None:
        self.bases = {channel: kept_rows(basis, nodes) for channel, basis in self.bases.items()}
        self.latest = {channel: kept_rows(points, nodes) for channel, points in self.latest.items()}


def _with_target(baseline: list[Transition], target: Transition, size: int) -> tuple[dict[str, list[Edges]], Mask]:
    layers = layers_by_channel([*baseline, target])
    usual = _active((layer for found in layers.values() for layer in found[:-1]), size)
    active = usual | _active((found[-1] for found in layers.values()), size)
    if active.sum() <= 2 * usual.sum() + FLOOD:
        return layers, active
    return {channel: [*found[:-1], found[-1][within(found[-1], usual)]] for channel, found in layers.items()}, usual


def _active(layers: Iterable[Edges], size: int) -> Mask:
    active = np.zeros(size, bool)
    for layer in layers:
        for end in ends(layer):
            active[end] = True
    return active
