"""Forecasts how many events of one kind each subject has in a window, such as the edges that each node forms.

The expected count is exposure x the subject's own rate x its seasonal factor x the level of the window. The level is
how busy all other subjects are in the same window, compared with their forecasts. That removes cycles and network-wide
noise, and leaving the subject out keeps a culprit from excusing itself. A change that moves all subjects alike is
therefore invisible here, and is left to the network's totals.

A count is negative binomial, or beta-binomial where it is a share of a known number of trials.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.running import MEMORY, Pooled, Slot, Sums
from edgetide.core.graph.arrays import Floats, Ints, Mask, kept_rows, padded, ratio
from edgetide.core.significance.conventions import PRIOR

LEAST_RATE = 0.01  # events per unit of exposure; even where nothing ever happened, a first event is not impossible
SUREST = 0.998  # the highest chance of a trial, since no edge is certain to dissolve or to stay
WILD = 5.0  # standard deviations; a larger error adds no more to the shared variance, which one subject must not set


@dataclass(frozen=True)
class Forecast:
    mean: Floats
    variance: Floats
    usual: Floats  # the mean as people are told it: never more than the subject has had
    update: Callable[[Mask], None]  # adds the forecast window to the model, for the given subjects

    def standard_scores(self, counts: Floats, subjects: Ints) -> Floats:
        return ratio(counts[subjects] - self.mean[subjects], np.sqrt(self.variance[subjects]))


@dataclass
class Seasonal:
    """Each subject's factor for each slot of the season, shrunk to 1 unless subjects really differ by slot."""

    slots: dict[int, Sums] = field(default_factory=dict)
    variance: Pooled = field(default_factory=Pooled)  # of the true factors

    def factor(self, slot: Slot | None, size: int, subjects: Ints) -> tuple[Floats | float, Floats | float]:
        """Return some subjects' factors, and their relative variances."""
        if slot is None:
            return 1.0, 0.0
        _, seen, expected = self.slots.get(slot.index, Sums()).read_at(size, subjects)
        prior = 1 / min(max(self.variance.value(), 1e-4), 2)
        return (seen + prior) / (expected + prior), 1 / (seen + prior)

    def has_seen(self, slot: Slot | None) -> bool:
        return slot is None or bool(self.slots.get(slot.index, Sums()).rows.any())

    def update(self, slot: Slot, size: int, subjects: Ints, seen: Floats, expected: Floats) -> None:
        """Add a window. Noise is independent between seasons, so products of their errors estimate the variance."""
        sums = self.slots.setdefault(slot.index, Sums())
        _, seen_before, expected_before = sums.read_at(size, subjects)
        weight = 1 / ((1 + expected) * (1 + expected_before))
        agreement = np.clip((seen - expected) * (seen_before - expected_before) * weight, -WILD, WILD)
        self.variance.add(agreement.sum(), (expected * expected_before * weight).sum(), 4 * MEMORY)
        sums.add_at(size, subjects, seen, expected, memory=slot.memory)

    def keep(self, subjects: Mask) -> None:
        for sums in self.slots.values():
            sums.keep(subjects)


@dataclass
class Overdispersion:
    """Variance beyond the model's own: a part that all subjects share, and more for those that clearly vary more."""

    shared: Pooled = field(default_factory=Pooled)
    own: Sums = field(default_factory=lambda: Sums.of(1))  # squared standard scores

    def variance(self, size: int, subjects: Ints, model: Floats, unit: Floats) -> Floats:
        """Widen `model`, the variance if the model were right. The shared part grows in proportion to `unit`."""
        count, squares = self.own.read_at(size, subjects)
        beyond_chance = (squares - 2 * np.sqrt(2.5 * count) + 4) / (count + 4)  # less two standard errors, with a prior
        variance: Floats = self._pooled(model, unit) * np.maximum(1, beyond_chance)
        return variance

    def update(self, size: int, subjects: Ints, errors: Floats, model: Floats, unit: Floats) -> None:
        pooled, squares = self._pooled(model, unit), errors**2
        weight = ratio(1, pooled)
        self.shared.add(((np.minimum(squares, WILD**2 * pooled) - model) * weight).sum(), (unit * weight).sum())
        self.own.add_at(size, subjects, np.minimum(squares * weight, WILD**4), memory=2 * MEMORY)

    def _pooled(self, model: Floats, unit: Floats) -> Floats:
        return model + max(0.0, self.shared.value()) * unit


