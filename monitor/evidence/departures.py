"""Learns how large the nodes are that routinely leave a network for good, as laptops, pods and pupils do.

The absence of such a node is no incident. A much larger one is still missed, and so is any node where nothing leaves.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, kept_rows, padded
from edgetide.monitor.normal.delay import DELAY
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

ROUTINE = 40  # windows; leaving is routine when it happens this often, as an incident would then be open half the time
LEAST_DEPARTURES = 5  # fewer show no rate
ALIKE = 2.0  # a node of up to this many times their volume is like them


@dataclass
class Departures:
    absent: Floats = field(default_factory=lambda: np.zeros(0, np.float32))  # windows in a row, for each node
    usual: Floats = field(default_factory=lambda: np.zeros(0, np.float32))  # when last present; zero unless regular

    def routine(self, window: Observation, expected: Expectation) -> Mask:
        """Note who is present in a window, and return the absent nodes that are like those that routinely leave."""
        present, loads = window.degree > 0, expected.volume.loads
        self.absent = (padded(self.absent, window.size) + 1) * ~present
        settled = loads.judged & (loads.windows >= loads.windows.max() / 2)  # a visitor's leaving says nothing
        self.usual = np.where(present, loads.usual * settled, padded(self.usual, window.size)).astype(np.float32)
        gone = np.flatnonzero((self.absent > 2 * DELAY + window.season) & (self.usual > 0))
        gone = gone[np.argsort(-self.usual[gone], kind="stable")]
        separate = np.sort(np.unique(self.absent[gone], return_index=True)[1])  # nodes that left together count once
        needed = max(LEAST_DEPARTURES, round(expected.volumes.windows / ROUTINE))
        largest = ALIKE * self.usual[gone[separate[needed - 1]]] if len(separate) >= needed else -1
        routine: Mask = ~present & (self.usual <= largest)
        return routine

    def keep(self, nodes: Mask) -> None:
        self.absent, self.usual = kept_rows(self.absent, nodes), kept_rows(self.usual, nodes)
