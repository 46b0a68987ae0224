"""Computes the geometry of an incident's pictures: the graph around its culprits, arrows, bars and tints.

The culprits are the vertices that the alert names.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgetide.monitor.alerts.telling.pictures import Move, Point
from edgetide.monitor.records import ExampleEdge

RING, INNER = 150, 62  # radii, in a picture centred on 0
ARROW_HEAD = 9
BAR_HEIGHT = 30  # the height of the tallest bar, in SVG units


@dataclass(frozen=True)
class Dot:
    """A vertex and its position in the picture of an incident."""

    id: str
    x: float
    y: float
    is_culprit: bool
    angle: float = 0.0  # degrees; a partner's label runs outwards


def layout(edges: Sequence[ExampleEdge], culprits: Sequence[str]) -> dict[str, Dot]:
    """Place the culprits in the middle and their partners on a ring, in edge order so that few lines cross."""
    ids = list(dict.fromkeys(end for edge in edges for end in (edge.src, edge.dst)))
    inner, outer = [each for each in ids if each in culprits], [each for each in ids if each not in culprits]
    if not inner:  # across the ring, the lines of a broad change can be told apart
        outer = list(dict.fromkeys([*(edge.src for edge in edges), *(edge.dst for edge in edges)]))
    dots = {each: _at(each, turn=k / len(outer), radius=RING, is_culprit=False) for k, each in enumerate(outer)}
    return dots | {
        each: _at(each, turn=(k + 0.5) / len(inner), radius=INNER * (len(inner) > 1), is_culprit=True)
        for k, each in enumerate(inner)
    }


def bars(values: Sequence[float]) -> list[float]:
    """Scale values to bar heights. Every bar has a small minimum height, so that a zero is still visible."""
    top = max(*values, 1e-9)
    return [round(max(0.7, BAR_HEIGHT * value / top), 1) for value in values]


def arrow(start: Point, end: Point) -> str:
    """Return the SVG path of an arrow, or nothing if it would be too short to have a direction."""
    if math.dist(start, end) < 2 * ARROW_HEAD:
        return ""
    angle = math.atan2(start[1] - end[1], start[0] - end[0])
    barbs = (
        f"m{ARROW_HEAD * math.cos(angle + turn):.0f} {ARROW_HEAD * math.sin(angle + turn):.0f}" for turn in (-0.5, 0.5)
    )
    tip = f"{end[0]} {end[1]}"
    return f"M{start[0]} {start[1]}L{tip}" + "".join(f"M{tip}{barb}L{tip}" for barb in barbs)


def apart(moves: Sequence[Move]) -> list[Move]:
    """Return the first moves whose labels do not run into one another."""
    kept: list[Move] = []
    for move in moves:
        if all(abs(move.usual[0] - each.usual[0]) > 130 or abs(move.usual[1] - each.usual[1]) > 50 for each in kept):
            kept.append(move)
    return kept


def tint(seen: float, expected: float) -> int:
    """Return how strongly to colour a cell, in percent and negative if less was seen. Small counts stay pale.

    >>> tint(100, 100), tint(400, 100), tint(0, 100), tint(3, 1)
    (0, 55, -55, 7)
    """
    return round(55 * max(-1, min(1, math.log((seen + 10) / (expected + 10), 3.5))))


def _at(vertex: str, turn: float, radius: float, is_culprit: bool) -> Dot:
    x, y = (round(radius * along(2 * math.pi * turn), 1) for along in (math.cos, math.sin))
    return Dot(id=vertex, x=x, y=y, is_culprit=is_culprit, angle=round(360 * turn, 1))
