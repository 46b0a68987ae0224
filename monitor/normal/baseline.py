"""The rolling baseline: the latest normal transitions, against which the paper's tests rank each new one.

Those tests decide no page. Their p-values cannot fall below 1/436, each holds for one window and not for a stream,
and the network's statistic averages one vertex away.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, kept_rows
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.memory import Rates
from edgetide.core.paper.stationarity import least_adjusted, network_family, vertex_family
from edgetide.monitor.normal.embedder import Embedded, Embedder

LEVEL = 0.05  # of the stationarity check
CHECKED_NODES = 2**12  # about as many of a large network take part in the vertex family of that check
MIN_LAYERS = 7  # with fewer, no network p-value could fall below LEVEL
FIRST_REFITS = (10, 20, 40)  # transitions learned; the communities are fitted after each, and then every REFIT_EVERY
REFIT_EVERY = 60
RECOUNT_EVERY = 240  # the dimension and the number of communities are estimated less often, as that costs more


@dataclass(frozen=True)
class Layer:
    index: int  # of the transition's later window
    transition: Transition
    volume: Floats  # at each node


@dataclass
class Baseline:
    layers: list[Layer] = field(default_factory=list)
    learned: int = 0  # transitions since the start, or since the whole network last changed for good
    embedder: Embedder = field(default_factory=Embedder)

    @property
    def transitions(self) -> list[Transition]:
        return [layer.transition for layer in self.layers]

    @property
    def is_ready(self) -> bool:
        return len(self.layers) >= MIN_LAYERS

    @property
    def is_refit_due(self) -> bool:
        return self.learned in FIRST_REFITS or self.learned % REFIT_EVERY == 0

    @property
    def is_recount_due(self) -> bool:
        return self.learned < RECOUNT_EVERY or self.learned % RECOUNT_EVERY == 0

    def embed(self, target: Transition, size: int, dim: int | None) -> Embedded | None:
        return self.embedder.embed(self.transitions, target, size, dim) if self.is_ready else None

    def add(self, layer: Layer, embedded: Embedded | None, length: int) -> list[int]:
        """Add a transition, and return the windows that the stationarity check dropped. It runs twice per turnover."""
        self.layers.append(layer)
        self.learned += 1
        dropped = []
        if embedded and self.learned % (length // 2) == 0:
            dropped = self._offenders(embedded)
            self.layers = [kept for kept in self.layers if kept.index not in dropped]
        self.layers = self.layers[-length:]
        if self.learned == length or self.learned % RECOUNT_EVERY == 0:
            self.embedder.dim = None
        return dropped

    def recent(self) -> list[Transition]:
        """Return the transitions since the whole network last changed for good."""
        return self.transitions[-self.learned :] if self.learned else []

    def rates(self, vertices: int, directed: bool) -> Rates:
        return Rates.of(self.transitions, vertices * (vertices - 1) // (1 if directed else 2))

    def keep(self, nodes: Mask) -> None:
        self.layers = [
            Layer(old.index, old.transition.among(nodes), kept_rows(old.volume, nodes)) for old in self.layers
        ]
        self.embedder.keep(nodes)

    def _offenders(self, embedded: Embedded) -> list[int]:
        """Return the worst transitions that fail the check. They are at most a quarter, so that a baseline remains."""
        step = len(embedded.nodes) // CHECKED_NODES | 1  # odd, to take senders and receivers alike
        sample = {channel: np.ascontiguousarray(right[:, ::step]) for channel, right in embedded.right.items()}
        families = network_family(embedded.right), vertex_family(sample, LEVEL)
        adjusted = np.minimum(*map(least_adjusted, families))
        worst = np.argsort(adjusted, kind="stable")[: min(len(self.layers) // 4, len(self.layers) - MIN_LAYERS)]
        return sorted(self.layers[position].index for position in worst if adjusted[position] < LEVEL)
