"""Too little volume: a node or a pair that is nearly always there goes silent, or loses most of its volume."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.loads import REGULAR
from edgetide.core.graph.arrays import Floats, Mask, filled
from edgetide.core.graph.edges import Edges, locate, loops, touching_any
from edgetide.core.significance.conventions import HARMLESS
from edgetide.core.significance.cusum import Cusum
from edgetide.core.significance.tails import normal_above
from edgetide.monitor.evidence.departures import Departures
from edgetide.monitor.evidence.reading import (
    Check,
    Examination,
    Reading,
    Symptom,
    is_material,
    lasting_reading,
    shortlist,
)
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

_SHORTFALL, _SILENCE = Check("shortfall", weight=1, robust=True), Check("silence", lasting=True, told_once=True)
LEFT = Symptom(_SHORTFALL, "left", "dissolution", "{who} fell silent and lost all {observed} edges", ("activity",))
FELL = Symptom(_SHORTFALL, "shortfall", "volume", "{who} carried a volume of {observed}; {usual}", ("volume",))
QUIET_NODE = Symptom(
    _SILENCE, "silent_vertex", "volume", "{who} went quiet, with a volume of {observed} a window; {usual}", ("volume",)
)
QUIET_PAIR = Symptom(
    _SILENCE, "silent_pair", "volume", "{who} {exchanged} a volume of {observed} a window; {usual}", ("volume",)
)
MATERIAL = 0.4  # of the usual volume; a smaller fall is no incident, however steady the subject has been
LONG_PAST = 75  # windows; with fewer, something that comes and goes in long spells may never have gone
LIFETIMES = 30  # of a typical edge; among many pairs, some last a good part of this by chance
CAP = 1.25  # the most evidence from one window; pauses last up to about six, and must not reach a page
LEAST_FRESH = 0.1  # of a window's evidence counts as new, even where edges never change, as their volumes still do


@dataclass
class Shortfall:
    nodes: Cusum = field(default_factory=Cusum)
    pairs: Cusum = field(default_factory=Cusum)
    departures: Departures = field(default_factory=Departures)

    def examine(self, window: Observation, expected: Expectation) -> Examination:
        loads, volume = expected.volume.loads, window.node_volume
        nodes = np.flatnonzero(loads.judged)
        if not len(nodes):
            return Examination()
        leaving = self.departures.routine(window, expected)
        surprise = loads.surprise * ((volume < MATERIAL * loads.usual) & ~leaving)
        left = shortlist(surprise, (surprise > 0) & (window.degree == 0) & (window.lost > 0))
        fell = shortlist(surprise, (surprise > 0) & ((window.degree > 0) | (window.lost == 0)))
        steady = np.flatnonzero(loads.judged & (loads.windows >= LONG_PAST) & (loads.usual > 0) & ~leaving)
        evidence = _evidence(surprise[steady], volume[steady], expected)
        rising = self.nodes.add(window.index, loops(steady), evidence, volume[steady], loads.usual[steady])

        def missing() -> tuple[Edges, Floats]:
            pairs, usual = expected.volumes.usual_volumes()
            places, present = locate(window.edges, pairs)
            return pairs, usual - np.where(present, window.volume[places] if len(window.edges) else 0, 0)

        readings = [
            Reading(
                symptom=LEFT,
                trials=0,  # they are among those of the next reading
                surprise=surprise[left] / 2,
                observed=window.lost[left],
                expected=expected.lost.usual[left],
                subjects=left[:, None],
                material=is_material(window.lost[left], np.zeros(len(left)), window.size),
                counted=lambda: (window.transition.dissolution, None),
            ),
            Reading(
                symptom=FELL,
                trials=len(nodes),
                surprise=surprise[fell] / 2,
                observed=volume[fell],
                expected=loads.usual[fell],
                subjects=fell[:, None],
                counted=missing,
            ),
            lasting_reading(QUIET_NODE, rising, of_pairs=False, counted=missing),
            self._regular_pairs(window, expected, leaving),
        ]
        return Examination(readings)

    def _regular_pairs(self, window: Observation, expected: Expectation, leaving: Mask) -> Reading:
        """Judge the pairs that are nearly always present."""
        volumes = expected.volumes
        regular = np.flatnonzero(_regular_by_nature(expected))
        regular = regular[~touching_any(volumes.pairs.keys[regular], leaving)]
        pairs, level = volumes.pairs.keys[regular], volumes.pair_level(regular)
        places, present = locate(window.edges, pairs)
        logs = np.full(len(pairs), -np.inf)
        logs[present] = filled(window.log_volume[places[present]], -np.inf)
        volume, usual = np.exp(logs, dtype=float), np.exp(level.mean, dtype=float)
        surprise = np.where(volume < MATERIAL * usual, normal_above(-level.standard_scores(logs)), 0)
        evidence = _evidence(surprise, volume, expected)
        rising = self.pairs.add(window.index, pairs, evidence, volume, usual)
        return lasting_reading(QUIET_PAIR, rising, of_pairs=True)


def _regular_by_nature(expected: Expectation) -> Mask:
    """Return the remembered pairs that are nearly always present, unless they may have been so by luck.

    Where edges come and go in long spells, a few of many pairs stay for most of the history. They are then fewer than
    those that stayed a little less, or the history is only a few spells long.
    """
    presence, windows = expected.volumes.presence(), expected.volumes.windows
    regular = presence >= REGULAR
    nearly = np.count_nonzero(presence > 2 * REGULAR - 1) - regular.sum()
    is_static = regular.sum() >= REGULAR * len(presence)
    is_long = is_static or windows >= LIFETIMES / expected.positions.dissolution_chance()
    return regular & bool(windows >= LONG_PAST and is_long and regular.sum() > 2 * nearly)


def _evidence(surprise: Floats, volume: Floats, expected: Expectation) -> Floats:
    """Return what a window adds to a sum. An absence adds the most, unless the whole network has gone quiet too.

    Where edges last long, a node that has few of them by chance stays so for long, and each window says little more.
    """
    most = CAP * min(2 * expected.volume.loads.level - 0.5, 1.0)
    fresh = max(expected.positions.dissolution_chance(), LEAST_FRESH)
    excess = surprise - normal_above(np.array([HARMLESS]))
    return np.where(volume > 0, np.minimum(excess * np.where(excess > 0, fresh, 1), most), most)
