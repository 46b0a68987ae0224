"""Scores all series of a table with both models, and decides which of them learn from a window.

Each model gives a ratio. Calibration turns the ratios into scores, which can be compared with one bar. docs/method.md
explains the steps, and docs/code.md the terms.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, indices, ratio
from edgetide.monitor.detection import change, cusum
from edgetide.monitor.detection.batch import SPANS, Batch
from edgetide.monitor.detection.calibration import SUSPECT, Bar, Highest
from edgetide.monitor.detection.change import MEMORY, YOUNG, Changes
from edgetide.monitor.detection.cusum import Sums
from edgetide.monitor.detection.family import Family
from edgetide.monitor.detection.measure import Values
from edgetide.monitor.detection.table import MOST_FAMILIES, Table

ADDED_UP = len(SPANS)  # the CUSUM's row in a table of ratios, after one for each span
# The rows of that table; and the kinds of series that are calibrated apart, as in `Scored.columns`.
RATIOS, KINDS = ADDED_UP + 1, 4
LEAST_WINDOWS = 2 * YOUNG  # windows that a family must have learned from before its series get scores
MATERIAL = 0.1  # a figure that is within this share of its usual value is never a finding
INVOLVED = 0.4  # of the bar; in an anomalous window, a series with a lower score is taken to be unaffected
# Share of the bar; a growing CUSUM counts in the calibration up to here, so sums that often grow become usual.
GROWING = 0.6
# Times the bar; a stored CUSUM is capped here, so that it falls below the bar soon after a fault ends.
STILL_PAGES = 1.2


@dataclass(frozen=True, kw_only=True)
class Scored:
    """A batch with its scores."""

    batch: Batch
    changes: Changes
    sums: Sums
    ratios: Floats  # a row for each span, and one for the CUSUM
    usual_highest: Floats  # what the ratios are divided by, with a column for each kind of series in each family
    # Each series' column there. Its kind is 0 for a fall and 1 for a rise, and 2 more if it is about a newcomer.
    columns: Ints
    scores: Floats
    at_once: Floats  # the scores of the first model alone, which the bar is fitted to

    @cached_property
    def is_rise(self) -> Mask:
        return self.changes.change > 0

    def best(self, series: Ints) -> Ints:
        """Return the row of the ratio that gave each of some series its score."""
        rows: Ints = (self.ratios[:, series] / self.usual_highest[:, self.columns[series]]).argmax(axis=0)
        return rows

    def have_changed(self, bar: float) -> Mask:
        """Return the series that take part in a change, including those where it is too faint to be suspect."""
        changed: Mask = (self.scores > INVOLVED * bar) | (self.changes.lasting[-1] > INVOLVED)
        return changed

    def lasted(self, series: Ints) -> Floats:
        """Return for how many windows the change of each of some series has lasted, including this one."""
        past, best = self.batch.past, self.best(series)
        own = np.where(best == ADDED_UP, past.cusum_windows[series] + 1, SPANS[best % ADDED_UP])
        return np.maximum(own, past.lasted[series] + 1)


@dataclass
class Bank:
    table: Table = field(default_factory=Table)
    highest: Highest = field(default_factory=Highest)
    family_spread: Floats = field(default_factory=lambda: np.zeros((len(SPANS), MOST_FAMILIES), np.float32))

    def score(self, measured: dict[Family, Values], slot: int, slots: int, bar: Bar, newcomers: Mask) -> Scored | None:
        """Score one window's values. The result is None if no series has a value or is expected to have one."""
        batch = self.table.select(measured, slot, slots)
        del measured  # the batch has copied the values, which take 400 MB at a million vertices
        return self.score_batch(batch, bar, newcomers) if batch.families else None

    def score_batch(self, batch: Batch, bar: Bar, newcomers: Mask) -> Scored:
        """Score the series of one window. This changes nothing, so `explain` can try other values."""
        changes, ratios = change.score(batch, self.family_spread[:, batch.numbers])
        sums, is_rise = cusum.score(batch, changes.change), changes.change > 0
        ratios = np.concatenate([ratios, np.zeros((1, len(is_rise)), np.float32)])
        ratios[ADDED_UP, sums.series] = sums.ratios
        rises, falls = batch.spread_out(np.array([(each.rises, each.falls) for each in batch.families]).T)
        ratios *= (is_rise & rises | ~is_rise & falls) & (batch.is_count | (batch.history > YOUNG))
        kinds, families = is_rise + np.int16(2) * batch.at(newcomers), np.arange(len(batch.numbers), dtype=np.int16)
        columns, usual_highest = kinds * len(families) + batch.spread_out(families), self._usual_highest(batch)
        usual_highest[ADDED_UP] *= bar.for_sums / bar.height
        is_material = (batch.figure - batch.usual) * np.sign(changes.change) > MATERIAL * batch.usual
        is_ready = np.where(batch.is_count, batch.comparisons, batch.spread_out(batch.family_windows)) > LEAST_WINDOWS
        scores, may_score = usual_highest.take(columns, axis=1), is_material & is_ready
        np.divide(ratios, scores, out=scores)
        at_once = scores[:ADDED_UP].max(axis=0) * may_score
        return Scored(
            batch=batch,
            changes=changes,
            sums=sums,
            ratios=ratios,
            usual_highest=usual_highest,
            columns=columns,
            scores=np.maximum(at_once, scores[ADDED_UP] * may_score),
            at_once=at_once,
        )

    def learn(self, scored: Scored, bar: float, frozen: Mask, accepted: Mask, relearn_after: int) -> None:
        """Learn from a scored window. The `frozen` series learn nothing.

        A change becomes a series' new normal after `relearn_after` suspect windows, or at once if it is `accepted`.
        """
        batch, past, changes = scored.batch, scored.batch.past, scored.changes
        is_suspect = scored.scores > min(SUSPECT, bar)
        goes_on = is_suspect & (past.suspected > 0)  # a run of suspect windows counts only once in the calibration
        series = indices((scored.ratios.max(axis=0) > 1) & ~frozen)  # lower ratios all count as 1
        counted = (changes.is_known & ~goes_on)[None, series].repeat(RATIOS, axis=0)
        counted[ADDED_UP] |= goes_on[series] & (scored.scores[series] < GROWING * bar)
        self._calibrate(scored, series, scored.ratios[:, series] * counted)
        self.family_spread[:, batch.numbers] = changes.family_spread
        suspects, lasted = indices(is_suspect), np.zeros_like(past.lasted)
        lasted[suspects] = scored.lasted(suspects)
        usual_sums = scored.usual_highest[ADDED_UP][scored.columns[scored.sums.series]]
        cusum.learn(batch, scored.sums, most=STILL_PAGES * bar * usual_sums)
        # A series whose CUSUM is still under the bar counts as healthy, so that it learns its ordinary drifts.
        is_healthy = (scored.at_once <= SUSPECT) & (scored.scores < bar)
        # While a faint change adds up, the level stands still, or it would hide the change. The network's totals are
        # exempt, since they drift all the time.
        is_adding_up = (scored.ratios[ADDED_UP] > 1) & (scored.scores > 0) & ~batch.of_scope("network")
        change.learn(batch, changes, healthy=is_healthy & ~frozen, frozen=frozen | is_adding_up)
        past.suspected[:], past.lasted[:] = (past.suspected + 1) * is_suspect, lasted
        relearned = (accepted | (past.suspected >= relearn_after)) & ~frozen
        if relearned.any():
            self._accept(batch, indices(relearned))
        windows, visits = self.table.windows(), self.table.visits[batch.slot]
        gains = np.array([1 / windows.clip(1, MEMORY), change.seasonal_gain(visits, batch.slots)])
        self.table.store(batch, gains)

    def restart(self, names: list[str]) -> None:
        """Forget some families, which then learn anew."""
        self.highest.restart([number for number, name in enumerate(self.table.names) if name in names])
        self.table.restart(names)

    def _usual_highest(self, batch: Batch) -> Floats:
        """Return the usual highest ratios of each kind of series in each family.

        Newcomers are calibrated apart, so that noisy passing ids do not make the monitor less sensitive to regular
        ones. A newcomer's divisor is never smaller than a regular's. For a CUSUM, windows in which the family had no
        series count as calm. Otherwise the first sum in a rare family would be compared only with its own growth.
        """
        windows = np.outer(batch.family_windows - 1, np.arange(KINDS * RATIOS) % RATIOS == ADDED_UP)
        usual = self.highest.usual(batch.numbers, KINDS * RATIOS, windows).reshape(KINDS, RATIOS, -1)
        usual[2:] = np.maximum(usual[2:], usual[:2])
        return usual.transpose(1, 0, 2).reshape(RATIOS, -1)

    def _calibrate(self, scored: Scored, series: Ints, ratios: Floats) -> None:
        """Record the highest of some series' ratios, for each family and kind."""
        batch, highest = scored.batch, np.zeros((RATIOS, KINDS * len(scored.batch.numbers)), np.float32)
        np.maximum.at(highest.T, scored.columns[series], ratios.T)
        self.highest.add(
            batch.numbers, highest.reshape(RATIOS, KINDS, -1).transpose(1, 0, 2).reshape(KINDS * RATIOS, -1)
        )

    def _accept(self, batch: Batch, series: Ints) -> None:
        """Make the latest figures of some series their new normal."""
        past, rows, courses = batch.past, batch.rows[series], self.table.courses(batch, series)
        is_recent = np.arange(len(courses))[::-1, None] < np.where(
            past.lasted[series] > 0, past.lasted[series], SPANS[-1]
        )
        usual = np.nanmean(np.where(is_recent, courses, np.nan), axis=0)
        factors = np.minimum(ratio(usual.astype(float), batch.usual[series], 1), 1e6)
        self.table.scale_means(rows, factors)
        is_scaled = (batch.usual[series] > 0) & (factors < 1e6)
        past.mean[series] = np.where(is_scaled, past.mean[series] * factors, usual)
        batch.seasonal_mean[series] = usual
        change.accept(batch, series)
        past.seen[series] *= ~batch.is_count[series]  # a count has no spread at its new level yet, and borrows one
        past.suspected[series] = past.lasted[series] = past.cusum[series] = 0
