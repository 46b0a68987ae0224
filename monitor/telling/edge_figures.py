"""The edges of an incident, each with its figures and its types: those behind its findings, and a few usual ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Ints, largest
from edgetide.core.graph.edges import locate, touching_any
from edgetide.monitor.detection.finding import Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.faults import Fault, nodes_of
from edgetide.monitor.records import Change, rounded
from edgetide.monitor.stream.vertices import Directory
from edgetide.monitor.telling.types import TOLD

LOSSES = ("less", "missing")
MOST_EDGES = 40  # of one incident
USUAL_EDGES = 10  # of those places, this many go to the heaviest unchanged edges, for comparison


@dataclass(frozen=True, kw_only=True)
class EdgeFigures:
    """One edge in one window."""

    src: str
    dst: str
    window_start: str
    change: Change
    volume: float
    usual_volume: float  # in an average window at this time of the season
    events: int
    each: float | None = None  # the weight of one event, if events have weights
    usual_each: float | None = None
    failed: int | None = None
    types: tuple[str, ...] = ()  # the rare ones first, and then the heaviest
    type_count: int = 0


def exact(figure: float) -> float:
    """Figures are held in single precision, which has seven digits."""
    return float(f"{figure:.7g}")


def heaviest(edges: Sequence[EdgeFigures]) -> list[EdgeFigures]:
    """Keep each pair once, and put the changed edges before the usual ones.

    If a pair has figures from several windows, a window in which it rose is preferred, and then the heaviest. So a pair
    is shown as missing only if it was missing in all of them.
    """
    rising = sorted(edges, key=lambda edge: (edge.change not in (*LOSSES, "usual"), edge.volume, edge.change))
    once = {(edge.src, edge.dst): edge for edge in rising}
    ranked = sorted(once.values(), key=lambda edge: -max(edge.volume, edge.usual_volume))
    usual = [edge for edge in ranked if edge.change == "usual"]
    changed = [edge for edge in ranked if edge.change != "usual"][: MOST_EDGES - min(len(usual), USUAL_EDGES)]
    return [*changed, *usual][:MOST_EDGES]


def changed_edges(findings: Sequence[Finding], window: Observation) -> dict[int, tuple[Change, Finding]]:
    """Return the edges behind some findings, each with how it changed and the first finding that it is behind.

    The findings take turns, so that the first few edges show all of them.
    """
    ranked = sorted(
        (rank, place, edge, is_present)
        for place, each in enumerate(findings)
        for edges in [each.changed[:MOST_EDGES]]
        for rank, (edge, is_present) in enumerate(
            zip(edges.tolist(), locate(window.edges, edges)[1].tolist(), strict=True)
        )
    )
    found: dict[int, tuple[Change, Finding]] = {}
    for _, place, edge, is_present in ranked:
        finding = findings[place]
        change: Change = "missing" if not is_present else finding.measure.change if finding.is_rise else "less"
        found.setdefault(edge, (change, finding))
    return found


def edge_figures(
    fault: Fault, changes: dict[int, Change], window: Observation, directory: Directory, start: str
) -> list[EdgeFigures]:
    """Return the figures of a fault's changed edges, and of the heaviest other edges of its culprits."""
    own = np.flatnonzero(
        touching_any(window.edges, nodes_of(fault.culprits, window)) & ~np.isin(window.edges, list(changes))
    )
    others = window.edges[own[window.known_pairs.ages(window.edges[own]) > 0]]
    usual = others[largest(window.usual_of("events", "pair", others), USUAL_EDGES)]
    edges = np.array([*list(changes)[:MOST_EDGES], *usual.tolist()], np.int64)
    places, is_present = locate(window.edges, edges)
    rows = np.where(is_present, places, -1)  # an absent edge reads the zero that is appended
    volume, events = (np.append(each, 0)[rows] for each in (window.volume, window.events))
    failed = None if window.failures is None else np.append(window.failures, 0)[rows]
    usual_events = window.usual_of("events", "pair", edges)
    usual_volume = window.usual_of(window.totals_by_channel["volume"], "pair", edges)
    types, is_weighed = _types(window, places[is_present]), window.weights is not None
    return heaviest(
        [
            EdgeFigures(
                src=directory.ends(edge)[0],
                dst=directory.ends(edge)[1],
                window_start=start,
                change=changes.get(edge, "usual"),
                volume=exact(volume[k]),
                usual_volume=rounded(usual_volume[k]),
                events=int(events[k]),
                each=rounded(volume[k] / events[k]) if is_weighed and events[k] else None,
                usual_each=rounded(usual_volume[k] / usual_events[k]) if is_weighed and usual_events[k] else None,
                failed=None if failed is None or not is_present[k] else int(failed[k]),
                types=tuple(own_types[:TOLD]),
                type_count=len(own_types),
            )
            for k, edge in enumerate(edges.tolist())
            for own_types in [types[places[k]] if is_present[k] else []]
        ]
    )


def _types(window: Observation, places: Ints) -> dict[int, list[str]]:
    """Return the types of some of the window's edges, the newest first and then the heaviest."""
    found: dict[int, list[str]] = {place: [] for place in places.tolist()}
    if types := window.types:
        rows = np.flatnonzero(np.isin(types.places, places))
        rows = rows[np.lexsort((-types.volume[rows], window.known_types.ages(window.type_keys[rows])))]
        for place, code in zip(types.places[rows].tolist(), types.codes[rows].tolist(), strict=True):
            found[place].append(types.names[code])
    return found
