"""The table of series. A series is one measure of one subject, and a family is one measure of all subjects of a kind.

Each series has a row, which stays in its place until series are dropped. So the figures of other times of the season
do not change from one window to the next, and need not be saved again.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, among_largest, filled, indices, inserted, padded
from edgetide.core.graph.edges import ends, locate, no_edges, pack, places_for
from edgetide.monitor.detection.batch import COLUMNS, Batch, Past
from edgetide.monitor.detection.family import ROLES, Family
from edgetide.monitor.detection.measure import Values
from edgetide.monitor.detection.subjects import Scope

COURSE = 12  # windows whose figures are kept for an incident's chart
FAMILY_SHIFT, MOST_FAMILIES = 57, 64  # a key holds its family's number above the bits of its subject
SUBJECT = (1 << FAMILY_SHIFT) - 1
MOST_PAIRS = 2**17  # series in a family of pairs; other pairs are judged by their two ends
SLOTS_FOR_FREE = 24  # a season with more slots than this reduces MOST_PAIRS in proportion


@dataclass
class Table:
    names: list[str] = field(default_factory=list)  # of the families, by number
    keys: Ints = field(default_factory=no_edges)  # by row
    order: Ints = field(default_factory=no_edges)  # the rows, sorted by key
    cells: Floats = field(default_factory=lambda: np.zeros((COLUMNS, 0), np.float32))  # with some spare rows
    seasons: dict[int, Floats] = field(default_factory=dict)  # by slot: each row's season, and its seasonal mean
    visits: dict[int, Floats] = field(default_factory=dict)  # by slot: the windows in which each family was measured
    figures: list[Floats] = field(default_factory=list)  # of each row in the last windows; NaN if it had none

    def select(self, measured: dict[Family, Values], slot: int, slots: int) -> Batch:
        """Return the series that have a value, and the counts that are now zero though they usually are not.

        New series get rows. Changes to the batch reach the table with `store`.
        """
        families = {self._number(family): family for family in measured}
        families = dict(sorted(families.items()))
        values = [self._admitted(number, each, measured[each], slots) for number, each in families.items()]
        by_family = (number << FAMILY_SHIFT | each.subjects for number, each in zip(families, values, strict=True))
        sorted_keys, present = self._with_keys(np.concatenate([no_edges(), *by_family]))
        season, past = self._season(slot), Past.of(self.cells[:, : len(self.keys)])
        is_counted = np.zeros(MOST_FAMILIES, bool)
        is_counted[[number for number, each in families.items() if each.is_count]] = True
        adds_up = np.zeros(MOST_FAMILIES, bool)
        adds_up[[number for number, each in families.items() if each.steadiness]] = True
        family = self.keys >> FAMILY_SHIFT
        is_wanted = (is_counted[family] & ((past.level + season[0] > past.noise) | adds_up[family]))[self.order]
        is_wanted[present] = True
        places = indices(is_wanted)
        rows, keys = self.order[places], sorted_keys[places]
        here = locate(places, present)[0]
        cells, (figure, value) = self.cells.take(rows, axis=1), np.zeros((2, len(rows)), np.float32)
        if values:
            figure[here] = np.minimum(np.concatenate([each.figure for each in values]), 1e30)
            value[here] = np.concatenate([each.value for each in values])
            past = Past.of(cells)
            past.noise[here] = np.concatenate([each.noise for each in values])
            past.seen[here] += 1
        self.visits.setdefault(slot, np.zeros(MOST_FAMILIES, np.float32))[list(families)] += 1
        numbers, starts, sizes = _runs(keys, list(families))
        return Batch(
            families=[families[number] for number in numbers.tolist()],
            numbers=numbers,
            starts=starts,
            sizes=sizes,
            rows=rows,
            keys=keys & SUBJECT,
            figure=figure,
            value=value,
            cells=cells,
            season=season[0][rows],
            seasonal_mean=season[1][rows],
            is_counted=is_counted,
            slot=slot,
            slots=slots,
            family_windows=self.windows()[numbers],
            family_slots=np.count_nonzero(list(self.visits.values()), axis=0)[numbers].astype(np.float32),
            family_visits=self.visits[slot][numbers],
        )

    def store(self, batch: Batch, gains: Floats) -> None:
        """Take over what a batch has learned. Any other series of a measured count was zero in this window.

        `gains` has the weight of this window in each family's means, and then in its seasonal means.
        """
        count, family = len(self.keys), self.keys >> FAMILY_SHIFT
        past, is_zero = Past.of(self.cells[:, :count]), batch.is_counted[family]
        past.mean[:] *= (1 - gains[0] * batch.is_counted)[family]
        for column in (past.changes[0], past.suspected, past.lasted):
            column *= ~is_zero
        for column, learned in zip(self.cells, batch.cells, strict=True):  # faster than one assignment to them all
            column[batch.rows] = learned
        if batch.slots > 1:
            season = self.seasons[batch.slot] = self._season(batch.slot)
            season[1] = np.where(is_zero, filled(season[1]) * (1 - gains[1, family]), season[1])
            season[:, batch.rows] = batch.season, batch.seasonal_mean
        figures = np.full(count, np.nan, np.float32)
        figures[batch.rows] = batch.figure
        self.figures = [*self.figures[2 - COURSE :], figures]

    def windows(self) -> Floats:
        """Return the number of windows in which each family was measured."""
        total: Floats = sum(self.visits.values(), np.zeros(MOST_FAMILIES, np.float32))
        return total

    def usual(self, measure: str, scope: Scope, slot: int | None = None) -> tuple[Ints, Floats]:
        """Return a measure's sorted subjects, and their usual figures at one time of the season or over all of it."""
        names = [f"{measure}/{each}" for each in ((scope, *ROLES) if scope == "node" else (scope,))]
        rows = np.concatenate(
            [no_edges(), *(self._rows_of(self.names.index(each)) for each in names if each in self.names)]
        )
        rows = rows[np.argsort(self.keys[rows] & SUBJECT, kind="stable")]
        usual = self.cells[Past._fields.index("mean")][rows]
        if slot in self.seasons:
            usual = filled(padded(self.seasons[slot][1], len(self.keys), np.nan)[rows], usual)
        return self.keys[rows] & SUBJECT, usual

    def courses(self, batch: Batch, series: Ints) -> Floats:
        """Return the figures of some series as windows x series, ending with those of the batch."""
        rows = batch.rows[series]
        figures = np.array(
            [*(padded(each, len(self.keys), np.nan)[rows] for each in self.figures), batch.figure[series]]
        )
        return np.where(batch.is_count[series], filled(figures), figures)

    def scale_means(self, rows: Ints, factors: Floats) -> None:
        """Scale the usual figures of some series at all times of the season."""
        for season in self.seasons.values():
            known = rows < season.shape[1]
            season[1, rows[known]] *= factors[known]

    def lengthen_season(self, earlier: list[int]) -> None:
        """Start each slot of a longer season as a copy of an `earlier` slot, so that it is judged at its next visit."""
        windows, mean = self.windows(), Past.of(self.cells).mean[: len(self.keys)]
        known = {slot: self._season(slot) for slot in set(earlier)}
        self.seasons = {
            slot: np.stack([known[old][0], filled(known[old][1], mean)]) for slot, old in enumerate(earlier)
        }
        self.visits = {slot: np.minimum(windows // len(earlier), 1) for slot in range(len(earlier))}
        self.visits[-1] = windows - sum(self.visits.values())  # the other windows belong to no slot

    def scale_sums(self, factor: float) -> None:
        Past.of(self.cells).cusum[:] *= factor

    def copy(self, old: str, new: str) -> None:
        """Start a family as a copy of another one."""
        self.names.append(new)
        number, rows = len(self.names) - 1, self._rows_of(self.names.index(old))
        for visits in self.visits.values():
            visits[number] = visits[self.names.index(old)]
        everything = np.concatenate([np.arange(len(self.keys)), rows])
        self.seasons = {slot: self._season(slot)[:, everything] for slot in self.seasons}
        self.cells = self.cells.take(everything, axis=1)
        self.keys = np.concatenate([self.keys, number << FAMILY_SHIFT | self.keys[rows] & SUBJECT])
        self.order = np.argsort(self.keys, kind="stable")

    def restart(self, names: list[str]) -> None:
        """Forget some families, which then learn anew."""
        numbers = [self.names.index(name) for name in names if name in self.names]
        for visits in self.visits.values():
            visits[numbers] = 0
        self._keep(~np.isin(self.keys >> FAMILY_SHIFT, numbers))

    def renumber(self, numbers: Ints) -> None:
        """Give each node a new number. The series of a node whose number is negative are dropped."""
        of_nodes = [k for k, name in enumerate(self.names) if not name.endswith(("/network", "/group", "/groups"))]
        rows = indices(np.isin(self.keys >> FAMILY_SHIFT, of_nodes))
        one, other = (numbers[end] for end in ends(self.keys[rows] & SUBJECT))
        kept, keys = np.ones(len(self.keys), bool), self.keys.copy()
        kept[rows], keys[rows] = (
            (one >= 0) & (other >= 0),
            keys[rows] >> FAMILY_SHIFT << FAMILY_SHIFT | pack(one, other),
        )
        self.keys = keys
        self._keep(kept)

    def _number(self, family: Family) -> int:
        if (name := family.name) not in self.names:
            assert len(self.names) < MOST_FAMILIES, "a key has no room for more families; see FAMILY_SHIFT"
            self.names.append(name)
        return self.names.index(name)

    def _rows_of(self, number: int) -> Ints:
        """Return a family's rows, sorted by key."""
        low, high = self.keys.searchsorted(
            [number << FAMILY_SHIFT, number << FAMILY_SHIFT | SUBJECT], sorter=self.order
        )
        return self.order[low:high]

    def _season(self, slot: int) -> Floats:
        known = self.seasons.get(slot, np.empty((2, 0), np.float32))
        season = np.empty((2, len(self.keys)), np.float32)
        season[0], season[1] = 0, np.nan
        season[:, : known.shape[1]] = known
        return season

    def _admitted(self, number: int, family: Family, values: Values, slots: int) -> Values:
        """Keep a family of pairs within its limit. When it is full, the pairs with the lowest level are dropped.

        A nearly full family admits only the heaviest few new pairs of each window, so that it seldom has to drop any.
        """
        most = MOST_PAIRS * SLOTS_FOR_FREE // max(slots, SLOTS_FOR_FREE)
        if family.scope != "pair" or len(self.keys) + len(values.subjects) <= most:
            return values
        rows = self._rows_of(number)
        if len(rows) >= most:
            kept = np.ones(len(self.keys), bool)
            kept[rows[among_largest(-Past.of(self.cells).level[rows], most // 4)]] = False
            self._keep(kept)
            rows = self._rows_of(number)
        chosen = locate(self.keys[rows], number << FAMILY_SHIFT | values.subjects)[1]
        new = indices(~chosen)
        chosen[new[among_largest(values.value[new], max(most * 3 // 4 - len(rows), most // 128))]] = True
        return values.among(chosen)

    def _with_keys(self, keys: Ints) -> tuple[Ints, Ints]:
        """Add rows for the new ones of some sorted keys. Return all keys in order, and the places of the given ones."""
        sorted_keys = self.keys[self.order]
        places, found = locate(sorted_keys, keys)
        if found.all():
            return sorted_keys, places
        new, count = indices(~found), len(self.keys)
        places[new] = places_for(sorted_keys, keys[new])
        self.order, sorted_keys = inserted(
            places[new], (self.order, np.arange(count, count + len(new))), (sorted_keys, keys[new])
        )
        self.keys = np.concatenate([self.keys, keys[new]])
        if len(self.keys) > self.cells.shape[1]:
            spare = np.zeros((COLUMNS, len(self.keys) * 33 // 32 - self.cells.shape[1]), np.float32)
            self.cells = np.concatenate([self.cells, spare], axis=1)
        return sorted_keys, places + np.cumsum(~found) - ~found  # each key has moved on by the new keys before it

    def _keep(self, rows: Mask) -> None:
        self.keys, self.cells = self.keys[rows], self.cells.take(indices(rows), axis=1)
        self.order = np.argsort(self.keys, kind="stable")
        self.seasons = {slot: each.compress(rows[: each.shape[1]], axis=1) for slot, each in self.seasons.items()}
        self.figures = [each[rows[: len(each)]] for each in self.figures]


def _runs(keys: Ints, numbers: list[int]) -> tuple[Ints, Ints, Ints]:
    """Return those of some families that have any of the sorted keys, with the start and the length of their runs."""
    families = np.array(numbers, np.int64)
    starts = keys.searchsorted(families << FAMILY_SHIFT)
    sizes = keys.searchsorted(families << FAMILY_SHIFT | SUBJECT, side="right") - starts
    return families[kept := indices(sizes > 0)], starts[kept], sizes[kept]
