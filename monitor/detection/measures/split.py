"""`split`: the changed edges within the two halves of a community, for each one between the halves.

A community may come apart along a direction that no baseline has, so the halves are found in the window's own edges, by
Newman's spectral method. What is judged is that method's eigenvalue, over the one that a random graph would have.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, indices, ratio
from edgetide.core.graph.edges import Edges, degrees, ends, loops
from edgetide.core.graph.products import Layers
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.detection.embedding.layout import EMBEDDED
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, plain_number
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

ITERATIONS = 20  # of the power method; enough to find a direction that stands clear of the noise
LEAST_DEGREE = 3  # the mean number of changed edges at a member; a sparser graph falls into halves by chance


class Split(Measure):
    name, label = "split", "edges within its halves, for each one between them"
    channel, kinds = "formation", ("embedding",)
    scopes = ("group",)
    is_count = False

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.transition is None or not window.communities:
            return None
        return _splits(window, np.concatenate([window.transition.formation, window.transition.dissolution]))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        """Return the community's edges in whichever channel shows the two halves more clearly."""
        by_channel = {channel: getattr(window.transition, channel) for channel in EMBEDDED}
        key = loops(np.array(subject.groups))
        values = [_splits(window, edges, least=0) for edges in by_channel.values()]
        channel = EMBEDDED[int(np.argmax([each.value[each.subjects == key].sum() for each in values]))]
        own = (inside := _inside(window, by_channel[channel]))[window.of(subject, inside)]
        return Evidence(own, np.ones(len(own)), channels=(channel,), community=("split", subject.groups))

    def describe(self, voice: Voice) -> str:
        return f"split in two: {plain_number(voice.observed)} edges changed within its halves for each one between them"


def _splits(window: Observation, changed: Edges, least: float = LEAST_DEGREE) -> Values:
    """Return the values of the communities in which a member has more than `least` changed edges, on average."""
    inside, count, labels = _inside(window, changed), window.communities, np.maximum(window.labels, 0)
    degree = degrees(inside, window.size)
    volume, members = (np.bincount(labels, each, count).astype(float) for each in (degree, degree > 0))
    mean_degree = ratio(volume, members)
    if not len(dense := indices(mean_degree > least)):
        return Values(dense, *np.empty((3, 0)))
    eigenvalue, side = _best_cuts(inside, degree, labels, volume)
    one, other = ends(inside)
    within = np.bincount(labels[one], side[one] * side[other] > 0, count)[dense]
    by_chance = 2 * np.sqrt(mean_degree[dense]) / (mean_degree[dense] + 1)
    noise = members[dense] ** (-2 / 3) / 2  # the top eigenvalue of a random matrix varies by this power of its size
    between = np.maximum(volume[dense] / 2 - within, 1)
    return Values(loops(dense), within / between, eigenvalue[dense] / by_chance, noise)


def _inside(window: Observation, changed: Edges) -> Edges:
    """Return those of some edges that lie within a community."""
    one, other = (window.labels[end] for end in ends(changed))
    is_inside: Mask = (one == other) & (one != UNPLACED)
    return changed.compress(is_inside)


def _best_cuts(inside: Edges, degree: Floats, labels: Ints, volume: Floats) -> tuple[Floats, Floats]:
    """Return the top eigenvalue of each community's normalised modularity matrix, and the eigenvectors side by side."""
    scale, (one, other) = 1 / np.sqrt(degree + 1), ends(inside)
    matrix = Layers([inside], len(degree), weights=scale[one] * scale[other])
    trivial = degree * scale * ratio(1, np.sqrt(volume))[labels]

    def summed(values: Floats) -> Floats:
        return np.bincount(labels, values, len(volume)).astype(float, copy=False)

    def times(vector: Floats) -> Floats:
        product: Floats = matrix.summed_times(vector) - trivial * summed(trivial * vector)[labels]
        return product

    side: Floats = np.sin(np.arange(len(degree)) ** 2.0) * (degree > 0)  # any start will do that follows no pattern
    for _ in range(ITERATIONS):
        side = times(side) + 0.5 * side  # the shift makes the largest eigenvalue win over the most negative
    return ratio(summed(side * times(side)), summed(side**2)), side
