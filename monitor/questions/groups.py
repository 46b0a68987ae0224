"""Counts the contacts within and between groups in each window, beside the same time a week earlier."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pyarrow as pa

from edgetide.connectors.durations import DAY, WEEK
from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.edges import Edges, ends, no_edges, pack, without
from edgetide.core.graph.events import Events
from edgetide.core.graph.ids import rewritten
from edgetide.monitor.archive.reading import Archive, seconds_of
from edgetide.monitor.detection.embedding.partition import given_labels
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.network import Network
from edgetide.monitor.questions.coding import Coder
from edgetide.monitor.questions.membership import groups_of_archive, groups_of_network
from edgetide.monitor.records import WindowRecord
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.patterns import Patterns

NO_GROUP = "(none)"
OF_PAIRS = ("events", "edges", "formed", "dissolved")
Dated = tuple[Floats, pa.Table]  # a time within each row's window, and a table of `src`, `dst`, `events` and `weight`


@dataclass(frozen=True)
class Graph:
    """The pairs of one window. A key has the sender first, or without direction the smaller code."""

    place: int  # of the window
    pairs: Edges
    events: Floats  # of each pair
    edges: Edges  # the pairs that reach --min-weight
    labels: Ints  # the group of each code


@dataclass(frozen=True)
class Counts:
    windows: Sequence[WindowRecord]
    names: list[str]  # of the groups, ending with NO_GROUP
    present: Ints  # by window and group: the vertices that have an edge
    of_pairs: dict[str, Ints]  # by window, group and group. Without direction, the first group is never the later one


class Grouping:
    """Sorts rows into windows and groups."""

    def __init__(self, group_of: Mapping[str, str], settings: Settings) -> None:
        self._group_of, self._settings = group_of, settings
        self.names, self.coder = [*sorted(set(group_of.values())), NO_GROUP], Coder(Patterns(settings.ignore))
        self._labels: Ints = np.empty(0, np.int64)

    def graphs(self, tables: Iterable[Dated], windows: Sequence[WindowRecord]) -> Iterator[Graph]:
        """Yield the graph of each window that has rows. The tables must be in time order, and their rows need not."""
        for place, pieces in groupby(self._pieces(tables, windows), key=lambda piece: piece[0]):
            keys, events, weights = map(np.concatenate, list(zip(*pieces, strict=True))[1:])
            pairs, inverse = np.unique(keys, return_inverse=True)
            is_heavy = np.bincount(inverse, weights).astype(np.float32) >= np.float32(self._settings.min_weight)
            yield Graph(place, pairs, np.bincount(inverse, events).astype(float), pairs[is_heavy], self._labels)

    def counts(self, tables: Iterable[Dated], windows: Sequence[WindowRecord]) -> Counts:
        size = len(self.names)
        present = np.zeros((len(windows), size), np.int64)
        of_pairs: dict[str, Ints] = {name: np.zeros((len(windows), size, size), np.int64) for name in OF_PAIRS}
        before, follower = no_edges(), 0
        for graph in self.graphs(tables, windows):
            before = before if graph.place == follower else no_edges()
            counted = graph.pairs, graph.edges, without(graph.edges, before), without(before, graph.edges)
            for name, keys in zip(OF_PAIRS, counted, strict=True):
                one, other = (graph.labels[end] for end in ends(keys))
                if not self._settings.directed:
                    one, other = np.minimum(one, other), np.maximum(one, other)
                sums = np.bincount(one * size + other, graph.events if name == "events" else None, size**2)
                of_pairs[name][graph.place] = np.rint(sums).reshape(size, size)
            is_present = np.zeros(len(graph.labels), bool)
            is_present[np.concatenate(ends(graph.edges))] = True
            present[graph.place] = np.bincount(graph.labels[is_present], minlength=size)
            before, follower = graph.edges, graph.place + 1
        return Counts(windows, self.names, present, of_pairs)

    def _pieces(
        self, tables: Iterable[Dated], windows: Sequence[WindowRecord]
    ) -> Iterator[tuple[int, Edges, Floats, Floats]]:
        starts = np.array([seconds(each.window_start) for each in windows])
        for times, table in tables:
            places = pa.array(np.searchsorted(starts, times, side="right").astype(np.int32) - 1)
            rows, src, dst = self.coder.coded(table.append_column("place", places))
            if not len(rows):
                continue
            new = given_labels(self.coder.ids[len(self._labels) :], self._group_of)[0]
            self._labels = np.r_[self._labels, np.where(new < 0, len(self.names) - 1, new)]
            keys = src.astype(np.int64) << 32 | dst if self._settings.directed else pack(src, dst)
            place, events, weights = (rows[name].to_numpy() for name in ("place", "events", "weight"))
            order = np.argsort(place, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
                yield int(place[own[0]]), keys[own], events[own], weights[own]


def rows_of(archive: Archive, windows: Sequence[WindowRecord]) -> Iterator[Dated]:
    """Yield the archived rows of some consecutive windows."""
    if not windows:
        return
    start, end = seconds(windows[0].window_start), seconds(windows[-1].window_end)
    for table in archive.rows(start, end, ["window_start", "src", "dst", "events", "weight"]):
        yield seconds_of(table["window_start"]), table


def groups_in_archive(archive: Archive, settings: Settings, start: float, end: float) -> pa.Table:
    """Return a row for each pair of groups in each window that overlaps a period. docs/python.md has the columns."""
    grouping = Grouping(groups_of_archive(archive, settings), settings)
    lead = 2 * archive.settings.length.seconds  # the window before the first tells which edges formed in it
    change = DAY / 12  # a change of the clocks makes a week at most so much longer or shorter

    def counted(since: float, until: float) -> Counts:
        windows = [each.window for each in archive.windows(since - lead, until)]
        return grouping.counts(rows_of(archive, windows), windows)

    now = counted(start, end)
    skipped = sum(seconds(each.window_end) <= start for each in now.windows)
    return _table(now, counted(start - WEEK - change, end - WEEK + change), skipped, settings)


def groups_in_events(batches: Iterable[Events], windows: Sequence[WindowRecord], network: Network) -> pa.Table:
    """Return the same table for sorted events, from which a network has made these windows."""

    def dated(batch: Events) -> Dated:
        named = {end: rewritten(getattr(batch, end), network.facts.as_known) for end in ("src", "dst")}
        return batch.time, pa.table(named | {"events": batch.counts, "weight": batch.weight})

    counts = Grouping(groups_of_network(network), network.settings).counts(map(dated, batches), windows)
    return _table(counts, counts, 0, network.settings)


def _table(now: Counts, earlier: Counts, skipped: int, settings: Settings) -> pa.Table:
    """Lay out all windows but the first `skipped`. NO_GROUP has rows only if some vertex is in it."""
    is_used = any(each[:, -1].any() or each[:, :, -1].any() for each in now.of_pairs.values())
    size = len(now.names) - (not is_used)
    one, other = np.indices((size, size)).reshape(2, -1) if settings.directed else np.triu_indices(size)
    starts = [datetime.fromisoformat(each.window_start) for each in now.windows[skipped:]]
    by_clock = {
        datetime.fromisoformat(each.window_start).replace(tzinfo=None) + timedelta(weeks=1): place
        for place, each in enumerate(earlier.windows)
        if each.state != "no_data"
    }

    def figures(counts: Counts, places: Sequence[int | None]) -> dict[str, pa.Array]:
        found = {"present": counts.present[:, one], "other_present": counts.present[:, other]}
        found |= {name: each[:, one, other] for name, each in counts.of_pairs.items()}
        rows = np.array([-1 if place is None else place for place in places], np.int64).repeat(len(one))
        cells = pa.array(rows * len(one) + np.tile(np.arange(len(one)), len(places)), mask=rows < 0)
        is_unknown = np.array([each.formed is None for each in counts.windows], bool).repeat(len(one))
        masks = dict.fromkeys(("formed", "dissolved"), is_unknown)
        return {name: pa.array(each.ravel(), mask=masks.get(name)).take(cells) for name, each in found.items()}

    of_rows, names = np.arange(len(starts)).repeat(len(one)), pa.array(now.names)
    week_earlier = figures(earlier, [by_clock.get(each.replace(tzinfo=None)) for each in starts])
    return pa.table(
        {
            "time": pa.array(starts, pa.timestamp("us", settings.timezone)).take(of_rows),
            "window_start": pa.array([each.window_start for each in now.windows[skipped:]], pa.string()).take(of_rows),
            "group": names.take(np.tile(one, len(starts))),
            "other_group": names.take(np.tile(other, len(starts))),
        }
        | figures(now, range(skipped, len(now.windows)))
        | {f"{name}_week_earlier": each for name, each in week_earlier.items()}
    )
