"""Counts what an input holds, and suggests a window for it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import MONTH, Duration
from edgetide.core.graph.arrays import Floats, Mask, Strings
from edgetide.core.graph.edges import Edges, as_nodes, distinct, no_edges, pack
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.advice import WINDOWS
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.vertices import Ignored, Vertices

ENOUGH_EVENTS = 200  # wanted in a typical window; a smaller network needs only one event for every two vertices
ENOUGH_WINDOWS = 100  # windows with data that are wanted, so that half of the file is judged after warm-up
MOST_WINDOWS = 20_000  # a suggested window cuts the file into at most about this many


@dataclass
class Survey:
    """Statistics of the input from which settings are suggested: event counts over time, vertex ids and disorder."""

    settings: WindowSettings
    seconds: Counter[int] = field(default_factory=Counter)  # event counts in bins of `resolution` seconds
    resolution: int = 1
    vertices: Vertices = field(default_factory=Vertices)
    events: int = 0  # all but those that --ignore leaves out
    weight: float = 0.0
    first: float = np.inf
    last: float = -np.inf
    latest: float = -np.inf
    behind: list[Floats] = field(default_factory=list)  # a sample of how far rows lag the rows before them
    out_of_order: int = 0
    _pairs: list[Edges] = field(default_factory=lambda: [no_edges()])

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

    def note_order(self, batches: Iterator[Events]) -> Iterator[Events]:
        """Pass on batches in file order, measuring how far each row lags behind the latest time before it."""
        for batch in filter(len, batches):
            front = np.maximum.accumulate(np.maximum(batch.time, self.latest))
            lag, self.latest = (front - batch.time)[batch.time < front], front[-1]
            self.out_of_order += len(lag)
            self.behind.append(lag[:: len(lag) // 1000 + 1])
            yield batch

    def add(self, batch: Events) -> None:
        """Add a batch that is in time order. The time bins are widened when there are too many, to bound memory."""
        if not len(batch := batch[self._add_edges(batch)]):
            return
        self.events, self.weight = self.events + len(batch), self.weight + float(batch.weight.sum())
        self.first, self.last = min(self.first, batch.time[0]), max(self.last, batch.time[-1])
        ticks, counts = np.unique(
            (batch.time // self.resolution).astype(np.int64) * self.resolution, return_counts=True
        )
        self.seconds.update(dict(zip(ticks.tolist(), counts.tolist(), strict=True)))
        if len(self.seconds) > 10**6:
            fine, self.seconds, self.resolution = self.seconds, Counter(), self.resolution * 60
            for tick, count in fine.items():
                self.seconds[tick // self.resolution * self.resolution] += count

    def by_window(self, window: str) -> Floats:
        """Return the number of events in each consecutive window of the given length."""
        length, ticks = Duration.parse(window).seconds, np.array(list(self.seconds))
        numbers = (
            np.round((ticks - ticks.min()) / length) if length >= MONTH else ticks // length - ticks.min() // length
        )
        return np.bincount(numbers.astype(int), list(self.seconds.values())).astype(float)

    def suggest_window(self) -> str:
        """Return the shortest window that usually has enough events, unless that leaves too few windows to judge."""
        ticks = np.sort(list(self.seconds))
        step = max(np.median(np.diff(ticks)) if len(ticks) > 1 else 1, (ticks[-1] - ticks[0]) / MOST_WINDOWS)
        fitting = [window for window in WINDOWS if Duration.parse(window).seconds >= 0.9 * step] or [WINDOWS[-1]]
        filled = {window: counts[counts > 0] for window in fitting for counts in [self.by_window(window)]}
        long_enough = [window for window in fitting if len(filled[window]) >= ENOUGH_WINDOWS] or fitting[:1]
        wanted = min(ENOUGH_EVENTS, len(self.ids) / 2)
        return next((window for window in long_enough if np.median(filled[window]) >= wanted), long_enough[-1])

    def _add_edges(self, batch: Events) -> Mask:
        """Add the vertices and the pairs of a batch, and return which of its events are not ignored."""
        ends = self.vertices.number([batch.src, batch.dst], batch.weight, Ignored(self.settings.ignore), most=2**30)
        src, dst = ends.reshape(2, -1)
        kept: Mask = (src >= 0) & (dst >= 0)
        is_edge = kept & (src != dst)
        self._pairs.append(distinct(pack(*as_nodes(src[is_edge], dst[is_edge], self.settings.directed))))
        if sum(map(len, self._pairs)) > 2 * len(self._pairs[0]):
            self._pairs = [distinct(np.concatenate(self._pairs))]
        return kept
