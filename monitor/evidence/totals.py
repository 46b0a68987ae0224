"""The whole network's totals, up or down: edges formed, the share dissolved, and volume per edge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.forecast.series import Series
from edgetide.core.graph.arrays import Floats
from edgetide.core.graph.edges import Edges
from edgetide.core.graph.transition import Channel
from edgetide.core.significance.tails import combined, student_above
from edgetide.monitor.evidence.reading import Check, Examination, Reading, Symptom
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

_TOTALS = Check("totals", weight=10)  # it has four readings: each total, and the three together
FORMED = Symptom(_TOTALS, "total_formed", "formation", "{who} formed {observed} new edges; {usual}", ("totals",))
LOST = Symptom(_TOTALS, "total_lost", "dissolution", "{who} lost {observed} edges; {usual}", ("totals",))
VOLUME = Symptom(_TOTALS, "total_volume", "volume", "{figure}", ("totals",))
MATERIAL = 0.1  # of the usual total; a smaller change is no incident, however steady the total has been
SHIFT = 4.0  # added before taking the log, which then treats small counts about as a square root would


@dataclass(frozen=True)
class _Scale:
    """A transform on which errors are about normal, its inverse, and the sampling variance at a transformed mean."""

    forward: Callable[[float], float]
    back: Callable[[float], float]
    noise: Callable[[float], float]


@dataclass
class Totals:
    formed: Series = field(default_factory=Series)
    lost: Series = field(default_factory=Series)
    volume: Series = field(default_factory=Series)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # the least and most seen of each total

    def examine(self, window: Observation, expected: Expectation) -> Examination:
        """After an empty window every edge is new, which says nothing, so only the volume is judged then."""
        formation, dissolution = window.transition.formation, window.transition.dissolution
        found = Examination()

        def judge(series: Series, scale: _Scale, symptom: Symptom, edges: Edges, weights: Floats | None) -> None:
            observed = float(len(edges) if weights is None else weights.sum())
            value = scale.forward(observed)
            prediction = series.predict(value, scale.noise, window.slot)
            least, most = self.ranges.get(symptom.test, (math.inf, -math.inf))
            found.updates.append(prediction.update)
            found.updates.append(
                lambda: self.ranges.update({symptom.test: (min(least, observed), max(most, observed))})
            )
            if prediction.freedom:
                usual = scale.back(prediction.mean)
                usual = min(max(usual, least), most) if least <= most else usual
                reading = Reading(
                    symptom=symptom,
                    trials=2,  # up, and down
                    surprise=student_above(np.abs([value - prediction.mean]) / prediction.spread, prediction.freedom),
                    observed=np.array([observed]),
                    expected=np.array([usual]),
                    material=np.array([abs(observed - usual) >= MATERIAL * usual]),
                    counted=lambda: (edges, weights),
                )
                found.readings.append(reading)

        if len(window.before):
            judge(self.formed, _COUNT, FORMED, formation, None)
            judge(self.lost, _share_of(len(window.before)), LOST, dissolution, None)
        if window.volume.any():
            judge(self.volume, _geometric(expected.volume.calm[window.volume > 0]), VOLUME, window.edges, window.volume)
        if len(found.readings) > 1:
            found.readings.append(_together(found.readings))
        return found

    def restart(self) -> None:
        """Take each total's level from its next value, because the network has changed for good."""
        for series in (self.formed, self.lost, self.volume):
            series.restart = True


def usual_totals(readings: list[Reading]) -> dict[Channel, float]:
    """Return what was expected of the edges formed, the edges lost and the volume, as far as they were judged."""
    totals = (reading for reading in readings if reading.symptom.test in (FORMED.test, LOST.test, VOLUME.test))
    return {reading.symptom.channel: float(reading.expected[0]) for reading in totals if reading.symptom.channel}


def _together(readings: list[Reading]) -> Reading:
    """A holiday moves all totals a little. They are judged as one too, and told as the one that moved most."""
    lead = max(readings, key=lambda reading: (np.any(reading.material), reading.surprise[0]))
    two_sided = np.maximum([reading.surprise - math.log(2) for reading in readings], 0)
    surprise = combined(two_sided.sum(axis=0), len(readings))
    return replace(lead, symptom=replace(lead.symptom, test="totals"), trials=1, surprise=surprise)


_COUNT = _Scale(
    forward=lambda count: math.log(count + SHIFT),
    back=lambda value: max(0.0, math.exp(value) - SHIFT),
    noise=lambda value: max(math.exp(value) - SHIFT, 1) / math.exp(2 * value),
)


def _share_of(held: int) -> _Scale:
    """Anscombe's transform of a binomial count."""
    return _Scale(
        forward=lambda lost: math.asin(math.sqrt((lost + 0.375) / (held + 0.75))),
        back=lambda value: held * math.sin(value) ** 2,
        noise=lambda _: 0.25 / (held + 0.5),
    )


def _geometric(logs: Floats) -> _Scale:
    """The mean log volume of an edge. Floods are left out of it, and so of the volume that is called usual."""
    mean, total = float(logs.mean(dtype=float)), float(np.exp(logs, dtype=float).sum())
    return _Scale(
        forward=lambda _: mean,
        back=lambda value: total * math.exp(value - mean),
        noise=lambda _: 0.25 / len(logs),
    )
