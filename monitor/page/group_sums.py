"""Sums the table of contacts by group into the few figures that a page shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edgetide.core.graph.arrays import Floats, Mask
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.records import WindowRecord

Beside = tuple[float | None, float | None]  # a figure, and the same a week earlier


@dataclass(frozen=True)
class GroupSums:
    group: str | None  # the one that the windows and the pairs are narrowed to
    labels: list[str]  # of the windows
    start: list[float]
    end: str  # of the last
    windows: dict[str, list[Beside]]  # present, within and between
    compared: int  # the windows that have figures from a week earlier. If any do, the sums below are of those only
    groups: dict[str, dict[str, Beside]]  # the highest head count, and the contacts within and with others
    pairs: list[tuple[str, str, Beside]]  # the contacts between two groups, the largest change first


def summed(table: pa.Table, group: str | None, windows: Sequence[WindowRecord]) -> GroupSums:
    """The table has the same pairs of groups in each of these windows."""
    labels = table["window_start"].unique().to_pylist()
    gaps = {each.window_start for each in windows if each.state == "no_data"}
    first = table.slice(0, len(table) // len(labels))
    one, other = (np.array(first[name].to_pylist(), object) for name in ("group", "other_group"))

    def column(name: str) -> Floats:
        """Return the figures by window and by pair of groups, each now and a week earlier."""
        both = [table[each].cast(pa.float64()).to_numpy() for each in (name, f"{name}_week_earlier")]
        found = np.stack(both, axis=-1).reshape(len(labels), len(one), 2)
        found[[each in gaps for each in labels], :, 0] = np.nan
        return found

    present, edges, is_within = column("present"), column("edges"), one == other

    def involving(name: str | None) -> Mask:
        return np.ones(len(one), bool) if name is None else (one == name) | (other == name)

    def by_window(name: str | None) -> dict[str, Floats]:
        inside, across = involving(name) & is_within, involving(name) & ~is_within
        chosen = {"present": present[:, inside], "within": edges[:, inside], "between": edges[:, across]}
        return {kind: each.sum(axis=1) + 0 * present[:, 0] for kind, each in chosen.items()}  # unknown stays unknown

    has_both = ~np.isnan(present[:, 0]).any(axis=1)
    counted = has_both if has_both.any() else ~np.isnan(present[:, 0, 0])

    def overall(kind: str, values: Floats) -> Beside:
        now, earlier = _plain(values[counted].max(axis=0, initial=0) if kind == "present" else values[counted].sum(0))
        return now, earlier if has_both.any() else None

    pairs = [
        (one[place], other[place], overall("between", edges[:, place]))
        for place in np.flatnonzero(involving(group) & ~is_within)
    ]
    return GroupSums(
        group=group,
        labels=labels,
        start=list(map(seconds, labels)),
        end=windows[-1].window_end,
        windows={kind: list(map(_plain, values)) for kind, values in by_window(group).items()},
        compared=int(has_both.sum()),
        groups={name: {kind: overall(kind, each) for kind, each in by_window(name).items()} for name in one[is_within]},
        pairs=sorted((each for each in pairs if any(each[2])), key=lambda each: -_change(each[2])),
    )


def _plain(both: Floats) -> Beside:
    now, earlier = (None if np.isnan(each) else int(each) for each in both)
    return now, earlier


def _change(figures: Beside) -> float:
    return abs((figures[0] or 0) - (figures[1] or 0))
