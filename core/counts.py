"""How many events of some kind each node usually has, given how busy the rest of the network is.

Expected = the node's own rate x its seasonal factor x the count of all other nodes in this window. Taking that level
from the same window removes cycles and wobble; leaving the node out keeps a culprit from excusing itself. A change that
moves all nodes alike is therefore invisible here, and is left to the network totals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Mask
from edgetide.core.running import Pooled, Seasonal, Slot, Spread, Sums

PRIOR_EVENTS = 0.5  # a node starts at the network's mean rate, with the weight of this many events
LEAST_TYPICAL = 0.01  # events a window; even where nothing ever happened, a first event is no miracle
LEVEL_PRIOR = 6.0  # events; keeps the level sane in a nearly empty window


@dataclass(frozen=True)
class Forecast:
    mean: Floats
    variance: Floats
    learn: Callable[[], None]  # adds the window that was forecast to the model


@dataclass
class CountModel:
    rates: Sums = field(default_factory=Sums)
    mean_rate: Pooled = field(default_factory=Pooled)
    seasonal: Seasonal = field(default_factory=Seasonal)
    spread: Spread = field(default_factory=Spread)

    def forecast(
        self, counts: Floats, active: Mask, slot: Slot | None, boost: Floats | float = 1.0, ends: int = 2
    ) -> Forecast:
        """Forecast `counts` at the active nodes. `boost` scales the expectation; an event counts at `ends` nodes."""
        total = float(counts[active].sum())
        others = np.maximum(total - ends * counts, 0) + LEVEL_PRIOR
        level = boost * others
        _, events, exposure = self.rates.read(len(counts))
        events += PRIOR_EVENTS
        typical = max(self.mean_rate.value(1 / max(1, int(active.sum()))), LEAST_TYPICAL / (total + LEVEL_PRIOR))
        plain = level * events / (exposure + PRIOR_EVENTS / typical)
        factor, factor_error = self.seasonal.factor(slot, len(counts))
        mean = plain * factor
        square = mean**2
        model = mean + square * (1 / events + ends / others + factor_error)

        def learn() -> None:
            self.spread.learn(active, counts - mean, model, square)
            self.seasonal.learn(slot, active, counts, plain)
            self.rates.add(active, counts, level)
            self.mean_rate.add(total, level[active].sum())

        return Forecast(mean, self.spread.variance(model, square), learn)

    def keep(self, nodes: Mask) -> None:
        for part in (self.rates, self.seasonal, self.spread.own):
            part.keep(nodes)
