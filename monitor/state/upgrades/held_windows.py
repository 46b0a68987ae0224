"""Recovers past windows from a state of format 3, as the plain document that rehearsal.py reads.

That state holds the last 12 windows whole, and the baseline's transitions lead back to the edges of about 30. Their
amounts are taken from the windows that are whole, or else from the pairs' levels.
"""

from typing import Any

import numpy as np

Plain = dict[str, Any]
STATE, EVENTS, EDGES = 2, 6, 7  # columns of the timeline
HEALTHY = (0, 1)  # the states `warming_up` and `normal`


def held_windows(learned: Plain, timeline: Plain, following: int, has_weights: bool) -> Plain:
    """`following` is the index of the next window to be judged."""
    rows = np.vstack([np.empty((0, 15)), *timeline.get("chunks", [])])
    totals = {following - len(rows) + k: row for k, row in enumerate(rows) if row[STATE] in HEALTHY and row[EDGES] > 0}
    samples = [each for each in learned["normal"]["delay"].get("waiting", []) if each["index"] in totals]
    has_sizes = any(np.isfinite(each["sizes"]).any() for each in samples)
    snapshots = {
        index: edges for index, edges in _edges(learned, samples, totals).items() if index in totals and len(edges)
    }
    windows = {
        index: _with_amounts(index, edges, samples, learned, has_weights or has_sizes)
        for index, edges in sorted(snapshots.items())
    }
    return {
        "windows": list(windows.values()),
        "totals": [[index, float(row[EDGES]), float(row[EVENTS])] for index, row in totals.items()],
        "unknown": ["strangers", *(["events", "duration"] if has_weights and not samples else [])],
    }


def _edges(learned: Plain, samples: list[Plain], totals: dict[int, Any]) -> dict[int, Any]:
    """Undo the baseline's transitions from the latest back. Across a gap, pairs that were never learned are dropped."""
    found = {each["index"]: each["edges"] for each in samples if len(each["edges"]) == totals[each["index"]][EDGES]}
    edges = np.empty(0, np.int64) if learned["before"] is None else learned["before"]
    edges = found[min(found)] if found else edges[np.isin(edges, learned["normal"]["partners"]["pairs"]["keys"])]
    for layer in reversed(learned["baseline"]["layers"]):
        index, formed, lost = layer["index"], layer["transition"]["formation"], layer["transition"]["dissolution"]
        edges = found.setdefault(index, np.union1d(np.setdiff1d(edges, lost), formed))
        edges = found.setdefault(index - 1, np.union1d(np.setdiff1d(edges, formed), lost))
    return found


def _with_amounts(index: int, edges: Any, samples: list[Plain], learned: Plain, has_weights: bool) -> Plain:
    """Take each edge's amounts from this window's own sample, or else from another that has the edge."""
    levels = learned["normal"]["volumes"]["pairs"]
    mean, variance = (_looked_up(levels["keys"], levels["rows"][:, column], edges) for column in (1, 2))
    noise = np.random.default_rng(index % 2**32).normal(size=len(edges))
    logs = np.nan_to_num(
        mean + np.sqrt(variance) * noise, nan=np.median(levels["rows"][:, 1]) if len(levels["keys"]) else 0
    )
    sizes, failed, has_failures = np.full(len(edges), np.nan), np.zeros(len(edges)), False
    for each in sorted(
        samples, key=lambda each: (each["index"] - index) % len(samples) + (each["index"] != index), reverse=True
    ):
        is_there = np.isin(edges, each["edges"])
        logs[is_there], sizes[is_there] = (
            _looked_up(each["edges"], each[name], edges[is_there]) for name in ("logs", "sizes")
        )
        if counts := each.get("details", {}).get("by_name", {}).get("pair_failures"):
            failed[is_there], has_failures = (
                np.nan_to_num(_looked_up(counts["keys"], counts["hits"], edges[is_there])),
                True,
            )
    volume = np.nan_to_num(np.exp(logs))
    events = np.maximum(np.rint(np.nan_to_num(np.exp(logs - sizes), nan=1) if has_weights else volume), 1)
    return {
        "index": index,
        "edges": edges,
        "events": events,
        "volume": volume if has_weights else events,
        "failures": failed if has_failures else None,
    }


def _looked_up(keys: Any, values: Any, wanted: Any) -> Any:
    """Return the value of each wanted key, or NaN."""
    places = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[places] == wanted, np.append(values.astype(float), np.nan)[places], np.nan)
