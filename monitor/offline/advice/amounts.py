"""Chooses the count, the weight and its unit. Columns are proposed by their names, and confirmed by their values."""

import math
from dataclasses import dataclass, field

from edgetide.connectors.events.fields import Fields
from edgetide.connectors.events.names import words
from edgetide.connectors.events.profile import LEAST_ROWS
from edgetide.connectors.events.rows import ReadSummary
from edgetide.core.errors import UsageError
from edgetide.monitor.offline.advice.choice import Choice, given
from edgetide.monitor.offline.advice.column_names import (
    AS_COUNT,
    AS_SIZE,
    AVERAGED,
    Candidate,
    count_columns,
    is_duration,
    unit_of,
    weight_columns,
)
from edgetide.monitor.offline.advice.sample import Sample
from edgetide.monitor.offline.tally import Tally

MOST_LOST = 0.01  # a column is refused if more than this share of the rows has no valid value in it
MOST_TRIED = 4  # columns for one role, since each takes a pass over the input
FEW_VALUES = 4
TIMESTAMP = 1e8  # numbers that are all above this, and within a factor of two, are times and not amounts


@dataclass
class Amounts:
    """Tries the columns of an input in turn."""

    sample: Sample
    tallies: list[Tally] = field(default_factory=list)  # of the columns in use, over time

    def choose(self) -> dict[str, Choice]:
        """Return the advice on `count`, `weight` and `unit`."""
        counts, weights = count_columns(self.sample), weight_columns(self.sample)
        _, count = self._first("count", counts, "No column counts events, so each row is one.")
        if count.value:  # the weight must then be a sum as well
            weights = [
                each for each in weights if each.column != count.value and not AVERAGED.search(words(each.column))
            ]
        else:  # a count that has fractions can still be a weight
            weights += counts
        column, weight = self._first("weight", weights, "No column is named as a duration or a size.")
        unit = _unit((column or _given_weight(self.sample.fields)) if weight.value else None)
        return {"count": count, "weight": weight, "unit": unit}

    def _first(self, role: str, candidates: list[Candidate], if_none: str) -> tuple[Candidate | None, Choice]:
        if role in self.sample.options.model_fields_set:
            if column := self.sample.options.amounts.get(role):
                self._fault(role, column)
            return None, given(column)
        faults = []
        for each in candidates[:MOST_TRIED]:
            if not (fault := self._misnamed(each) or self._fault(role, each.column)):
                return each, Choice(each.column, f"The column {each.column!r} {each.why}.")
            faults.append(f"The column {each.column!r} {fault}.")
        return None, Choice(None, " ".join(faults) or if_none)

    def _misnamed(self, candidate: Candidate) -> str | None:
        """Return why a column is not the count or the size that its name suggests, if its values show that."""
        if candidate.why == AS_COUNT:
            column = self.sample.column(candidate.column)
            if column.is_running() or column.is_running(self.sample.pairs):
                return "goes on from row to row, as a serial number or a running total does"
        if candidate.why == AS_SIZE and not candidate.unit:
            column = self.sample.column(candidate.column)
            if 0 < len(column.distinct) <= FEW_VALUES * min(1, len(column) / LEAST_ROWS):
                return "has only a few values, as a setting does"
        return None

    def _fault(self, role: str, column: str) -> str | None:
        """Read a column, and return why it cannot play a role. If it can, its sums are added to `tallies`."""
        summary, tally, low, high = ReadSummary(), Tally(), math.inf, -math.inf
        unfit = f"is not {'a whole' if role == 'count' else 'a'} number of 0 or more in every row"
        try:
            for batch in self.sample.read(self.sample.options.model_copy(update={role: column}), summary):
                batch = batch[(batch.time >= self.sample.survey.first) & (batch.time <= self.sample.survey.last)]
                values = batch.counts if role == "count" else batch.weight
                low, high = values.min(initial=low), values.max(initial=high)
                tally.add(batch.time, values)
        except UsageError:
            return unfit
        if summary.rejected.total() - self.sample.summary.rejected.total() > MOST_LOST * self.sample.summary.events:
            return unfit
        if low >= high and (role == "weight" or high <= 1):
            return "has the same value in every row"
        if low > TIMESTAMP and high < 2 * low:
            return "holds times or serial numbers"
        self.tallies.append(tally)
        return None


def _given_weight(fields: Fields) -> Candidate | None:
    column = next(iter(fields.roles.get("weight", ())), None)
    return Candidate(column, "bytes" if column in fields.format.weights else unit_of(column), "") if column else None


def _unit(weight: Candidate | None) -> Choice:
    if weight is None:
        return Choice(None, "There is no weight.")
    if weight.unit:
        return Choice(weight.unit, f"That is what {weight.column!r} measures.")
    such_as = "ms or s, so that alerts can say what is slow" if is_duration(weight.column) else "bytes or ms"
    return Choice(None, f"The name {weight.column!r} gives none. If it has one, pass --unit, such as {such_as}.")
