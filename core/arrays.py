"""Array types, and helpers for arrays that hold one row per node."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Strings: TypeAlias = pa.StringArray

_ONES = np.ones(2**18)
_ONES.flags.writeable = False


def scratch(count: int, kind: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised array from Arrow's pool, which reuses pages. Fresh pages can cost more than the work."""
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(kind).itemsize), kind)


def ones(count: int) -> Floats:
    """Return an array of ones that must not be written to. Short ones share their memory."""
    return _ONES[:count] if count <= len(_ONES) else np.ones(count)


def padded(rows: NDArray[Any], size: int, fill: float = 0) -> NDArray[Any]:
    """Extend `rows` to `size` rows, for nodes that appeared after it was made."""
    if len(rows) >= size:
        return rows
    return np.concatenate([rows, np.full((size - len(rows), *rows.shape[1:]), fill, rows.dtype)])


def kept_rows(rows: NDArray[Any], keep: Mask) -> NDArray[Any]:
    """Drop the rows of forgotten nodes. `rows` may be shorter than `keep`."""
    return rows[keep[: len(rows)]]


def ratio(top: Any, bottom: Any, default: float = 0.0) -> Floats:
    """Divide, with `default` wherever `bottom` is not positive."""
    positive = np.asarray(bottom) > 0
    return np.where(positive, top / np.where(positive, bottom, 1), default)


def largest(values: Floats, count: int) -> Ints:
    """Return the positions of the `count` largest values, largest first. Of equal values, the earlier come first."""
    cut = np.partition(values, -count)[-count] if len(values) > count else -np.inf
    near = np.flatnonzero(values >= cut)
    return near[np.argsort(-values[near], kind="stable")[:count]]
