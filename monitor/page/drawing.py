"""The geometry of an incident's pictures: its edges around the culprits, and a vertex's recent counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgetide.monitor.records import ExampleEdge

RING, INNER = 150, 62  # radii, in a picture centred on 0
BAR_HEIGHT = 30


@dataclass(frozen=True)
class Dot:
    id: str
    x: float
    y: float
    is_culprit: bool
    angle: float = 0.0  # degrees; a partner's label runs outwards


def layout(edges: Sequence[ExampleEdge], culprits: Sequence[str]) -> dict[str, Dot]:
    """Culprits in the middle, and their partners on a ring, in the order of their edges so that few lines cross."""
    ids = list(dict.fromkeys(end for edge in edges for end in (edge.src, edge.dst)))
    inner, outer = [each for each in ids if each in culprits], [each for each in ids if each not in culprits]
    if not inner:  # across the ring, the lines of a broad change can be told apart
        outer = list(dict.fromkeys([*(edge.src for edge in edges), *(edge.dst for edge in edges)]))
    dots = {each: _at(each, k / len(outer), RING, False) for k, each in enumerate(outer)}
    return dots | {
        each: _at(each, (k + 0.5) / len(inner), INNER * (len(inner) > 1), True) for k, each in enumerate(inner)
    }


def bars(values: Sequence[float]) -> list[float]:
    top = max(*values, 1e-9)
    return [round(max(0.7, BAR_HEIGHT * value / top), 1) for value in values]


def _at(vertex: str, turn: float, radius: float, is_culprit: bool) -> Dot:
    x, y = (round(radius * along(2 * math.pi * turn), 1) for along in (math.cos, math.sin))
    return Dot(vertex, x, y, is_culprit, round(360 * turn, 1))
