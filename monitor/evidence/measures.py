"""The table of amounts that are watched. A row says how to read a measure off a window, and amounts.py judges it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from edgetide.core.forecast.levels import COUNT, Level
from edgetide.core.forecast.loads import LEAST_WINDOWS, REGULAR
from edgetide.core.graph.arrays import Floats, Ints, Mask, filled
from edgetide.core.graph.edges import Edges, ends, locate, loops, no_edges
from edgetide.core.significance.conventions import HARMLESS
from edgetide.core.significance.cusum import DECAY
from edgetide.core.significance.tails import normal_above
from edgetide.monitor.evidence.reading import Check, Symptom, is_material
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation, log_per

MATERIAL = 0.4  # of the usual volume; a smaller fall is no incident, however steady the subject has been
GAIN = 1.1  # scales a window's evidence, so that the usual harmless burst of up to five windows does not page
SIZE_GAIN = 2.0  # the size of events does not come in bursts as their number does, so a few windows are enough


@dataclass(frozen=True, kw_only=True)
class Departure:
    """How the subjects of one measure depart from their own pasts in one window."""

    keys: Edges  # sorted pairs, or nodes that are paired with themselves
    trials: int  # the number of subjects that were looked at
    observed: Floats
    expected: Floats
    scores: Floats  # standard scores of this window alone
    evidence: Floats  # what this window adds to a CUSUM
    steady: Floats | None = None  # standard scores that may be compared from window to window
    beyond: Floats | None = None  # the logarithm of the value over the subject's peak
    is_known: Mask | bool = True  # the subject has a past of its own
    material: Mask | None = None
    counted: Callable[[], tuple[Edges, Floats | None]] = lambda: (no_edges(), None)  # the edges behind it


@dataclass(frozen=True, kw_only=True)
class Measure:
    name: str
    read: Callable[[Observation, Expectation], Departure | None]  # None if the window does not show it
    at_once: Symptom | None = None
    in_a_row: Symptom | None = None
    lasting: Symptom | None = None
    of_pairs: bool = False
    is_shortfall: bool = False  # only the subjects that are low are read, and a spell of that is judged by its length
    fading: float = DECAY  # of a subject's sum, in a window in which it is not read

    def subjects(self, keys: Edges) -> Ints:
        """Return a row for each key, with the pair's two nodes or with the one node."""
        return np.stack(ends(keys)[: 1 + self.of_pairs], axis=1)


def _excess(keys: Edges, logs: Floats, level: Level, gain: float, novelty: float = 0.0) -> Departure:
    """Compare logarithms with their levels. A subject with no past is the more surprising, the rarer such are."""
    is_known, spread = level.table[:, COUNT] > 0, level.spread
    at_once, lasting = filled(level.scores_beyond_peak(logs)), filled(level.lasting_scores(logs))
    if novelty > 1 and not is_known.all():
        lasting[~is_known] = -special.ndtri_exp(-novelty - normal_above(lasting[~is_known].astype(float)))
    excess = lasting - HARMLESS
    return Departure(
        keys=keys,
        trials=len(keys),
        observed=np.exp(logs, dtype=float),
        expected=np.exp(level.mean, dtype=float),
        scores=3 * np.expm1(at_once * spread / 3) / spread,  # counts are nearer to normal as cube roots than as logs
        evidence=np.where(excess > 0, gain * np.log1p(np.abs(excess)), excess),
        steady=lasting,
        beyond=logs - level.peak,
        is_known=is_known,
    )


def _common_rise(window: Observation, expected: Expectation) -> float:
    """Return by how much all pairs are up together, which is for the network's totals to judge."""
    errors = np.clip(window.log_volume - expected.volume.pairs.mean, -1, 1)
    return max(0.0, float(np.nansum(errors)) / (len(errors) + 10))


def _pair_volume(window: Observation, expected: Expectation) -> Departure:
    logs, novelty = window.log_volume - _common_rise(window, expected), expected.volumes.all_pairs.novelty
    found = _excess(window.edges, logs, expected.volume.pairs, GAIN, novelty)
    return replace(found, observed=window.volume)


def _vertex_volume(window: Observation, expected: Expectation) -> Departure:
    """A node is judged by its volume per edge, since more edges are a matter for the checks on formation."""
    active, level = window.active, expected.volume.nodes
    volume, degree = window.node_volume[active], window.degree[active]
    logs = np.where((degree > 1) & (level.table[:, COUNT] > 0), log_per(volume, degree), np.nan)
    found = _excess(loops(active), logs - _common_rise(window, expected), level, GAIN)
    usual = np.minimum(found.expected * degree, expected.volume.loads.peaks[active])
    return replace(found, observed=volume, expected=usual, counted=lambda: (window.edges, window.volume))


def _event_size(window: Observation, expected: Expectation) -> Departure | None:
    level = expected.volume.sizes
    tested = np.flatnonzero(~np.isnan(window.log_sizes) & (level.table[:, COUNT] > 0))
    level = expected.volumes.all_sizes.level(level.table[tested])
    return _excess(window.edges[tested], window.log_sizes[tested], level, SIZE_GAIN) if len(tested) else None


