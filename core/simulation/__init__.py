"""Seeded networks with known anomalies: the paper's dense models, and sparse traffic that scales."""

from dataclasses import dataclass

from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import Edges


@dataclass(frozen=True)
class Truth:
    """What was planted in one window, and what a right alert says of it."""

    kind: str
    channels: tuple[str, ...]
    vertices: tuple[int, ...] = ()


@dataclass(frozen=True)
class Frame:
    edges: Edges
    repeats: Ints  # events on each edge
    truth: Truth | None = None
