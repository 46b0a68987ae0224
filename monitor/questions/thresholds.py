"""Finds, for each series of one vertex, the figure at which it would have paged in one window.

The detector's own scoring is run on other values, by bisection. So the answer holds for whatever the models do. Each
figure is varied alone, though a real change moves several at once, and pages as soon as the first of them does.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, indices, places_in_runs
from edgetide.core.graph.edges import locate, loops
from edgetide.monitor.detection.bank import Bank
from edgetide.monitor.detection.batch import Batch
from edgetide.monitor.detection.calibration import Bar
from edgetide.monitor.detection.family import ROLES, Family
from edgetide.monitor.detection.measure import FLOOR, Values
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Subject

REACH = 64.0  # how far from its present value a series is tried, on the scale that it is judged on
STEPS = 18
# Varying one series in this many hardly affects its family, so a larger family has several varied at once.
LARGE_FAMILY = 200


@dataclass(frozen=True, kw_only=True)
class Threshold:
    family: Family
    subject: Subject
    observed: float
    usual: float
    strength: float
    above: float | None  # the least figure that pages, if any does
    below: float | None  # the greatest figure that pages as a fall


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One window, scored on a copy of what had been learned before it."""

    bank: Bank
    batch: Batch
    bar: Bar
    window: Observation
    measured: dict[Family, Values]
    nodes: Mask  # of the vertex

    @classmethod
    def of(
        cls,
        vertex: int,
        bank: Bank,
        window: Observation,
        measured: dict[Family, Values],
        slot: int,
        slots: int,
        bar: Bar,
    ) -> "Trial":
        nodes, bank = np.arange(window.size) // window.roles == vertex, copy.deepcopy(bank)
        measured = {family: _with_zeros(family, values, indices(nodes)) for family, values in measured.items()}
        batch = bank.table.select(measured, slot, slots)
        return cls(bank=bank, batch=batch, bar=bar, window=window, measured=measured, nodes=nodes)

    def thresholds(self) -> Iterator[Threshold]:
        batch = self.batch
        series = indices(batch.at(self.nodes)) if batch.families else np.empty(0, np.int64)
        if not len(series):
            return
        families = batch.starts.searchsorted(series, side="right") - 1
        rounds = places_in_runs(families) // np.maximum(batch.sizes[families] // LARGE_FAMILY, 1)
        above, below = np.full((2, len(series)), np.nan)
        for chosen in (rounds == number for number in range(rounds.max() + 1)):
            above[chosen], below[chosen] = (self._first_to_page(series[chosen], side) for side in (1, -1))
        strengths = self.bank.score_batch(batch, self.bar, self.window.newcomers).scores / self.bar.height
        for each, high, low in zip(series.tolist(), above.tolist(), below.tolist(), strict=True):
            yield Threshold(
                family=(family := batch.family_of(each)),
                subject=Subject.of(family.scope, int(batch.keys[each]), self.window.roles),
                observed=float(batch.figure[each]),
                usual=float(batch.usual[each]),
                strength=float(strengths[each]),
                above=None if math.isnan(high) else high,
                below=None if math.isnan(low) else max(low, 0.0),
            )

    def _first_to_page(self, series: Ints, side: int) -> Floats:
        """Return the figure at which each series begins to page as a rise, or with a `side` of -1 as a fall."""
        now = self.batch.value[series].astype(float)
        floor = np.where(self.batch.is_count[series], 0, now - REACH)
        calm, paging = (floor, now + REACH) if side > 0 else (now + REACH, floor)
        is_found = np.zeros(len(series), bool)
        for step in range(STEPS + 1):
            tried = (calm + paging) / 2 if step else paging
            pages, is_possible = self._pages(series, tried, side)
            is_found |= pages & is_possible
            if not step and not (pages | ~is_possible).any():
                break
            is_beyond = pages | (~is_possible & (side * (tried - now) > 0))
            calm, paging = np.where(is_beyond, calm, tried), np.where(is_beyond, tried, paging)
        return np.where(is_found, self._figures(series, paging), np.nan)

    def _pages(self, series: Ints, values: Floats, side: int) -> tuple[Mask, Mask]:
        """Return whether each series would page with another value, and whether any figure has that value."""
        value, figure, figures = self.batch.value.copy(), self.batch.figure.copy(), self._figures(series, values)
        value[series], figure[series] = values, np.clip(np.nan_to_num(figures), 0, 1e30)
        scored = self.bank.score_batch(replace(self.batch, value=value, figure=figure), self.bar, self.window.newcomers)
        pages = (scored.scores[series] >= self.bar.height) & (scored.is_rise[series] == (side > 0))
        return pages, ~np.isnan(figures)

    def _figures(self, series: Ints, values: Floats) -> Floats:
        figures, families = np.empty(len(series)), self.batch.starts.searchsorted(series, side="right") - 1
        for place in np.unique(families).tolist():
            own = families == place
            figures[own] = self.measured[self.batch.families[place]].figures_at(
                self.batch.keys[series[own]], values[own]
            )
        return figures


def _with_zeros(family: Family, values: Values, nodes: Ints) -> Values:
    """Add a zero for each count that a vertex lacks in this window, so that it gets a threshold too."""
    if family.scope != "node" or not family.is_count:
        return values
    keys = loops(nodes[ROLES.index(family.role) :][:1] if family.role else nodes)
    keys = keys[~locate(values.subjects, keys)[1]]
    places, noise = values.subjects.searchsorted(keys), values.noise[0] if len(values.noise) else FLOOR
    columns = values.subjects, values.figure, values.value, values.noise
    return Values._make(
        [
            *(np.insert(each, places, new) for each, new in zip(columns, (keys, 0, 0, noise), strict=True)),
            values.figures_at,
        ]
    )