def _shortfall(keys: Edges, trials: int, volume: Floats, usual: Floats, surprise: Floats, level: float) -> Departure:
    """Keep the subjects that are absent or clearly low. An absence counts in full, unless all are quiet."""
    low = np.flatnonzero((volume < MATERIAL * usual) & ((volume == 0) | (surprise > normal_above(np.array(HARMLESS)))))
    return Departure(
        keys=keys[low],
        trials=trials,
        observed=volume[low],
        expected=usual[low],
        scores=np.sqrt(surprise[low]),
        evidence=(1 - volume[low] / (MATERIAL * usual[low])) * min(level, 1.0) ** 2,
    )


def _vertex_shortfall(window: Observation, expected: Expectation) -> Departure | None:
    loads = expected.volume.loads
    nodes = np.flatnonzero(loads.judged)

    def missing() -> tuple[Edges, Floats]:
        pairs, usual = expected.volumes.usual_volumes()
        return pairs, usual - _volume_on(pairs, window)

    columns = window.node_volume[nodes], loads.usual[nodes], loads.surprise[nodes]
    found = _shortfall(loops(nodes), len(nodes), *columns, loads.level)
    return replace(found, counted=missing, material=~_has_left(found.keys, window)) if len(nodes) else None


def _vertex_left(window: Observation, expected: Expectation) -> Departure | None:
    """The first window of an absence is told by the edges that dissolved. Its subjects are among those above."""
    if (found := _vertex_shortfall(window, expected)) is None:
        return None
    nodes = ends(found.keys)[0]
    lost, is_many = window.lost[nodes], is_material(window.lost[nodes], np.zeros(len(nodes)), window.size)
    found = replace(found, trials=0, observed=lost, expected=expected.lost.usual[nodes])
    material = _has_left(found.keys, window) & is_many
    return replace(found, material=material, counted=lambda: (window.transition.dissolution, None))


def _has_left(keys: Edges, window: Observation) -> Mask:
    nodes = ends(keys)[0]
    left: Mask = (window.degree[nodes] == 0) & (window.lost[nodes] > 0)
    return left


def _pair_shortfall(window: Observation, expected: Expectation) -> Departure | None:
    volumes = expected.volumes
    regular = np.flatnonzero((volumes.presence() >= REGULAR) & (volumes.windows >= LEAST_WINDOWS))
    pairs, level = volumes.pairs.keys[regular], volumes.pair_level(regular)
    volume, usual = _volume_on(pairs, window), np.exp(level.mean, dtype=float)
    surprise = normal_above(-filled(level.standard_scores(log_per(volume, 1))).astype(float))
    return _shortfall(pairs, len(pairs), volume, usual, surprise, expected.volume.loads.level)


def _volume_on(pairs: Edges, window: Observation) -> Floats:
    places, present = locate(window.edges, pairs)
    return np.where(present, window.volume[places] if len(window.edges) else 0.0, 0.0)


def _symptom(check: Check, test: str, sentence: str) -> Symptom:
    return Symptom(check, test, "volume", sentence, ("volume",))


BURST, FLOOD = Check("burst", weight=1), Check("flood", lasting=True)
LASTING_SIZE = Check("event_size", weight=1, lasting=True)
SHORTFALL, SILENCE = Check("shortfall", weight=1, robust=True), Check("silence", lasting=True, told_once=True)
STREAK = Check("streak", weight=1, robust=True)
MEASURES = (
    Measure(
        name="pair_volume",
        read=_pair_volume,
        of_pairs=True,
        at_once=_symptom(BURST, "pair_volume", "{figure}"),
        in_a_row=_symptom(STREAK, "lasting_pair_volume", "{figure}"),
        lasting=_symptom(FLOOD, "lasting_pair_volume", "{figure} a window"),
    ),
    Measure(
        name="vertex_volume",
        read=_vertex_volume,
        at_once=_symptom(BURST, "vertex_volume", "{figure}"),
        lasting=_symptom(FLOOD, "lasting_vertex_volume", "{figure} a window"),
    ),
    Measure(
        name="event_size",
        read=_event_size,
        of_pairs=True,
        fading=0.95,  # a window in which a pair has no event says nothing of their size
        lasting=_symptom(LASTING_SIZE, "event_size", "{figure} each"),
    ),
    Measure(
        name="vertex_shortfall",
        read=_vertex_shortfall,
        is_shortfall=True,
        at_once=_symptom(SHORTFALL, "shortfall", "{figure}"),
        lasting=_symptom(SILENCE, "silent_vertex", "{figure} a window"),
    ),
    Measure(
        name="vertex_left",
        read=_vertex_left,
        at_once=Symptom(
            SHORTFALL, "left", "dissolution", "{who} fell silent and lost all {observed} edges", ("activity",)
        ),
    ),
    Measure(
        name="pair_shortfall",
        read=_pair_shortfall,
        of_pairs=True,
        is_shortfall=True,
        lasting=_symptom(SILENCE, "silent_pair", "{figure} a window"),
    ),
)
