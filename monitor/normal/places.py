"""Flattens the embedding into a map, on which each community is a disc and each node has a usual place.

The discs lie on a ring, with communities that often meet side by side. Within a disc, nodes are spread by the two main
directions of their spectral positions, and lean toward the communities that they have unusually many edges to.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, largest, padded, ratio
from edgetide.monitor.normal.model import NormalModel

RING, WHOLE = 0.68, 0.95  # radii, on a map that reaches from -1 to 1
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Places:
    """The map of a network as its model now stands. It is fitted to `shown`, a sample that has the busiest nodes."""

    def __init__(self, normal: NormalModel, size: int, roles: int, most: int) -> None:
        self.axes = normal.axes(size, roles)
        self._normal, busy = normal, padded(normal.partners.totals, size)[:, 0]
        known = np.flatnonzero(busy > 0)
        step = 1 if len(known) <= most else len(known) * 3 // (2 * most) + 1
        self.shown = np.union1d(known[largest(busy[known], most // 3)], known[::step])
        self.sizes = np.bincount(self.axes.of_node[known], minlength=self.axes.count)
        self.centres, self.radii = self._discs()
        labels, points = self.axes.of_node[self.shown], self._points(self.shown)
        self._planes = {label: _plane(points[labels == label]) for label in np.unique(labels).tolist()}

    def of(self, nodes: Ints) -> Floats:
        """Return the usual place of each node, as x and y."""
        labels, points, offsets = self.axes.of_node[nodes], self._points(nodes), np.zeros((len(nodes), 2))
        for label, (mean, directions) in self._planes.items():
            offsets[labels == label] = (points[labels == label] - mean) @ directions
        turn = nodes * GOLDEN_ANGLE  # keeps apart the nodes that the embedding does not
        offsets += 0.35 * np.sqrt(nodes * np.sqrt(2) % 1)[:, None] * np.stack([np.cos(turn), np.sin(turn)], axis=1)
        offsets += self._lean(nodes) @ self.centres / self.radii[labels, None] / 2
        length = np.linalg.norm(offsets, axis=1, keepdims=True)
        places: Floats = (
            self.centres[labels] + ratio(offsets, length) * np.tanh(0.6 * length) * self.radii[labels, None]
        )
        return places

    def _points(self, nodes: Ints) -> Floats:
        points = padded(self._normal.partners.affinity.points, len(self.axes.of_node))[nodes].astype(float)
        return ratio(points, np.linalg.norm(points, axis=1, keepdims=True))

    def _lean(self, nodes: Ints) -> Floats:
        """Return how much each node's share of edges to each community exceeds that of its own community."""
        positions = self._normal.positions
        formed, profiles = padded(positions.formed, len(self.axes.of_node))[nodes], positions.profiles
        if formed.shape[1] != self.axes.count or len(profiles) <= self.axes.homes.max(initial=0):
            return np.zeros((len(nodes), self.axes.count))
        total = formed.sum(axis=1, keepdims=True)
        lean: Floats = (formed - total * profiles[self.axes.homes[nodes]]) / (total + 5)
        return lean

    def _discs(self) -> tuple[Floats, Floats]:
        """Nodes that are in no community get the middle of the ring, or a corner if one community fills the map."""
        count, order = self.axes.count, self._tour()
        centres, radii = np.zeros((count, 2)), np.full(count, 0.14)
        if len(order) < 2:
            centres[-1], radii[order or [-1]] = 0.84 * bool(order), WHOLE
            return centres, radii
        roots = np.maximum(np.sqrt(self.sizes[order] / self.sizes[order].max()), 0.3)
        turns = 2 * np.pi * (np.cumsum(roots) - roots / 2) / roots.sum()
        centres[order] = RING * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        radii[order] = roots * min(1 - RING, 0.85 * np.pi * RING / roots.sum())
        return centres, radii

    def _tour(self) -> list[int]:
        """Order the communities that have members so that each is followed by the one that it meets most."""
        left, profiles = np.flatnonzero(self.sizes[:-1]).tolist(), self._normal.positions.profiles
        if profiles.shape[1] != self.axes.count:
            return list(left)
        order = [left.pop(0)] if left else []
        while left:
            order.append(left.pop(int(profiles[order[-1] * self.axes.roles, left].argmax())))
        return order


def _plane(points: Floats) -> tuple[Floats, Floats]:
    """Return the mean of some points, and the map onto their first two principal components at unit variance."""
    mean = points.mean(axis=0)
    _, values, directions = np.linalg.svd(points - mean, full_matrices=False)
    plane = np.zeros((points.shape[1], 2))
    for k, (value, direction) in enumerate(zip(values[:2], directions, strict=False)):
        sign = np.sign(direction[np.abs(direction).argmax()])
        plane[:, k] = sign * direction * np.sqrt(len(points)) / value if value > 1e-6 else 0
    return mean, plane
