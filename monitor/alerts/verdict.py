"""The decision: calibrate each reading on its own past, split the false-alarm budget, and compare."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgetide.core.arrays import Floats
from edgetide.core.calibration import ScoreHistory
from edgetide.core.transition import CHANNELS, Channel
from edgetide.monitor.evidence.base import Reading

NO_SUBJECT = -20.0  # the score of a check that had no subject in a window
SHARES = 100  # the checks' shares are percentages; they sum to a little more, as related checks fire together


@dataclass(frozen=True)
class Calibrated:
    reading: Reading
    surprise: Floats  # for each subject, -log of the chance that a healthy window has one as extreme in this check

    @cached_property
    def weighed(self) -> Floats:
        """Likewise, but in any check: the scale on which the budget is set."""
        weighed: Floats = np.logaddexp(0, self.surprise + math.log(self.reading.check.share / SHARES))
        return weighed

    @cached_property
    def strength(self) -> float:
        return float(self.weighed.max(initial=0))


@dataclass(frozen=True)
class Verdict:
    results: list[Calibrated]
    threshold: float

    @cached_property
    def strength(self) -> float:
        return max((result.strength for result in self.results), default=0.0)

    @property
    def anomalous(self) -> bool:
        return self.strength > self.threshold

    @property
    def p_value(self) -> float:
        return as_p_value(self.strength)

    def channel_scores(self) -> dict[Channel, float]:
        """In powers of ten, as the window's score is. A check of both channels counts for the one that moved more."""
        scores: dict[Channel, float] = dict.fromkeys(CHANNELS, 0.0)
        for result in sorted(self.results, key=lambda result: result.reading.check.channel is None):
            channel = result.reading.check.channel or max(CHANNELS[:2], key=scores.__getitem__)
            scores[channel] = max(scores[channel], result.strength / math.log(10))
        return scores


@dataclass
class Judge:
    histories: dict[str, ScoreHistory] = field(default_factory=dict)

    def decide(self, readings: list[Reading], false_alarms: float) -> Verdict:
        results = []
        for reading in readings:
            history = self.histories.setdefault(reading.check.name, ScoreHistory())
            budget = false_alarms * reading.check.share / SHARES
            results.append(Calibrated(reading, history.surprise(reading.scores, budget)))
        return Verdict(results, -math.log(false_alarms))

    def learn(self, verdict: Verdict) -> None:
        """Record a normal window's scores. Of one that paged, or would have after warm-up, only the one that did it."""
        paged = verdict.anomalous
        for result in [max(verdict.results, key=lambda result: result.strength)] if paged else verdict.results:
            self.histories[result.reading.check.name].add(float(result.reading.scores.max(initial=NO_SUBJECT)), paged)


def as_p_value(surprise: float) -> float:
    return math.exp(-min(surprise, 690))
