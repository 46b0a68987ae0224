"""Decides which of the paper's community events a window shows, since each of them sets off the others' checks too."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from edgetide.core.graph.arrays import Ints
from edgetide.core.graph.edges import ends
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.alerts.blame.culprits import is_explained
from edgetide.monitor.alerts.verdict.judge import Verdict
from edgetide.monitor.evidence.blocks import SHIFTS

FEW = 5  # nodes; a change that so few account for is theirs, and not their communities'
RISE = 1.5  # times the usual; how much busier merging communities must be within themselves to have shifted instead


def community_causes(causes: list[Cause], blamed: Collection[int], labels: Ints, verdict: Verdict) -> list[Cause]:
    """Return the causes that concern whole communities, with those of the event that happened first.

    A split moves its parts towards other communities, and a merge moves both centres. So a split comes before a merge,
    and a merge before a shift, unless the merging communities also became much busier within themselves.
    """
    own = [cause for cause in causes if cause.symptom.community and not _is_work_of_few(cause, blamed, labels)]
    if not any(cause.decisive for cause in own):
        return own
    own = [replace(cause, decisive=True) if cause.symptom.community == "split" else cause for cause in own]
    merged = {label for cause in own if cause.symptom.community == "merge" for label in cause.subjects}
    if merged and (busier := _busier_within(merged, verdict, strength=own[0].strength)):
        own = [*busier, *(cause for cause in own if cause.symptom.community == "split")]
    order = {"split": 0, "merge": 1, "shift": 2}
    return sorted(own, key=lambda cause: (not cause.decisive, order[cause.symptom.community or "shift"]))


def is_swamped(causes: list[Cause], blamed: Collection[int]) -> bool:
    """Return whether a few blamed nodes have doubled the network's changes, which bends the embedding for everyone."""
    totals = (cause for cause in causes if cause.symptom.test in ("total_formed", "total_lost"))
    return len(blamed) <= FEW and any(
        each.observed > 2 * each.expected and is_explained(each, blamed) for each in totals
    )


def _is_work_of_few(cause: Cause, blamed: Collection[int], labels: Ints) -> bool:
    edges, excess = cause.reading.counted()[0], cause.observed - cause.expected
    if not blamed or not len(edges):
        return False
    if excess <= 0:  # the edges that a few nodes sent elsewhere, or that their excess made others seem to lack
        return len(blamed) <= FEW
    one, other = ends(edges)
    low, high = np.minimum(labels[one], labels[other]), np.maximum(labels[one], labels[other])
    inside = (low == cause.subjects[0]) & (high == cause.subjects[-1])
    counts = np.bincount(np.concatenate([one[inside], other[inside & (one != other)]]), minlength=len(labels))
    return bool(np.sort(counts[list(blamed)])[-FEW:].sum() >= excess / 2)


def _busier_within(labels: set[int], verdict: Verdict, strength: float) -> list[Cause]:
    """Return a shift for each of the communities if, together, they formed far more edges within themselves than usual.

    Blocks are forecast relative to the window's total, so their forecasts are scaled back to the usual total here.
    """
    readings = {result.reading.symptom: result.reading for result in verdict.results}
    total = next((reading for symptom, reading in readings.items() if symptom.test == "total_formed"), None)
    blocks = readings.get(SHIFTS["formation"])
    if total is None or blocks is None or blocks.relative is None:
        return []
    rows = [row for row, (one, other) in enumerate(blocks.subjects.tolist()) if one == other and one in labels]
    usual = np.minimum(blocks.relative * total.expected[0] / max(total.observed[0], 1), blocks.expected)
    if blocks.observed[rows].sum() < RISE * usual[rows].sum():
        return []
    reading = replace(blocks, expected=usual)
    return [
        Cause(reading, row, tuple(blocks.subjects[row].tolist()), strength=strength, decisive=True)
        for row in sorted(rows, key=lambda row: usual[row] - blocks.observed[row])
    ]
