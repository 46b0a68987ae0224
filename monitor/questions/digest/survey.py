"""Finds the pairs of a period that were unknown or rare before it. The archive is read one part at a time.

Here a pair is a sender, a receiver and a type, since a first login to a familiar web server is as new as any.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings, padded
from edgetide.core.graph.edges import Edges, distinct, ends, locate, no_edges, pack
from edgetide.core.graph.ids import recoded
from edgetide.monitor.archive.reading import Archive, seconds_of
from edgetide.monitor.questions.coding import Coder
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.patterns import Patterns

# A pair was rare if its earlier rows are at most this share of its rows in the period, both in number and in rate.
RARE = 0.25


@dataclass(frozen=True)
class Rows:
    """One for each pair in each window in which it had events, by pair and then by time."""

    pair: Ints
    first: Floats
    last: Floats


@dataclass(frozen=True)
class Pairs:
    """The pairs that were unknown or rare. Their ends are in the order of their first event."""

    src: Ints
    dst: Ints
    type: Ints
    is_new: Mask
    first: Floats
    last: Floats
    events: Floats
    weight: Floats
    windows: Ints


@dataclass(frozen=True)
class Past:
    """What each vertex did before the period. Without direction, it both sends and receives on each of its pairs."""

    rows: Ints  # in either role
    senders: Ints  # the distinct vertices that it received from
    sent: Ints  # its pairs as a sender
    _sorts: Edges  # each sender and type that occurred
    _sort_counts: Ints

    def sent_of(self, src: Ints, types: Ints) -> Ints:
        """Return the number of pairs that each sender had of one type."""
        places, is_known = locate(self._sorts, joined_codes(src, types))
        return np.where(is_known, np.r_[self._sort_counts, 0][places], 0)


@dataclass(frozen=True)
class Survey:
    since: float  # the start of the past
    start: float
    end: float
    tick: float  # the least time between two events of the period, which is a whole window if its rows are sums
    ids: Strings
    types: Strings
    pairs: Pairs
    rows: Rows
    past: Past

    def id(self, vertex: int | np.integer) -> str:
        return str(self.ids[int(vertex)])

    def type_of(self, pair: int | np.integer) -> str | None:
        return str(self.types[int(self.pairs.type[pair])]) or None


def joined_codes(one: Ints, other: Ints) -> Edges:
    """Return one key for two codes, in their order. `ends` takes it apart."""
    return one.astype(np.int64) << 32 | other


def survey_of(archive: Archive, settings: Settings, since: float, start: float, end: float) -> Survey:
    keys, present, tick = _Keys(archive, settings), _Tally(), end - start
    for rows, found, *_ in keys.of(start, end, "first"):
        present.add(found)
        tick = min(tick, np.diff(np.unique(seconds_of(rows["first"]))).min(initial=tick))
    known, rows_before, activity = no_edges(), np.zeros(len(present.keys), np.int64), np.zeros(0, np.int64)
    for _, found, src, dst in keys.of(since, start):
        own, counts = np.unique(found, return_counts=True)
        places, is_present = locate(present.keys, own)
        rows_before[places[is_present]] += counts[is_present]
        known, size = _merged(known, own), len(keys.coder.ids)
        activity = padded(activity, size) + np.bincount(src, minlength=size) + np.bincount(dst, minlength=size)
    past = keys.past(known, padded(activity, len(keys.coder.ids)))
    is_rare = rows_before <= RARE * present.counts * min(1, (start - since) / (end - start))
    is_rare &= len(known) > 0
    pairs, rare_rows = _gathered(keys, present.keys[is_rare], rows_before[is_rare] == 0, start, end)
    return Survey(since, start, end, tick, keys.coder.ids, keys.types, pairs, rare_rows, past)


class _Keys:
    """Gives each pair a key, which joins the code of its sender with one code for its receiver and its type."""

    def __init__(self, archive: Archive, settings: Settings) -> None:
        self._archive, self._directed, self.coder = archive, settings.directed, Coder(Patterns(settings.ignore))
        self.types: Strings = pa.array([""])
        self._targets = pa.array([], pa.int64())  # by their code

    def of(self, start: float, end: float, *columns: str) -> Iterator[tuple[pa.Table, Edges, Ints, Ints]]:
        """Yield some columns of each part of a period, with the key, the sender and the receiver of each row."""
        for table in self._archive.rows(start, end, ["src", "dst", "type", *columns]) if start < end else ():
            rows, src, dst = self.coder.coded(table)
            if len(rows):
                one, other = (src, dst) if self._directed else (np.minimum(src, dst), np.maximum(src, dst))
                targets = pa.array(joined_codes(other, self._type_codes(rows)))
                coded = pa.concat_arrays([self._targets, targets]).dictionary_encode()
                codes, self._targets = coded.indices.to_numpy()[len(self._targets) :], coded.dictionary
                yield rows, joined_codes(one, codes), src, dst

    def parts_of(self, keys: Edges) -> tuple[Ints, Ints, Ints]:
        """Return the sender, the receiver and the type of each key."""
        src, targets = (each.astype(np.int32) for each in ends(keys))
        dst, types = (each.astype(np.int32)[targets] for each in ends(self._targets.to_numpy()))
        return src, dst, types

    def past(self, known: Edges, rows: Ints) -> Past:
        (src, dst, types), size, sorts = self.parts_of(known), len(rows), _Tally()
        one, other = ends(distinct(joined_codes(src, dst) if self._directed else pack(src, dst)))
        senders, sent = np.bincount(other, minlength=size), np.bincount(src, minlength=size)
        sorts.add(joined_codes(src, types))
        if not self._directed:
            senders, sent = senders + np.bincount(one, minlength=size), sent + np.bincount(dst, minlength=size)
            sorts.add(joined_codes(dst, types))
        return Past(rows, senders, sent, sorts.keys, sorts.counts)

    def _type_codes(self, rows: pa.Table) -> Ints:
        if "type" not in rows.schema.names:
            return np.zeros(len(rows), np.int32)
        column = rows["type"].cast(pa.string()).fill_null("") if rows["type"].null_count else rows["type"]
        self.types, codes = recoded(column.chunks, self.types)
        return codes


class _Tally:
    """Sorted keys, and how often each has been added."""

    def __init__(self) -> None:
        self.keys: Edges = no_edges()
        self.counts: Ints = np.zeros(0, np.int64)

    def add(self, keys: Edges) -> None:
        own, own_counts = np.unique(keys, return_counts=True)
        merged = _merged(self.keys, own)
        counts = np.zeros(len(merged), np.int64)
        counts[locate(merged, self.keys)[0]] = self.counts
        counts[locate(merged, own)[0]] += own_counts
        self.keys, self.counts = merged, counts


def _merged(one: Edges, other: Edges) -> Edges:
    keys = np.concatenate([one, other[~locate(one, other)[1]]])
    keys.sort(kind="stable")  # which merges two sorted runs in one pass
    return keys


def _gathered(keys: _Keys, wanted: Edges, is_new: Mask, start: float, end: float) -> tuple[Pairs, Rows]:
    """Read the period's rows of some sorted keys, and add them up for each window and for each pair."""
    parts: list[list[np.ndarray]] = [[np.empty(0, np.int32)] * 2 + [np.empty(0)] * 5]
    for rows, found, src, _ in keys.of(start, end, "window_start", "first", "last", "events", "weight"):
        places, is_wanted = locate(wanted, found)
        own = rows.select(["window_start", "first", "last", "events", "weight"]).filter(is_wanted)
        figures = [*map(seconds_of, own.columns[:3]), *(each.to_numpy().astype(float) for each in own.columns[3:])]
        parts.append([places[is_wanted].astype(np.int32), src[is_wanted], *figures])
    pair, src, window, first, last, events, weight = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    order = np.lexsort((first, window, pair))
    for column in (pair, src, window, first, last, events, weight):
        column[:] = column[order]
    of_pairs = np.flatnonzero(np.diff(pair, prepend=-1))
    of_windows = np.flatnonzero((np.diff(pair, prepend=-1) != 0) | (np.diff(window, prepend=-np.inf) != 0))
    kept = pair[of_pairs]  # all of them, unless the retention has just deleted a part
    pair = np.searchsorted(kept, pair[of_windows])
    one, other, types = keys.parts_of(wanted[kept])
    pairs = Pairs(
        src=src[of_pairs],
        dst=one + other - src[of_pairs],
        type=types,
        is_new=is_new[kept],
        first=first[of_pairs],
        last=np.maximum.reduceat(last, of_pairs),
        events=np.add.reduceat(events, of_pairs),
        weight=np.add.reduceat(weight, of_pairs),
        windows=np.bincount(pair),
    )
    return pairs, Rows(pair, first[of_windows], np.maximum.reduceat(last, of_windows))
