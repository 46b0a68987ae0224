"""Remembers the unusual vertices and pairs of the windows that the page shows."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from edgetide.core.graph.arrays import places_in_runs
from edgetide.monitor.telling.oddities import Oddity

WORTH_KEEPING = 1.0  # a score; a lower one is kept only if it is its window's highest
CHUNK = 256  # entries in a table; a full one never changes, so it is saved only once
SCHEMA = pa.schema(
    {"start": pa.float64()}
    | dict.fromkeys(("vertex", "partner", "role", "measure"), pa.string())
    | dict.fromkeys(("observed", "expected", "score"), pa.float64())
    | {"is_anomalous": pa.bool_()}
)


@dataclass
class OddityLog:
    """The lists are replaced and never changed in place, so that the page's thread can read them."""

    tables: list[pa.Table] = field(default_factory=list)
    recent: list[Oddity] = field(default_factory=list)  # not yet in a table
    latest: list[Oddity] = field(default_factory=list)  # all of the last window's

    def add(self, found: list[Oddity], oldest: float) -> None:
        """Add those of a window, and drop the tables that end before the time `oldest`."""
        self.latest = found
        self.recent = [*self.recent, *found[:1], *(each for each in found[1:] if each.score >= WORTH_KEEPING)]
        if len(self.recent) >= CHUNK:
            kept = [table for table in self.tables if table["start"][-1].as_py() >= oldest]
            self.tables, self.recent = [*kept, _table(self.recent)], []

    def thinned(self, periods: int, each: int) -> list[Oddity]:
        """Cut the log into so many periods, and return the strongest of each, along with all of the last window."""
        table = pa.concat_tables([*self.tables, _table(self.recent)])
        starts, scores = table["start"].to_numpy(), table["score"].to_numpy()
        period = np.searchsorted(starts, starts) * periods // max(len(table), periods * each)
        order = np.lexsort((-scores, period))
        kept = order if len(table) <= periods * each else order[places_in_runs(period[order]) < each]
        return list(dict.fromkeys([*(Oddity(**row) for row in table.take(np.sort(kept)).to_pylist()), *self.latest]))


def _table(entries: list[Oddity]) -> pa.Table:
    return pa.Table.from_pylist(list(map(vars, entries)), SCHEMA)
