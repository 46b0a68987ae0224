"""The whole network's totals, up or down: edges formed, the share dissolved, and volume per edge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edgetide.core.arrays import Mask
from edgetide.core.series import Series
from edgetide.core.tails import combined, student_above
from edgetide.monitor.evidence.base import Check, Examination, Observation, Reading

FORMED = Check("total_formed", "formation", 16, "{who} formed {observed} new edges")
LOST = Check("total_lost", "dissolution", 3, "{who} lost {observed} edges")
VOLUME = Check("total_volume", "volume", 2, "{who} carried a volume of {observed} on its edges")
TOGETHER_SHARE = 5
SHIFT = 4.0  # added before taking the log, which then treats small counts about as a square root would


@dataclass
class Totals:
    formed: Series = field(default_factory=Series)
    lost: Series = field(default_factory=Series)
    volume: Series = field(default_factory=Series)

    def examine(self, window: Observation) -> Examination:
        """After an empty window every edge is new, which says nothing."""
        formation, dissolution = window.transition.formation, window.transition.dissolution
        found = Examination([], [])

        def judge(series: Series, scale: _Scale, check: Check, observed: float, **counted: Any) -> None:
            value = scale.forward(observed)
            prediction = series.predict(value, scale.noise, window.slot)
            found.lessons.append(prediction.learn)
            if prediction.freedom:
                surprise = student_above(np.abs([value - prediction.mean]) / prediction.spread, prediction.freedom)[0]
                columns = np.array([[surprise], [observed], [scale.back(prediction.mean)]], float)
                found.readings.append(Reading(check, 2, *columns, **counted))

        if len(window.before):
            judge(self.formed, _COUNT, FORMED, len(formation), edges=formation)
            judge(self.lost, _share_of(len(window.before)), LOST, len(dissolution), edges=dissolution)
        if (volume := float(window.volume.sum())) > 0:
            judge(self.volume, _per(len(window.edges)), VOLUME, volume, edges=window.edges, weights=window.volume)
        if len(found.readings) > 1:
            found.readings.append(_together(found.readings))
        return found

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        for series in (self.formed, self.lost, self.volume):
            series.restart |= whole_network

    def keep(self, nodes: Mask) -> None:
        """Nothing is kept for single nodes."""


def _together(readings: list[Reading]) -> Reading:
    """A quiet day moves all totals a little. They are judged as one too, and told as the one that moved most."""
    lead = max(readings, key=lambda reading: reading.surprise[0])
    surprise = combined(np.maximum([reading.scores for reading in readings], 0).sum(axis=0), len(readings))
    return replace(lead, check=replace(lead.check, name="totals", share=TOGETHER_SHARE), trials=1, surprise=surprise)


@dataclass(frozen=True)
class _Scale:
    """A transform on which errors are about normal, its inverse, and the sampling variance at a transformed mean."""

    forward: Callable[[float], float]
    back: Callable[[float], float]
    noise: Callable[[float], float]


_COUNT = _Scale(
    lambda count: math.log(count + SHIFT),
    lambda value: max(0.0, math.exp(value) - SHIFT),
    lambda value: max(math.exp(value) - SHIFT, 1) / math.exp(2 * value),
)


def _share_of(held: int) -> _Scale:
    return _Scale(
        lambda lost: math.asin(math.sqrt((lost + 0.375) / (held + 0.75))),
        lambda value: held * math.sin(value) ** 2,
        lambda _: 0.25 / (held + 0.5),
    )


def _per(edges: int) -> _Scale:
    return _Scale(lambda volume: math.log(volume / edges), lambda value: edges * math.exp(value), lambda _: 0.5 / edges)
