"""How big a window's departure is, apart from how rare. It orders windows for triage, and never decides a page.

Calibration makes a frequent thing unsurprising, however large: on a network under daily attack, attacks do not stand
out by p-value. So the score also counts the largest multiple of its usual volume that any sender reached.
"""

import math

import numpy as np

from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation


def volume_ratio(window: Observation, expected: Expectation) -> float:
    """Return that multiple, as a power of ten. A sender is expected to have one new pair's volume at least."""
    least = max(math.exp(expected.volumes.all_pairs.first_mean.value()), 1e-30)
    usual = np.maximum(expected.volume.loads.usual[:: window.roles], least)
    return math.log10((window.node_volume[:: window.roles] / usual).max(initial=1))


def window_score(evidence: float, volume_ratio: float, threshold: float) -> float:
    """Return the triage score: -log10 p, raised by the size of the change. Only p can take it over the threshold.

    Evidence well below the threshold is mostly chance, and is discounted.

    >>> window_score(4, 2, threshold=3), window_score(1.5, 3, threshold=3)
    (6, 1.59375)
    """
    if evidence > threshold:
        return evidence + volume_ratio
    weak = threshold * (evidence / threshold) ** 4
    return weak + (threshold - weak) * volume_ratio / (volume_ratio + threshold)
