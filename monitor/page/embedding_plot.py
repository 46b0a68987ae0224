"""Plots a target of `analyze` in the joint embedding: the baseline's points by community, and how they moved.

The embedding has many dimensions. The plane shown is that of the first two principal components of the baseline's
points and the target's centres, with most weight on the communities that the target's strongest tests concern.
"""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, ratio
from edgetide.core.paper.communities import UNPLACED
from edgetide.core.paper.community_tests import centres
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.telling.pictures import DOTS, SCALE, UNGROUPED, Point

BACKGROUND = 0.1  # the weight of the other communities in the choice of the plane


@dataclass(frozen=True)
class Arrow:
    name: str
    start: Point
    end: Point


@dataclass(frozen=True)
class Cloud:
    """A sample of one community's points, and the move of its centre."""

    label: int  # one more than the last community's, for the vertices that are in none
    centre: Arrow
    baseline: list[Point]
    target: list[Point]  # of the members that had an event


@dataclass(frozen=True)
class EmbeddingPlot:
    clouds: list[Cloud]
    vertices: list[Arrow]


def embedding_plot(tests: PaperTests, target: int, involved: list[int], flagged: list[int]) -> EmbeddingPlot:
    """`involved` are labels of communities, and `flagged` are the rows of the vertices that get an arrow."""
    study, names = tests.study, [*tests.names, UNGROUPED]
    labels = np.where(tests.labels == UNPLACED, len(tests.names), tests.labels)
    both = np.stack([study.joint[: study.baseline_count].mean(axis=0), study.joint[study.baseline_count + target]])
    middles, present = centres(both, labels), np.unique(labels)
    weights = np.where(np.isin(labels, involved), 1, BACKGROUND)
    plane = _principal_plane(np.vstack([both[0], middles[1, labels]]), np.tile(weights, 2))
    flat, flat_middles = both @ plane, middles @ plane
    low, high = flat.min(axis=(0, 1)), flat.max(axis=(0, 1))

    def points(places: Floats) -> list[Point]:
        scaled = np.rint(ratio(2 * places - low - high, (high - low).max()) * (SCALE - 20)).astype(int)
        return [(x, y) for x, y in scaled.tolist()]

    def cloud(label: int, shown: Ints) -> Cloud:
        rows = shown[labels[shown] == label]
        moved = rows[both[1, rows].any(axis=1)]
        return Cloud(
            label, Arrow(names[label], *points(flat_middles[:, label])), points(flat[0, rows]), points(flat[1, moved])
        )

    sample = np.arange(0, len(labels), len(labels) // DOTS + 1)
    return EmbeddingPlot(
        clouds=[cloud(label, sample) for label in present.tolist()],
        vertices=[Arrow(tests.id_of(row), *points(flat[:, row])) for row in flagged],
    )


def _principal_plane(rows: Floats, weights: Floats) -> Floats:
    centred = rows - np.average(rows, axis=0, weights=weights)
    directions = np.linalg.eigh(centred.T * weights @ centred)[1][:, :-3:-1]
    return np.pad(directions, ((0, 0), (0, 2 - directions.shape[1])))
