"""How big a window's departure is, apart from how rare. It orders windows for triage, and never decides a page.

Calibration makes a frequent thing unsurprising, however large: on a network under daily attack, attacks do not stand
out by p-value. So the score also counts the largest multiple of its own ordinary volume that any sender reached.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.running import Pooled
from edgetide.core.graph.arrays import Floats, Mask, kept_rows, padded
from edgetide.monitor.normal.observation import Observation

FLOOD = 10  # times the ordinary; such a volume becomes ordinary only over the long memory
MEMORY = 100  # windows in which a sender was present; its ordinary volume follows drift at this pace


@dataclass
class VolumeRatio:
    ordinary: Floats = field(default_factory=lambda: np.zeros((0, 2), np.float32))  # each node's windows, and mean
    edge_logs: Pooled = field(default_factory=Pooled)  # a node with no past is expected to have one typical edge

    def measure(self, window: Observation, warming_up: bool) -> float:
        """Return the largest multiple, as a power of ten. The window is learned from at once."""
        step = window.roles
        senders = np.flatnonzero(window.node_volume[::step] > 0) * step
        if not len(senders):
            return 0.0
        self.edge_logs.add(np.log(window.volume[window.volume > 0]).mean(), 1)
        self.ordinary = padded(self.ordinary, window.size).copy()
        (count, mean), volume = self.ordinary[senders].T, window.node_volume[senders]
        mean = np.maximum(np.where(count > 0, mean.astype(float), math.exp(self.edge_logs.value())), 1e-30)
        multiple, count = volume / mean, np.minimum(count + 1, MEMORY)
        flooded = (multiple > FLOOD) & (not warming_up)
        mean = np.where(flooded, mean * multiple ** (1 / window.long_memory), mean + (volume - mean) / count)
        self.ordinary[senders] = np.c_[count, mean]
        return max(0.0, math.log10(multiple.max()))

    def keep(self, nodes: Mask) -> None:
        self.ordinary = kept_rows(self.ordinary, nodes)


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
