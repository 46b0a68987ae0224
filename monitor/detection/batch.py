"""The series that are judged in one window, and what each of them has learned. table.py keeps them between windows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask
from edgetide.core.graph.edges import touching_any
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.subjects import Scope

# A change is judged over each of these numbers of windows, so that the choice of --window matters less.
SPANS = np.array([1, 2, 4, 8])


class Past(NamedTuple):
    """What some series have learned, as views of their cells. The order of the fields is part of the stored format."""

    level: Floats  # the slow level of the value, without its season
    drift: Floats  # how far the recent level lies from the slow one
    noise: Floats  # of the last value
    seen: Floats  # windows in which the series had a value
    mean: Floats  # of the figure itself, in healthy windows
    suspected: Floats  # suspect windows in a row
    lasted: Floats  # windows for which the suspect change has lasted
    cusum: Floats  # negative for a fall
    cusum_deviation: Floats  # the standard deviation that the series had when its CUSUM began
    cusum_windows: Floats
    cusum_observed: Floats
    cusum_usual: Floats
    changes: Floats  # the series' changes in the windows before this one, the latest first
    variance: Floats  # of the change over each span
    peak: Floats  # a slowly fading maximum of the change over each span

    @classmethod
    def of(cls, cells: Floats) -> "Past":
        changes, variance = _SINGLE + SPANS[-1] - 1, COLUMNS - len(SPANS)
        return cls._make([*cells[:_SINGLE], cells[_SINGLE:changes], cells[changes:variance], cells[variance:]])


_SINGLE = len(Past._fields) - 3
COLUMNS = _SINGLE + int(SPANS[-1]) - 1 + 2 * len(SPANS)


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The series that are judged in one window, sorted by family, with a copy of what they have learned."""

    families: list[Family]  # each has at least one series
    numbers: Ints  # of those families
    starts: Ints  # of each family's series
    sizes: Ints
    rows: Ints
    keys: Ints  # of the subjects
    figure: Floats
    value: Floats
    cells: Floats
    season: Floats  # what this time of the season adds to the level
    seasonal_mean: Floats  # of the figure at this time of the season; NaN if there has been none
    is_counted: Mask  # by family number: whether it is a count that was measured, even with no series here
    slot: int
    slots: int
    family_windows: Floats  # for each family, the windows in which it was measured, including this one
    family_visits: Floats  # how many of those windows were at this time of the season
    family_slots: Floats  # the number of slots of the season in which each family was measured

    @cached_property
    def past(self) -> Past:
        return Past.of(self.cells)

    @cached_property
    def is_count(self) -> Mask:
        return self.spread_out([each.is_count for each in self.families])

    @cached_property
    def history(self) -> Floats:
        """The number of windows that each series is known for. A new count is taken to have been zero until now."""
        return np.where(self.is_count, self.spread_out(self.family_windows), self.past.seen)

    @cached_property
    def comparisons(self) -> Floats:
        """The windows of `history` in which each series could be compared with its past.

        A count cannot be compared on its first visit to each slot of the season.
        """
        windows: Floats = self.history - self.is_count * self.spread_out(self.family_slots - 1)
        return windows

    @cached_property
    def visits(self) -> Floats:
        return self.spread_out(self.family_visits)

    @cached_property
    def usual(self) -> Floats:
        return np.where(np.isnan(self.seasonal_mean), self.past.mean, self.seasonal_mean)

    def spread_out(self, by_family: object) -> np.ndarray:
        """Repeat each family's entry for each of its series, along the last axis."""
        return np.asarray(by_family).repeat(self.sizes, axis=-1)

    def summed(self, by_series: Floats | Mask) -> Floats:
        """Sum the entries of each family's series, along the last axis."""
        sums: Floats = np.add.reduceat(by_series, self.starts, axis=-1, dtype=np.float32)
        return sums

    def at(self, nodes: Mask) -> Mask:
        """Return a mask of the series that are about any of some nodes, or about a pair that has one."""
        if not nodes.any():
            return np.zeros(len(self.keys), bool)
        of_nodes = self.of_scope("node", "pair")
        found: Mask = touching_any(self.keys * of_nodes, nodes) & of_nodes
        return found

    def of_scope(self, *scopes: Scope) -> Mask:
        return self.spread_out([each.scope in scopes for each in self.families])

    def family_of(self, series: int) -> Family:
        return self.families[int(self.starts.searchsorted(series, side="right")) - 1]
