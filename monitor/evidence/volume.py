"""Too much volume, which binary edges cannot show: a burst in one window, a flood that lasts, or events that grow."""

from dataclasses import dataclass, field
from typing import Final

import numpy as np

from edgetide.core.forecast.levels import COUNT
from edgetide.core.graph.arrays import Floats, Mask, filled
from edgetide.core.graph.edges import Edges, ends, loops
from edgetide.core.significance.conventions import HARMLESS, OUTLIER
from edgetide.core.significance.cusum import Cusum
from edgetide.core.significance.tails import normal_above
from edgetide.monitor.evidence.reading import (
    SHORTLIST,
    Check,
    Examination,
    Reading,
    Symptom,
    lasting_reading,
    shortlist,
)
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation
from edgetide.monitor.normal.volumes import VolumeForecast

_BURST, _FLOOD = Check("burst", weight=1), Check("flood", lasting=True)
_KINDS: Final = ("volume",)
PAIR_BURST = Symptom(_BURST, "pair_volume", "volume", "{who} {exchanged} a volume of {observed}; {usual}", _KINDS)
NODE_BURST = Symptom(_BURST, "vertex_volume", "volume", "{who} carried a volume of {observed}; {usual}", _KINDS)
PAIR_FLOOD = Symptom(
    _FLOOD, "lasting_pair_volume", "volume", "{who} {exchanged} a volume of {observed} a window; {usual}", _KINDS
)
NODE_FLOOD = Symptom(
    _FLOOD, "lasting_vertex_volume", "volume", "{who} carried a volume of {observed} a window; {usual}", _KINDS
)
GROWN = Symptom(
    Check("event_size", weight=1, lasting=True),
    "event_size",
    "volume",
    "{who} {exchanged} events that weigh {observed} each; {usual}",
    _KINDS,
)
FLOOD_GAIN = 1.1  # scales a window's evidence, so that the usual harmless burst of up to five windows does not page
SIZE_GAIN = 2.0  # the size of events does not come in bursts as their number does, so a few windows are enough
IDLE = 0.95  # a window in which a pair has no event says nothing of their size, so its sum hardly fades then


@dataclass
class Excess:
    pairs: Cusum = field(default_factory=Cusum)
    nodes: Cusum = field(default_factory=Cusum)
    sizes: Cusum = field(default_factory=Cusum)

    def examine(self, window: Observation, expected: Expectation) -> Examination:
        forecast = expected.volume
        if not window.volume.any() or not expected.volumes.windows:
            return Examination()
        errors = np.clip(window.log_volume - forecast.pairs.mean, -1, 1)
        rise = max(0.0, float(np.nansum(errors)) / (len(errors) + 10))  # of all pairs, which is for the totals to judge
        return Examination(
            [*self._pairs(window, expected, rise), *self._nodes(window, expected, rise), *self._sizes(window, forecast)]
        )

    def slowed_pairs(self, window: Observation, forecast: VolumeForecast) -> Edges:
        """Return the pairs whose events are clearly larger than usual, in this window or in those just before it."""
        scores = forecast.sizes.standard_scores(window.log_sizes)
        by_chance = max(OUTLIER, np.sqrt(2 * np.log1p(len(scores))))
        return np.union1d(window.edges[shortlist(scores, scores > by_chance)], self.sizes.highest(SHORTLIST, SIZE_GAIN))

    def _pairs(self, window: Observation, expected: Expectation, rise: float) -> list[Reading]:
        forecast, least = expected.volume, expected.volumes.pair_variances.spread
        level, logs, trials = forecast.pairs, window.log_volume - rise, len(window.edges)
        scores, usual = level.scores_beyond_peak(logs, otherwise=forecast.heaviest), np.exp(level.mean, dtype=float)
        top = shortlist(scores, scores > 0)
        burst = Reading(
            symptom=PAIR_BURST,
            trials=trials,
            surprise=_surprise(scores[top], level.spread[top]),
            observed=window.volume[top],
            expected=usual[top],
            subjects=np.stack(ends(window.edges[top]), axis=1),
        )
        evidence = _evidence(level.lasting_scores(logs, least), FLOOD_GAIN)
        rising = self.pairs.add(window.index, window.edges, evidence, observed=window.volume, expected=usual)
        return [burst, lasting_reading(PAIR_FLOOD, rising, of_pairs=True)]

    def _nodes(self, window: Observation, expected: Expectation, rise: float) -> list[Reading]:
        """A node is judged by the geometric mean of its edges' volumes, which neither more edges nor one pair moves."""
        forecast, least = expected.volume, expected.volumes.node_variances.spread
        level, active = forecast.nodes, window.active
        logs, volume, peaks = window.node_logs[active] - rise, window.node_volume[active], forecast.loads.peaks[active]
        tested: Mask = (window.degree[active] > 1) & (volume > 0) & (level.table[:, COUNT] > 0)
        rows, scores = np.flatnonzero(tested), level.scores_beyond_peak(logs)
        top, usual = shortlist(scores, tested), np.minimum(volume * np.exp(level.mean - logs), peaks)

        def counted() -> tuple[Edges, Floats]:
            return window.edges, window.volume

        burst = Reading(
            symptom=NODE_BURST,
            trials=len(rows),
            surprise=normal_above(scores[top].astype(float)),
            observed=volume[top],
            expected=usual[top],
            subjects=active[top, None],
            counted=counted,
        )
        evidence = _evidence(level.lasting_scores(logs, least)[rows], FLOOD_GAIN)
        rising = self.nodes.add(
            window.index, loops(active[rows]), evidence, observed=volume[rows], expected=usual[rows]
        )
        return [burst, lasting_reading(NODE_FLOOD, rising, of_pairs=False, counted=counted)]

    def _sizes(self, window: Observation, forecast: VolumeForecast) -> list[Reading]:
        level, sizes = forecast.sizes, window.log_sizes
        tested = ~np.isnan(sizes) & (level.table[:, COUNT] > 0)
        if not tested.any():
            return []
        rising = self.sizes.add(
            window.index,
            window.edges[tested],
            _evidence(level.standard_scores(sizes)[tested], SIZE_GAIN),
            observed=np.exp(sizes[tested], dtype=float),
            expected=np.exp(level.mean[tested], dtype=float),
            untested=IDLE,
        )
        return [lasting_reading(GROWN, rising, of_pairs=True)]


def _evidence(scores: Floats, gain: float) -> Floats:
    """Return what a window adds to a sum. It grows only by the logarithm, so that lasting counts more than height."""
    excess = filled(scores) - HARMLESS
    return np.where(excess > 0, gain * np.log1p(np.abs(excess)), excess)


def _surprise(scores: Floats, spread: Floats) -> Floats:
    """Return the surprise of log scores on the scale of a cube root, on which counts are nearer to normal."""
    return normal_above(3 * np.expm1(scores * spread / 3, dtype=float) / spread)
