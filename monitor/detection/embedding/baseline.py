"""The rolling baseline: the latest normal transitions, together with which each new one is embedded."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask
from edgetide.core.graph.transition import Transition
from edgetide.core.paper.memory import Rates
from edgetide.monitor.detection.embedding.embedder import Embedder

MIN_LAYERS = 7  # with fewer, no network p-value could fall below 0.05
LONGEST_BURN_IN = 8  # windows; an echo that lasts longer is faint in each window, and does little harm
FIRST_REFITS = (10, 20, 40)  # transitions learned; the communities are fitted after each, and then every REFIT_EVERY
REFIT_EVERY = 60
RECOUNT_EVERY = 240  # the dimension and the number of communities are estimated less often, as that costs more


@dataclass(frozen=True)
class Layer:
    index: int  # of the transition's later window
    transition: Transition


@dataclass
class Baseline:
    layers: list[Layer] = field(default_factory=list)
    learned: int = 0  # transitions since the start
    embedder: Embedder = field(default_factory=Embedder)
    echoes_until: int | None = None  # the last window of an anomaly's burn-in; no transition is added until after it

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

    def burn_in(self, window: int, length: int) -> None:
        """Keep the echoes of an anomaly in this window out of the baseline, which they would widen."""
        self.echoes_until = max(window + min(length, LONGEST_BURN_IN), self.echoes_until or window)

    def is_echo(self, window: int) -> bool:
        return self.echoes_until is not None and window <= self.echoes_until

    def add(self, layer: Layer, check: Callable[[], Floats] | None, level: float, length: int) -> list[int]:
        """Add a transition, and return the windows that the stationarity check dropped.

        The check runs whenever half of the baseline's `length` has been added. `check` gives the smallest adjusted
        p-value of each transition, including the new one.
        """
        self.layers.append(layer)
        self.learned += 1
        dropped = []
        if check and self.learned % (length // 2) == 0:
            dropped = self._offenders(check(), level)
            self.layers = [kept for kept in self.layers if kept.index not in dropped]
        self.layers = self.layers[-length:]
        if self.learned == length or self.learned % RECOUNT_EVERY == 0:
            self.embedder.dim = None
        return dropped

    def rates(self, vertices: int, directed: bool) -> Rates:
        return Rates.of(self.transitions, vertices * (vertices - 1) // (1 if directed else 2))

    def keep(self, nodes: Mask) -> None:
        self.layers = [Layer(old.index, old.transition.among(nodes)) for old in self.layers]
        self.embedder.keep(nodes)

    def _offenders(self, adjusted: Floats, level: float) -> list[int]:
        """Return the worst transitions that fail the check. They are at most a quarter, so that a baseline remains."""
        worst = np.argsort(adjusted, kind="stable")[: min(len(self.layers) // 4, len(self.layers) - MIN_LAYERS)]
        return sorted(self.layers[position].index for position in worst if adjusted[position] < level)
