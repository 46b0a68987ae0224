"""Array types, and helpers for arrays that hold one row per node."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Strings: TypeAlias = pa.StringArray

POOLED_FROM = 2**14  # elements; the allocator reuses smaller arrays itself
_ONES = np.ones(2**18)
_ONES.flags.writeable = False


def scratch(count: int, kind: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised array from Arrow's memory pool.

    The pool reuses memory pages. Getting fresh pages from the system can take longer than the work on them.
    """
    if count < POOLED_FROM:
        return np.empty(count, kind)
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(kind).itemsize), kind)


def ones(count: int) -> Floats:
    """Return an array of ones that must not be written to. Short ones share their memory."""
    return _ONES[:count] if count <= len(_ONES) else np.ones(count)


def padded(rows: NDArray[Any], size: int, fill: float = 0) -> NDArray[Any]:
    """Extend `rows` to `size` rows, for nodes that appeared after it was made."""
    if len(rows) >= size:
        return rows
    return np.concatenate([rows, np.full((size - len(rows), *rows.shape[1:]), fill, rows.dtype)])


def inserted(places: Ints, *pairs: tuple[NDArray[Any], Any]) -> list[NDArray[Any]]:
    """Like `np.insert(array, places, values)` for each array and its values, but faster. `places` must be sorted.

    >>> inserted(np.array([0, 2]), (np.array([10, 20]), [5, 25]), (np.array([1, 1]), 0))
    [array([ 5, 10, 20, 25]), array([0, 1, 1, 0])]
    """
    is_old, new = np.ones(len(pairs[0][0]) + len(places), bool), places + np.arange(len(places))
    is_old[new] = False
    results = [np.empty(len(is_old), array.dtype) for array, _ in pairs]
    for result, (array, values) in zip(results, pairs, strict=True):
        result[is_old], result[new] = array, values
    return results


def kept_rows(rows: NDArray[Any], keep: Mask) -> NDArray[Any]:
    """Drop the rows of forgotten nodes. `rows` may be shorter than `keep`."""
    return rows[keep[: len(rows)]]


def ratio(top: Any, bottom: Any, default: float = 0.0) -> Floats:
    """Divide, with `default` wherever `bottom` is not positive."""
    if not isinstance(bottom, np.ndarray):
        return np.asarray(top / bottom) if bottom > 0 else np.full(np.shape(top), default, np.result_type(top, 1.0))
    if bottom.size and bottom.item(bottom.argmin()) > 0:
        return np.asarray(top / bottom)
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1), default)


def indices(mask: Mask) -> Ints:
    """Like `np.flatnonzero` for a one-dimensional mask, at a fraction of its cost for each call."""
    return mask.nonzero()[0]


def selector(mask: Mask) -> slice | Ints:
    """Return an index that selects what a mask does. If that is everything, as it often is, nothing is copied."""
    return slice(None) if mask.all() else indices(mask)


def filled(values: Floats, fill: Floats | float = 0.0) -> Floats:
    """Replace NaN by `fill`. It takes a fraction of the time of `np.nan_to_num`, and leaves infinities alone."""
    return np.where(np.isnan(values), fill, values)


def put_rows(table: NDArray[Any], places: Ints, rows: NDArray[Any]) -> None:
    """Like `table[places] = rows`, but several times faster for a contiguous table of narrow rows.

    A single row is put in all the places.
    """
    _whole_rows(table).put(places, _whole_rows(np.ascontiguousarray(rows, table.dtype)))


def _whole_rows(table: NDArray[Any]) -> NDArray[Any]:
    return table.view(_opaque(table.shape[1] * table.itemsize))[:, 0]


@cache
def _opaque(size: int) -> np.dtype[Any]:
    return np.dtype(f"V{size}")


def places_in_runs(groups: Ints) -> Ints:
    """Number the members of each run of equal values from 0.

    >>> places_in_runs(np.array([4, 4, 4, 7, 9, 9])).tolist()
    [0, 1, 2, 0, 0, 1]
    """
    places = np.arange(len(groups))
    return places - np.maximum.accumulate(places * (np.diff(groups, prepend=-1) != 0))


def among_largest(values: Floats, count: int) -> Ints:
    """Return the same positions as `largest`, but in rising order of position, which is faster."""
    if len(values) <= count:
        return np.arange(len(values))
    cut = np.sort(values)[-count]  # `np.partition` takes up to thirty times as long where most values tie
    chosen: Mask = values > cut
    chosen[(values == cut).nonzero()[0][: count - np.count_nonzero(chosen)]] = True
    return chosen.nonzero()[0]


def largest(values: Floats, count: int) -> Ints:
    """Return the positions of the `count` largest values, largest first. Of equal values, the earlier come first."""
    if len(values) <= 4 * count:
        return (-values).argsort(kind="stable")[:count]
    near = among_largest(values, count)
    return near[(-values[near]).argsort(kind="stable")]
