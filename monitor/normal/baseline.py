"""The rolling baseline: the latest normal transitions, and what is derived from them."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Mask, kept_rows
from edgetide.core.communities import find_communities
from edgetide.core.memory import Rates
from edgetide.core.running import Sums
from edgetide.core.stationarity import least_adjusted, network_family, vertex_family
from edgetide.core.transition import Transition
from edgetide.monitor.normal.embedder import Embedded, Embedder
from edgetide.monitor.normal.pairs import Pairs
from edgetide.monitor.normal.partition import Partition

LEVEL = 0.05  # of the stationarity check
MIN_LAYERS = 7  # with fewer, no network p-value could fall below LEVEL
PARTITION_AT = (10, 20, 40)  # transitions learned; after these, every PARTITION_EVERY
PARTITION_EVERY = 60
DIMENSION_EVERY = 240


@dataclass(frozen=True)
class Layer:
    index: int  # of the transition's later window
    transition: Transition
    volume: Floats  # at each node


@dataclass
class Baseline:
    layers: list[Layer] = field(default_factory=list)
    learned: int = 0  # transitions since the start, or since the whole network last changed for good
    presence: Sums = field(default_factory=Sums)  # for each node: windows present, its degree, and its formations
    pairs: Pairs = field(default_factory=Pairs)
    partition: Partition = field(default_factory=Partition)
    embedder: Embedder = field(default_factory=Embedder)

    @property
    def transitions(self) -> list[Transition]:
        return [layer.transition for layer in self.layers]

    @property
    def is_ready(self) -> bool:
        return len(self.layers) >= MIN_LAYERS

    def embed(self, target: Transition, size: int, dim: int | None) -> Embedded | None:
        return self.embedder.embed(self.transitions, target, size, dim) if self.is_ready else None

    def add(self, layer: Layer, embedded: Embedded | None, length: int) -> list[int]:
        """Take in a transition. Twice per turnover, check stationarity; returns the windows that it dropped."""
        self.layers.append(layer)
        self.learned += 1
        dropped = []
        if embedded and self.learned % (length // 2) == 0:
            dropped = self._offenders(embedded)
            self.layers = [kept for kept in self.layers if kept.index not in dropped]
        self.layers = self.layers[-length:]
        if self.learned == length or self.learned % DIMENSION_EVERY == 0:
            self.embedder.dim = None
        return dropped

    def needs_partition(self) -> bool:
        return self.learned in PARTITION_AT or (self.learned > 0 and self.learned % PARTITION_EVERY == 0)

    def recent(self) -> list[Transition]:
        """The transitions since the whole network last changed for good."""
        return self.transitions[-self.learned :] if self.learned else []

    def find_partition(self, size: int, count: int | None) -> None:
        """Unless it is given, the number of communities is only estimated anew as seldom as the dimension."""
        layers, usual = [np.r_[each.formation, each.dissolution] for each in self.recent()], len(self.partition.names)
        recount = self.learned in PARTITION_AT or self.learned % DIMENSION_EVERY == 0
        self.partition.adopt(find_communities(layers, size, count or (None if recount else usual), usual))

    def rates(self, vertices: int, directed: bool) -> Rates:
        return Rates.of(self.transitions, vertices * (vertices - 1) // (1 if directed else 2))

    def keep(self, nodes: Mask) -> None:
        self.layers = [
            Layer(old.index, old.transition.among(nodes), kept_rows(old.volume, nodes)) for old in self.layers
        ]
        self.partition.labels = kept_rows(self.partition.labels, nodes)
        for part in (self.presence, self.pairs, self.embedder):
            part.keep(nodes)

    def _offenders(self, embedded: Embedded) -> list[int]:
        """The worst transitions at fault, at most a quarter of all: the baseline must outlast any check."""
        families = network_family(embedded.right), vertex_family(embedded.right, LEVEL)
        adjusted = np.minimum(*map(least_adjusted, families))
        worst = np.argsort(adjusted, kind="stable")[: min(len(self.layers) // 4, len(self.layers) - MIN_LAYERS)]
        return sorted(self.layers[position].index for position in worst if adjusted[position] < LEVEL)
