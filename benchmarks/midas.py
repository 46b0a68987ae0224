"""MIDAS, MIDAS-R and MIDAS-F (Bhatia et al., 2020 and 2022), with exact counts in place of their sketches.

Edges are scored at the end of their window. A window's score is the highest of them, or their mean.
"""

import numpy as np
import pandas as pd

DECAY, FILTER = 0.5, 1000  # the papers' defaults


def _scores(windows, keys, counts, decay, filtered):
    codes, subjects = pd.factorize(keys)
    current, total, scores = np.zeros(len(subjects)), np.zeros(len(subjects)), np.zeros(len(keys))
    last, bounds = np.zeros(len(subjects)), np.searchsorted(windows, np.arange(windows[-1] + 2))
    for t in range(1, len(bounds)):
        rows = slice(bounds[t - 1], bounds[t])
        new, before = np.bincount(codes[rows], counts[rows], len(subjects)), max(t - 1, 1)
        current = current * decay + new
        total += 0 if filtered else new
        departure = current + total - current * t if filtered else current * t - total
        last = np.where(new > 0, departure**2 / np.maximum(total * before, 1e-9) * (total > 0), last)
        scores[rows] = last[codes[rows]]
        if filtered:  # a subject that scored high adds its usual count to its history, and not its present one
            total += np.where(last < FILTER, current, total / before)
    return scores


def midas_scores(events, seconds):
    """Return each variant's scores by the start of the window, for a frame of `ts`, `src`, `dst` and `count`."""
    events = events.sort_values("ts", kind="stable")
    first = int(events.ts.iloc[0] // seconds)
    windows, counts = (events.ts // seconds).to_numpy(int) - first, events["count"].to_numpy(float)
    src, dst = (pd.factorize(events[end])[0] for end in ("src", "dst"))
    subjects = [src * len(events) + dst, src, dst]
    scores = {
        "MIDAS": _scores(windows, subjects[0], counts, decay=0, filtered=False),
        "MIDAS-R": np.max([_scores(windows, keys, counts, DECAY, filtered=False) for keys in subjects], axis=0),
        "MIDAS-F": np.max([_scores(windows, keys, counts, DECAY, filtered=True) for keys in subjects], axis=0),
    }
    by_window = pd.DataFrame(scores).groupby((first + windows) * seconds).agg(["max", "mean"])
    return by_window.set_axis([", ".join(names) for names in by_window.columns], axis=1)
