"""Computes the geometry of an incident's pictures: arrows, bars and tints."""

import math
from collections.abc import Sequence

from edgetide.monitor.telling.pictures import Move, Point

ARROW_HEAD = 9
BAR_HEIGHT = 30  # the height of the tallest bar, in SVG units


def bars(values: Sequence[float | None]) -> list[float]:
    """Scale values to bar heights. A zero has a small height, which tells it from a value that is not known."""
    top = max([*filter(None, values), 1e-9])
    return [0 if value is None else round(max(0.7, BAR_HEIGHT * value / top), 1) for value in values]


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
