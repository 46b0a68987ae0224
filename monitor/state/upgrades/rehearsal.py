"""Has the detector learn the windows that a migration recovered, so that an upgrade needs no new warm-up.

A migration cannot do this itself, as it knows none of the monitor's classes. For a window of which only the totals are
known, the held window with the nearest number of edges stands in.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.edges import Edges, no_edges, nodes_per_vertex
from edgetide.core.threads import one_blas_thread
from edgetide.monitor.detection.detector import Detector, Lesson
from edgetide.monitor.detection.knowledge import Knowledge
from edgetide.monitor.learned import Learned
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import Calendar, season_slots
from edgetide.monitor.stream.snapshot import Snapshot

LEAST_WINDOWS = 48  # at least this many windows are learned again, if the network has had that many


@dataclass(frozen=True)
class HeldWindow:
    index: int
    edges: Edges
    events: Floats
    volume: Floats
    failures: Floats | None


@dataclass(frozen=True)
class Rehearsal:
    windows: list[HeldWindow]  # in order
    totals: list[tuple[int, float, float]]  # the index, the edges and the events of each healthy window, held or not
    unknown: list[str]  # the measures whose true values cannot be recovered from these windows


def rehearse(rehearsal: Rehearsal, learned: Learned, settings: Settings) -> None:
    """Fill the series of a migrated network. The embedding's measures begin with the first real window."""
    known, held = Knowledge(), {each.index: each for each in rehearsal.windows}
    detector, nobody = (
        Detector(settings, known),
        np.zeros(nodes_per_vertex(settings.directed) * len(learned.vertices), bool),
    )
    lesson = Lesson(held=nobody, accepted=nobody, accepts_network=False, burn_in=0)  # it leaves the baseline empty
    with one_blas_thread():
        for index, edges, events in _chosen(rehearsal, settings):
            window = held.get(index) or min(held.values(), key=lambda each: abs(np.log(len(each.edges) / edges)))
            scale = 1 if index in held or "events" in rehearsal.unknown else events / window.events.sum()
            snapshot = Snapshot(
                edges=window.edges,
                volume=window.volume * scale,
                events=window.events * scale,
                failures=None if window.failures is None else window.failures * scale,
                self_loops=0,
                over_limit={},
            )
            before = held[index - 1].edges if index in held and index - 1 in held else no_edges()
            detector.learn(detector.examine(index, snapshot, before, learned.vertices, nobody), lesson)
    known.series.restart([name for name in known.series.table.names if name.partition("/")[0] in rehearsal.unknown])
    own = learned.knowledge
    own.series, own.crowds, own.calibration = known.series, known.crowds, known.calibration
    own.log_small_weight, own.latest = known.log_small_weight, known.latest


def _chosen(rehearsal: Rehearsal, settings: Settings) -> list[tuple[int, float, float]]:
    """Return the totals of the latest windows, and of two at each earlier time of the last season."""
    if not rehearsal.windows:
        return []
    calendar, slots, season = Calendar(settings), season_slots(settings), settings.season_windows
    earlier, latest = rehearsal.totals[:-LEAST_WINDOWS], rehearsal.totals[-LEAST_WINDOWS:]
    earlier = [each for each in earlier if each[0] > latest[-1][0] - season]
    visits = groupby(earlier, key=lambda each: calendar.slot(each[0], season, slots))
    return [*(each for _, visit in visits for each in list(visit)[:2]), *latest]
