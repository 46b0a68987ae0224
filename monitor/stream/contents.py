"""The rows of a closed window, as an archive keeps them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.id_spellings import other_forms
from edgetide.core.graph.arrays import Strings
from edgetide.core.graph.ids import recoded
from edgetide.monitor.stream.patterns import Patterns
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import Window, summed


@dataclass(frozen=True)
class Contents:
    rows: pa.Table  # one for each source, destination and type, with the columns of a window's tables
    covered: int  # as in `Window`
    loss: str | None  # why the window is incomplete, if it is
    is_whole: bool  # as in `Window`


def contents_of(window: Window, vertices: Vertices, ignored: Patterns, loss: str | None) -> Contents:
    """Return a judged window's rows, including those under --min-weight or beyond a limit, but not ignored vertices."""
    table = summed([*window.collapsed, *window.fresh])
    if not len(table):
        return Contents(table, window.covered, loss, window.is_whole)
    ids, codes = recoded([*table["src"].chunks, *table["dst"].chunks], pa.array([], pa.string()))
    spelled, is_ignored = _as_known(ids, vertices), ignored.among(ids)
    if spelled.equals(ids) and not is_ignored.any():
        return Contents(table, window.covered, loss, window.is_whole)
    src, dst = (spelled.take(end) for end in codes.reshape(2, -1))
    is_kept = ~is_ignored[codes].reshape(2, -1).any(axis=0) & np.asarray(pc.not_equal(src, dst))
    table = table.set_column(0, "src", src).set_column(1, "dst", dst)
    return Contents(summed([table.filter(is_kept)]), window.covered, loss, window.is_whole)


def _as_known(ids: Strings, vertices: Vertices) -> Strings:
    """Spell each id as the monitor does, so that an archive and an alert call a vertex the same."""
    if not (odd := other_forms(ids)) and not vertices.spellings:
        return ids
    forms = (odd.get(place, name) for place, name in enumerate(ids.to_pylist()))
    return pa.array([vertices.spellings.get(form, form) for form in forms], pa.string())
