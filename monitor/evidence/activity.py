"""Each node's formations and dissolutions against its own normal."""

from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.arrays import Floats, Ints, Mask, ratio
from edgetide.core.counts import CountModel, Forecast
from edgetide.core.running import Sums
from edgetide.core.survival import SurvivalModel, correlation
from edgetide.core.tails import combined, count_above, count_below, share_above
from edgetide.monitor.evidence.base import (
    Check,
    Examination,
    Observation,
    Reading,
    high_counts,
    rough_excess,
    shortlist,
)

FORMED = Check("formed", "formation", 8, "{who} formed {observed} new edges")
STALLED = Check("stalled", "formation", 2, "{who} formed {observed} new edges")
LOST = Check("lost", "dissolution", 10, "{who} lost {observed} edges")
LEFT = Check("left", "dissolution", 3, "{who} fell silent and lost all {observed} edges")
TURNOVER = Check("turnover", None, 8, "{who} gained and lost {observed} edges")


@dataclass
class Activity:
    formations: CountModel = field(default_factory=CountModel)
    dissolutions: SurvivalModel = field(default_factory=SurvivalModel)
    departures: Sums = field(default_factory=Sums)

    def examine(self, window: Observation) -> Examination:
        formation = self.formations.forecast(window.formed, window.residents, window.part, window.return_boost)
        dissolution = self.dissolutions.forecast(window.lost, window.degree_before, window.part)
        was_here = window.degree_before > 0
        stayed, left = was_here & (window.degree > 0), was_here & (window.degree == 0)
        readings = [
            _formed(window, formation),
            _stalled(window, formation, stayed & window.known),
            _lost(window, dissolution, stayed),
            _turnover(window, formation, dissolution, stayed & window.known),
            self._left(window, formation, dissolution, left & window.known),
        ]

        def learn_departures() -> None:
            self.departures.add(was_here, left.astype(float), window.lost * left, window.long_memory)

        return Examination(readings, [formation.learn, dissolution.learn, learn_departures])

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        self.formations.rates.soften(nodes)
        self.dissolutions.losses.soften(nodes)

    def keep(self, nodes: Mask) -> None:
        for part in (self.formations, self.dissolutions, self.departures):
            part.keep(nodes)

    def _left(self, window: Observation, formation: Forecast, dissolution: Forecast, left: Mask) -> Reading:
        """Leaving is a check of its own, so that a network where it is routine stays sharp on the others."""
        nodes = shortlist(window.lost, left)
        stays, departures, _ = (column[nodes] for column in self.departures.read(window.size))
        surprise = _loss_surprise(window, dissolution, nodes) + _stall_surprise(window, formation, nodes)
        surprise = np.minimum(surprise, -np.log(np.maximum(ratio(departures, stays + 1), 1e-300)))
        trials, lost = int(np.count_nonzero(window.degree_before)), window.transition.dissolution
        return Reading(LEFT, trials, surprise, window.lost[nodes], dissolution.mean[nodes], nodes[:, None], lost)


def _formed(window: Observation, formation: Forecast) -> Reading:
    def together(nodes: list[int]) -> float:
        return float(count_above(*_summed(nodes, window.formed, formation.mean, formation.variance))[0])

    reading = high_counts(FORMED, window.transition.formation, window.formed, formation, window.residents)
    return replace(reading, together=together)


def _stalled(window: Observation, formation: Forecast, eligible: Mask) -> Reading:
    nodes = shortlist(-rough_excess(window.formed, formation), eligible)
    surprise = _stall_surprise(window, formation, nodes)
    return Reading(STALLED, int(eligible.sum()), surprise, window.formed[nodes], formation.mean[nodes], nodes[:, None])


def _lost(window: Observation, dissolution: Forecast, eligible: Mask) -> Reading:
    def together(nodes: list[int]) -> float:
        lost, held, mean, variance = _summed(
            nodes, window.lost, window.degree_before, dissolution.mean, dissolution.variance
        )
        return float(share_above(lost, held, mean / held, correlation(held, mean, variance))[0]) if held[0] else 0.0

    nodes = shortlist(_rough_loss(window, dissolution), eligible)
    figures = _loss_surprise(window, dissolution, nodes), window.lost[nodes], dissolution.mean[nodes]
    return Reading(
        LOST, int(eligible.sum()), *figures, nodes[:, None], window.transition.dissolution, together=together
    )


def _turnover(window: Observation, formation: Forecast, dissolution: Forecast, eligible: Mask) -> Reading:
    """Both rates up at once, which leaves the degree as it was. Neither may carry the result alone."""
    nodes = shortlist(
        np.minimum(2 * rough_excess(window.formed, formation), _rough_loss(window, dissolution)), eligible
    )
    gained = count_above(window.formed[nodes], formation.mean[nodes], formation.variance[nodes])
    lost = _loss_surprise(window, dissolution, nodes)
    surprise = combined(np.minimum(gained + lost, 6 * np.minimum(gained, lost)), 2)
    observed, expected = (window.formed + window.lost)[nodes], (formation.mean + dissolution.mean)[nodes]
    changed = np.r_[window.transition.formation, window.transition.dissolution]
    return Reading(TURNOVER, int(eligible.sum()), surprise, observed, expected, nodes[:, None], changed)


def _summed(nodes: list[int], *columns: Floats) -> list[Floats]:
    return [column[nodes].sum(keepdims=True) for column in columns]


def _rough_loss(window: Observation, dissolution: Forecast) -> Floats:
    return ratio(window.lost - dissolution.mean, np.sqrt(dissolution.variance + 1))


def _loss_surprise(window: Observation, dissolution: Forecast, nodes: Ints) -> Floats:
    held, mean = window.degree_before[nodes], dissolution.mean[nodes]
    return share_above(window.lost[nodes], held, mean / held, correlation(held, mean, dissolution.variance[nodes]))


def _stall_surprise(window: Observation, formation: Forecast, nodes: Ints) -> Floats:
    """A node need not keep up with a burst elsewhere: no more is asked of it than twice its own usual count."""
    windows, _, formed = (column[nodes] for column in window.baseline.presence.read(window.size))
    scale = np.minimum(1, ratio(2 * ratio(formed, windows), formation.mean[nodes]))
    return count_below(window.formed[nodes], formation.mean[nodes] * scale, formation.variance[nodes] * scale)
