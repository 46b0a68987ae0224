"""Each window's embedding: the baseline and the new transition, both channels, and the paper's tests on them."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, indices, kept_rows, padded, put_rows
from edgetide.core.graph.edges import Edges, renumbered, with_an_edge, within
from edgetide.core.graph.products import Layers
from edgetide.core.graph.transition import Transition, layers_by_channel
from edgetide.core.paper.analysis import Study
from edgetide.core.paper.dimension import MAX_DIM, choose_dimension
from edgetide.core.paper.embedding import Embedding, enough_layers, refine
from edgetide.core.threads import per_channel

FLOOD = 10_000  # nodes; if a window's new nodes outnumber the baseline's by this many, they are not embedded


@dataclass(frozen=True)
class Embedded:
    nodes: Ints  # the nodes that have rows: those with an event in some layer
    right: dict[str, Floats]  # by channel; the last layer is the new transition
    study: Study  # the paper's tests of that layer
    joined: int = 1  # the nodes in one row of the study: 2 if a vertex's sender and receiver are tested as one

    @property
    def tested(self) -> Ints:
        """The first node of each row of the study."""
        return self.nodes[:: self.joined]

    def row_of(self, node: int) -> int | None:
        place = int(self.nodes.searchsorted(node))
        return place // self.joined if node in self.nodes[place : place + 1] else None


@dataclass
class Embedder:
    dim: int | None = None
    bases: dict[str, Floats] = field(default_factory=dict)  # where each channel's iteration starts
    latest: dict[str, Floats] = field(default_factory=dict)  # by channel, each node's point in the last window

    def embed(self, transitions: list[Transition], size: int, dim: int | None, least: int) -> Embedded | None:
        """Update the last window's embedding. The result is None when nothing has ever changed.

        `transitions` are those of the baseline and then the new one, among `size` nodes. If `dim` is None, the last
        window's dimension is kept, or one is chosen from the data. That dimension is raised to `least`, which is what
        it takes to tell the communities apart.
        """
        layers, active = _layers(transitions, size)
        nodes = indices(active)
        if not len(nodes):
            return None
        row_of = None if active.all() else (np.cumsum(active) - 1).astype(np.int32)

        def embed_channel(channel: str, dim: int, count: int = len(transitions)) -> Embedding:
            start = padded(self.bases.get(channel, np.zeros((0, 0), np.float32)), size)
            start = start if row_of is None else start.take(nodes, axis=0)
            embedding = refine(Layers(layers[channel][-count:], len(nodes), row_of), dim, start)
            self.bases[channel] = _for_all_nodes(embedding.basis, nodes, size)
            return embedding

        def dimension_of(channel: str) -> int:
            count = enough_layers(layers[channel], len(nodes))
            return choose_dimension(embed_channel(channel, MAX_DIM, count).singular_values)

        channels = {name: name for name in layers}
        self.dim = dim or self.dim or max(per_channel(dimension_of, channels, len(nodes)).values())
        dim = dim or max(self.dim, min(least, MAX_DIM))
        both = per_channel(partial(embed_channel, dim=dim), channels, len(nodes))
        right = {channel: embedding.right for channel, embedding in both.items()}
        self.bases = {channel: self.bases[channel] for channel in layers}  # in a fixed order, whichever thread won
        study = Study(right, len(transitions) - 1, right["formation"].shape[2], is_sampled=True)
        return self._remembered(Embedded(nodes, right, study), size)

    def embed_exactly(
        self, transitions: list[Transition], present: Mask, roles: int, dim: int | None
    ) -> Embedded | None:
        """Embed as `analyze` does: from scratch, with every vertex that has an edge, and with one row for a vertex.

        `present` marks the nodes that had an edge in the window before.
        """
        layers, active = _layers(transitions, size := len(present))
        if not active.any():
            return None
        active = (active | present).reshape(-1, roles).any(axis=1).repeat(roles)
        nodes = indices(active)
        layers = {channel: [renumbered(layer, active) for layer in own] for channel, own in layers.items()}
        study = Study.fit(layers, len(nodes) // roles, len(transitions) - 1, dim, ends=roles)
        right = {
            channel: blocks.reshape(len(blocks), len(nodes), -1).astype(np.float32)
            for channel, blocks in study.right.items()
        }
        return self._remembered(Embedded(nodes, right, study, joined=roles), size)

    def keep(self, nodes: Mask) -> None:
        self.bases = {channel: kept_rows(basis, nodes) for channel, basis in self.bases.items()}
        self.latest = {channel: kept_rows(points, nodes) for channel, points in self.latest.items()}

    def _remembered(self, embedded: Embedded, size: int) -> Embedded:
        self.latest = {name: _for_all_nodes(own[-1], embedded.nodes, size) for name, own in embedded.right.items()}
        return embedded


def _for_all_nodes(rows: Floats, nodes: Ints, size: int) -> Floats:
    if len(nodes) == size:
        return rows.copy()
    table = np.zeros((size, rows.shape[1]), np.float32)
    put_rows(table, nodes, rows)
    return table


def _layers(transitions: list[Transition], size: int) -> tuple[dict[str, list[Edges]], Mask]:
    layers = layers_by_channel(transitions)
    usual = np.logical_or(*(with_an_edge(found[:-1], size) for found in layers.values()))
    active = usual | with_an_edge([found[-1] for found in layers.values()], size)
    if active.sum() <= 2 * usual.sum() + FLOOD:
        return layers, active
    return {channel: [*found[:-1], found[-1][within(found[-1], usual)]] for channel, found in layers.items()}, usual