@dataclass
class RateModel:
    """A gamma-Poisson model of each subject's rate, which starts at the rate of all subjects together."""

    rates: Sums = field(default_factory=Sums)  # events, and exposure x level
    typical: Pooled = field(default_factory=Pooled)
    seasonal: Seasonal = field(default_factory=Seasonal)
    overdispersion: Overdispersion = field(default_factory=Overdispersion)
    peaks: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    def forecast(
        self,
        counts: Floats,
        exposure: Floats,
        slot: Slot | None,
        *,
        prior: float,
        trials: Floats | None = None,
        ends: int = 2,
    ) -> Forecast:
        """Forecast `counts` for the subjects whose exposure is not zero.

        `prior` is the weight, in events, of the typical rate in a subject's own. With `trials`, a count is the number
        of successes among so many, and its variance is binomial. One event counts for `ends` subjects.
        """
        active, size = (exposure > 0).nonzero()[0], len(counts)
        counts, exposure, trials = counts[active], exposure[active], None if trials is None else trials[active]
        windows, events, exposed = self.rates.read_at(size, active)
        events += prior
        typical = max(self.typical.value((counts.sum() + 1) / (exposure.sum() + 1)), LEAST_RATE)
        rate = events / (exposed + prior / typical)
        factor, factor_error = self.seasonal.factor(slot, size, active)
        at_rest = exposure * rate * factor
        others = np.maximum(counts.sum() - ends * counts, 0) + PRIOR
        level = others / (np.maximum(at_rest.sum() - ends * at_rest, 0) + PRIOR)
        mean = at_rest * level
        if trials is None:
            unit = mean**2
            model = mean + unit * (1 / events + ends / others + factor_error)
        else:
            chance = ratio(mean, trials).clip(1 - SUREST, SUREST)
            mean = trials * chance
            unit = mean * (1 - chance) * np.maximum(trials - 1, 0)
            model = mean * (1 - chance) + unit * chance / events
        self.peaks = padded(self.peaks, size)

        def update(subjects: Mask) -> None:
            learns = subjects[active]
            some = slice(None) if learns.all() else learns.nonzero()[0]
            learning, seen, exposed_now = active[some], counts[some], (exposure * level)[some]
            self.overdispersion.update(size, learning, seen - mean[some], model[some], unit[some])
            if slot:  # the rate is taken in hindsight, as a first guess is no season
                hindsight = (events[some] + seen) / (exposed[some] + prior / typical + exposed_now)
                self.seasonal.update(slot, size, learning, seen, exposed_now * hindsight)
            self.rates.add_at(size, learning, seen, exposed_now)
            self.typical.add(seen.sum(), exposed_now.sum())
            self.peaks = padded(self.peaks, size)
            self.peaks[learning] = np.maximum(self.peaks[learning], seen)

        figures = np.zeros((3, size))
        figures[0, active], figures[1, active] = mean, self.overdispersion.variance(size, active, model, unit)
        figures[2, active] = np.where(windows > 0, np.minimum(mean, self.peaks[active]), mean)
        return Forecast(mean=figures[0], variance=figures[1], usual=figures[2], update=update)

    def keep(self, subjects: Mask) -> None:
        self.peaks = kept_rows(self.peaks, subjects)
        for part in (self.rates, self.seasonal, self.overdispersion.own):
            part.keep(subjects)
