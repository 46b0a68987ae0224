"""All that the detector has learned of one network. This is what is saved."""

import math
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, indices, ratio
from edgetide.core.graph.edges import ends, no_edges, pack, with_partners
from edgetide.core.running import Pooled
from edgetide.monitor.detection.bank import Bank
from edgetide.monitor.detection.calibration import Calibration
from edgetide.monitor.detection.embedding.structure import Structure
from edgetide.monitor.detection.sightings import Sightings
from edgetide.monitor.detection.traces import Traces

SMALL = 0.1  # the quantile of a window's events whose weight counts as small
# The quantile is multiplied by this, since a snapshot has only each edge's mean weight, which hides its smallest
# events.
HIDDEN = 0.5
SETTLED = 16  # windows with weights, after which the small weight is fixed, since all levels depend on it
SETTLING = 3  # windows after a new --ignore, which show what traffic the remaining nodes still have


@dataclass
class Knowledge:
    series: Bank = field(default_factory=Bank)
    crowds: Bank = field(default_factory=Bank)
    calibration: Calibration = field(default_factory=Calibration)
    structure: Structure = field(default_factory=Structure)
    pairs: Sightings = field(default_factory=Sightings)
    types: Sightings = field(default_factory=Sightings)  # by sender and type
    traces: Traces = field(default_factory=Traces)
    log_small_weight: Pooled = field(default_factory=Pooled)  # it is empty until an event has a weight
    latest: list[int] = field(default_factory=list)  # the indices of the last windows that were learned from
    transitions: int = 0  # that were learned from
    settling: Ints = field(default_factory=no_edges)  # nodes that have lost partners to --ignore
    settles_in: int = 0  # windows until their remaining traffic, and the network's, is taken as normal
    communities: int = 0  # the version of the partition that the series of communities belong to

    @property
    def has_weights(self) -> bool:
        return self.log_small_weight.bottom > 0

    @property
    def small_weight(self) -> float:
        return math.exp(self.log_small_weight.value())

    def note_weights(self, weights: Floats, events: Floats) -> None:
        """Learn the weight of a small event from a stream's first windows. Weights that are all 1 are ignored."""
        if self.log_small_weight.bottom >= SETTLED or np.array_equal(weights, events):
            return
        if self.transitions >= SETTLED and not self.has_weights:  # every event so far has weighed 1
            self.log_small_weight, table = Pooled(0, SETTLED), self.series.table
            for name in [name for name in table.names if name.startswith("events/")]:
                table.copy(name, name.replace("events", "weight"))
        elif len(sizes := ratio(weights, events)[weights > 0]):
            small = np.quantile(sizes, SMALL, weights=events[weights > 0], method="inverted_cdf")
            self.log_small_weight.add(math.log(small * HIDDEN), 1, memory=math.inf)

    def expect_loss_of(self, nodes: Mask) -> None:
        """Prepare for the edges of some nodes to be left out. Their partners and the network will then have less."""
        self.settling, self.settles_in = indices(with_partners(self.pairs.keys, nodes)), SETTLING

    def keep(self, nodes: Mask) -> None:
        """Forget the nodes outside a mask, and number the others from 0."""
        self.renumber(np.where(nodes, np.cumsum(nodes) - 1, -1))
        self.structure.keep(nodes)
        self.traces.keep(nodes)

    def renumber(self, numbers: Ints) -> None:
        """Give the series and the sightings of each node a new number. Those of a negative number are dropped."""
        self.series.table.renumber(numbers)
        self.settling = numbers[self.settling][numbers[self.settling] >= 0]
        one, other = (numbers[end] for end in ends(self.pairs.keys))
        self.pairs.rekey(pack(one, other), kept=(one >= 0) & (other >= 0))
        senders, types = ends(self.types.keys)
        self.types.rekey(numbers[senders] << 32 | types, kept=numbers[senders] >= 0)
