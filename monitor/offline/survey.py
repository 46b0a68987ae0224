"""Counts what an input holds, for the advice on its settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask, Strings, ones
from edgetide.core.graph.edges import Edges, as_nodes, distinct, no_edges, pack
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.pair_sample import Meetings, PairSample
from edgetide.monitor.offline.tally import Tally
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.stragglers import real_start
from edgetide.monitor.stream.vertices import Vertices

NEARLY_ALL = 0.9  # of the gaps between timestamps; a few may be off the grid, as on the days when the clocks change


@dataclass
class Survey:
    """Statistics of the input from which settings are suggested: rows over time, pairs, vertex ids and disorder.

    Its cached properties may be read only after the last batch has been added.
    """

    settings: WindowSettings
    rows: Tally = field(default_factory=Tally)
    vertices: Vertices = field(default_factory=Vertices)
    events: int = 0  # all but those that --ignore leaves out
    weight: float = 0.0
    loops: int = 0  # rows from a vertex to itself
    first: float = np.inf
    last: float = -np.inf
    latest: float = -np.inf
    behind: list[Floats] = field(default_factory=list)  # a sample of how far rows lag the rows before them
    out_of_order: int = 0
    stragglers: int = 0  # rows before `first`, which is when the stream really began
    earliest: float = np.inf  # with those
    _pairs: list[Edges] = field(default_factory=lambda: [no_edges()])
    _sample: PairSample = field(default_factory=PairSample)

    @property
    def ids(self) -> Strings:
        return self.vertices.ids

    @property
    def pairs(self) -> int:
        """The number of distinct edges. An event from a vertex to itself is none."""
        return len(distinct(np.concatenate(self._pairs)))

    @property
    def lag(self) -> float:
        """The seconds by which 99% of the rows that are out of order lag behind an earlier one, at most."""
        return float(np.quantile(np.concatenate(self.behind), 0.99)) if self.out_of_order else 0.0

    @cached_property
    def meetings(self) -> Meetings:
        return self._sample.meetings()

    @cached_property
    def resolution(self) -> int:
        """The seconds between one possible timestamp and the next, such as 60 if times are given to the minute."""
        if not len(gaps := np.diff(self.rows.ticks)):
            return 1
        lengths, counts = np.unique(gaps, return_counts=True)
        commonest = int(lengths[np.argmax(counts)])
        return commonest if np.mean(gaps % commonest == 0) >= NEARLY_ALL else int(np.gcd.reduce(lengths))

    @property
    def is_summed(self) -> bool:
        """Whether the rows look like sums: many share each timestamp, and yet no pair has two at the same one."""
        return self.resolution > 1 and not self.meetings.repeats and self.rows.sums.mean() >= 2

    @cached_property
    def utc_offset(self) -> int:
        """The time zone's lead on UTC in summer, with which no local midnight falls into the day before."""
        offsets = (
            datetime.fromtimestamp(time, self.settings.zone).utcoffset()
            for time in np.linspace(self.first, self.last, 9)
        )
        return max(int(offset.total_seconds()) if offset else 0 for offset in offsets)

    def note_order(self, batches: Iterable[Events]) -> Iterator[Events]:
        """Pass on batches in file order, measuring how far each row lags behind the latest time before it."""
        for batch in filter(len, batches):
            front = np.maximum.accumulate(np.maximum(batch.time, self.latest))
            lag, self.latest = (front - batch.time)[batch.time < front], front[-1]
            self.out_of_order += len(lag)
            self.behind.append(lag[:: len(lag) // 1000 + 1])
            yield batch

    def add(self, batch: Events) -> None:
        """Add a batch that is in time order."""
        if not len(batch := batch[self._add_edges(batch)]):
            return
        self.events, self.weight = self.events + batch.total, self.weight + float(batch.weight.sum())
        self.first, self.last = min(self.first, batch.time[0]), max(self.last, batch.time[-1])
        self.rows.add(batch.time, ones(len(batch)))

    def extend(self, whole: Iterable[Events]) -> list[Tally]:
        """Count the rows of a whole input over time, in place of a sample's, and return the tallies of its amounts."""
        self.rows, counts, weights = Tally(), Tally(), Tally()
        for batch in whole:
            self.last = batch.time[-1]
            for tally, amounts in ((self.rows, ones(len(batch))), (counts, batch.counts), (weights, batch.weight)):
                tally.add(batch.time, amounts)
        self.first = float(self.rows.ticks[0])
        self.leave_out_stragglers()
        return [counts, weights]

    def leave_out_stragglers(self) -> None:
        """After the last batch, stop counting the rows from before the stream really began."""
        self.earliest, rows = self.first, self.rows.since(real_start(self.rows.ticks, self.rows.sums))
        if stragglers := round(self.rows.sums.sum() - rows.sums.sum()):
            self.stragglers, self.first, self.rows = stragglers, float(rows.ticks[0]), rows

    def by_window(self, seconds: float) -> Floats:
        """Return the number of rows in each consecutive window of the given length."""
        return self.rows.by_window(seconds, self.utc_offset)

    def _add_edges(self, batch: Events) -> Mask:
        """Add the vertices and the pairs of a batch, and return which of its events are not ignored."""
        ends = self.vertices.number([batch.src, batch.dst], batch.weight, Patterns(self.settings.ignore), most=2**30)
        src, dst = ends.reshape(2, -1)
        kept: Mask = (src >= 0) & (dst >= 0)
        is_edge = kept & (src != dst)
        self.loops += int(kept.sum() - is_edge.sum())
        self._sample.add(batch.time[is_edge], src[is_edge], dst[is_edge])
        self._pairs.append(distinct(pack(*as_nodes(src[is_edge], dst[is_edge], self.settings.directed))))
        if sum(map(len, self._pairs)) > 2 * len(self._pairs[0]):
            self._pairs = [distinct(np.concatenate(self._pairs))]
        return kept
