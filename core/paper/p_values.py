"""The paper's empirical p-values: a target's mean distance from the baseline, ranked among baseline pairs (section 5).

They are pointwise: nothing here controls errors across vertices or windows, and none can fall below
1 / (1 + the size of its reference).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from edgetide.core.graph.arrays import Floats, ratio
from edgetide.core.paper.displacement import layer_pairs, network_distances, vertex_distances, vertex_reference
from edgetide.core.threads import per_channel


@dataclass(frozen=True)
class Ranked:
    """Statistics, with one row for each target, and the sorted reference values that they are ranked among."""

    statistic: Floats
    reference: Floats

    @cached_property
    def p_value(self) -> Floats:
        return self.p_value_of(self.statistic)

    @cached_property
    def strength(self) -> Floats:
        """Each statistic in standard deviations of the reference. It orders those that tie at the least p-value."""
        return ratio(self.statistic - self.reference.mean(), self.reference.std())

    def p_value_of(self, values: Floats) -> Floats:
        return (1 + count_at_least(self.reference, values)) / (1 + len(self.reference))

    def count_below(self, level: float) -> int:
        """Count the p-values below a level, without ranking the many statistics that are clearly too small."""
        too_small = self.reference[max(0, int((1 - level) * len(self.reference)) - 1)] if len(self.reference) else 0
        return int(np.count_nonzero(self.p_value_of(self.statistic[self.statistic >= too_small]) < level))


def count_at_least(reference: Floats, values: Floats) -> Floats:
    """Count the sorted `reference` values that reach each value. Differences within rounding error are ties."""
    tie = max(1e-10, 8 * float(np.finfo(reference.dtype).eps))
    lowered = (values - tie * np.abs(values)).astype(reference.dtype)
    return (len(reference) - reference.searchsorted(lowered)).astype(float)


def rank_among(reference: Floats, statistic: Floats) -> Ranked:
    """Return each statistic with its empirical p-value among the reference values.

    >>> rank_among(np.array([1.0, 2.0, 3.0]), np.array([2.5, 9.0])).p_value
    array([0.5 , 0.25])
    """
    return Ranked(statistic, np.sort(reference))


def rank_targets(pairs: Floats, baseline: Sequence[int], targets: Sequence[int]) -> Ranked:
    """Test targets from a matrix in which `pairs[a, b]` is a statistic from the baseline's layer a to layer b."""
    rows = pairs.take(baseline, axis=0)
    reference = rows.take(baseline, axis=1)[layer_pairs(len(baseline))]
    return rank_among(reference, rows.take(targets, axis=1).mean(axis=0))


def adjusted_by_maximum(family: Sequence[Floats], baseline_count: int) -> Floats:
    """Return the p-values of a family of tests, adjusted by the maximum statistic of Westfall and Young (1993).

    Each test is a matrix as in `rank_targets`, and the result is tests x targets. A target's standardised
    statistic is ranked among the largest that any test has for each pair of the baseline. This controls the chance of
    any false rejection. It is not in the paper, whose p-values are too coarse for Bonferroni's adjustment.
    """
    pairs = np.array(family)[:, :baseline_count]
    reference = pairs[:, *layer_pairs(baseline_count)]
    mean, spread = reference.mean(axis=1, keepdims=True), reference.std(axis=1, keepdims=True)
    targets = pairs[:, :, baseline_count:].mean(axis=1)
    return rank_among(ratio(reference - mean, spread).max(axis=0), ratio(targets - mean, spread)).p_value


def with_joint(by_channel: dict[str, Floats]) -> dict[str, Floats]:
    """Add the joint statistic: the larger of the two channels', taken before any averaging."""
    if "formation" not in by_channel:
        return by_channel
    return {"joint": np.maximum(by_channel["formation"], by_channel["dissolution"]), **by_channel}


def network_tests(right: Mapping[str, Floats], baseline_count: int) -> dict[str, Ranked]:
    """Run the network test in each channel. The layers after the first `baseline_count` are the targets."""
    layers, nodes, _ = _shape(right)
    distances = with_joint(per_channel(partial(network_distances, count=baseline_count), right, nodes))
    return {
        channel: rank_targets(pairs, range(baseline_count), range(baseline_count, layers))
        for channel, pairs in distances.items()
    }


def vertex_tests(right: Mapping[str, Floats], baseline_count: int, exact: bool = True) -> dict[str, Ranked]:
    """Run the vertex test in each channel, as targets x nodes, against a reference pooled over all nodes."""
    layers, nodes, _ = _shape(right)
    references = with_joint(per_channel(lambda blocks: vertex_reference(blocks[:baseline_count], exact), right, nodes))
    means: dict[str, list[Floats]] = {channel: [] for channel in references}
    for target in range(baseline_count, layers):
        apart = per_channel(partial(vertex_distances, baseline_count=baseline_count, target=target), right, nodes)
        for channel, distances in with_joint(apart).items():
            means[channel].append(distances.mean(axis=0))
    return {channel: rank_among(reference, np.array(means[channel])) for channel, reference in references.items()}


def _shape(right: Mapping[str, Floats]) -> tuple[int, ...]:
    return next(iter(right.values())).shape


def baseline_needed(level: float) -> int:
    """Return the length of the shortest baseline whose network p-value can fall below `level`.

    >>> baseline_needed(0.05)
    7
    """
    count = 3
    while 1 / (1 + count * (count - 1) / 2) >= level:
        count += 1
    return count
