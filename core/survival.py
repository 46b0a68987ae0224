"""How many of its edges each node usually loses, given the edges it had and what the rest of the network lost.

Conditioning on the edges held removes the echo of a burst of formation: more edges, more losses, no surprise.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Mask
from edgetide.core.counts import Forecast
from edgetide.core.running import Pooled, Seasonal, Slot, Spread, Sums

PRIOR_EDGES = 10.0
SUREST = 0.998  # no edge is certain to go, or to stay


@dataclass
class SurvivalModel:
    losses: Sums = field(default_factory=Sums)
    mean_chance: Pooled = field(default_factory=Pooled)
    seasonal: Seasonal = field(default_factory=Seasonal)
    spread: Spread = field(default_factory=Spread)

    def forecast(self, lost: Floats, held: Floats, slot: Slot | None) -> Forecast:
        active = held > 0
        _, lost_before, held_before = self.losses.read(len(lost))
        held_before += PRIOR_EDGES
        usual = _bounded((lost_before + PRIOR_EDGES * self.mean_chance.value(0.5)) / held_before)
        odds = _odds(usual) * _others_odds_ratio(lost, held, usual)
        plain = odds / (1 + odds)
        chance = _bounded(plain * self.seasonal.factor(slot, len(lost))[0])
        mean = held * chance
        unit = mean * (1 - chance) * np.maximum(held - 1, 0)
        model = mean * (1 - chance) + unit / held_before

        def learn() -> None:
            self.spread.learn(active, lost - mean, model, unit)
            self.seasonal.learn(slot, active, lost, held * plain)
            self.losses.add(active, lost, held)
            self.mean_chance.add(lost.sum(), held.sum())

        return Forecast(mean, self.spread.variance(model, unit), learn)

    def keep(self, nodes: Mask) -> None:
        for part in (self.losses, self.seasonal, self.spread.own):
            part.keep(nodes)


def correlation(held: Floats, mean: Floats, variance: Floats) -> Floats:
    """Between the fates of one node's edges, as a forecast implies it."""
    found: Floats = (variance / (mean * (1 - mean / held)) - 1) / np.maximum(held - 1, 1)
    return found


def _others_odds_ratio(lost: Floats, held: Floats, usual: Floats) -> Floats:
    def others(values: Floats) -> Floats:
        rest: Floats = np.maximum(values.sum() - 2 * values, 0)
        return rest

    edges, prior = others(held) + 2 * PRIOR_EDGES, 2 * PRIOR_EDGES * usual
    return _odds(_bounded((others(lost) + prior) / edges)) / _odds(_bounded((others(held * usual) + prior) / edges))


def _odds(chance: Floats) -> Floats:
    odds: Floats = chance / (1 - chance)
    return odds


def _bounded(chance: Floats) -> Floats:
    bounded: Floats = np.clip(chance, 1 - SUREST, SUREST)
    return bounded
