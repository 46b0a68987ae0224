"""From a test's score to a p-value that the stream's own past supports.

A model only puts subjects on one scale. If it were right, the window's largest surprise, less the log of the number of
subjects, would have an exponential tail of scale 1. Real streams have wider tails, so the start and the scale of the
tail are fitted to past scores (peaks over a threshold), with the doubt about the scale carried into the p-value.

Scores that paged are left out, or every incident would dull the monitor. But what one test pages for in more than
HABIT of all windows is the network's habit and is taken in. Rarer habits cannot be told from incidents.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Mask

HISTORY = 2000
TAIL_SHARE = 0.15
HABIT = 0.015
BEND = 20.0  # scores beyond this count by their logarithm, which makes a power-law tail exponential
DOUBT = 0.3  # the prior probability that the tail is wider than the model says
SLACK = 2.5  # how far below the model's own the start of the tail may be


@dataclass(frozen=True)
class Tail:
    start: float
    share: float  # of windows beyond the start
    count: int
    excess: float  # summed over those windows

    def surprise(self, scores: Floats) -> Floats:
        """-log of the chance that a healthy window scores this high."""
        beyond = bent(scores) - self.start
        over, shape, scale = np.maximum(beyond, 0), self.count + 2, max(self.excess, self.count) + 3.0
        wider = math.log(DOUBT) + math.lgamma(shape) + 2 * math.log(3) - shape * math.log(self.excess + 3)
        right = math.log(1 - DOUBT) - self.excess
        either = np.logaddexp(right - over, wider - shape * np.log1p(over / scale)) - np.logaddexp(right, wider)
        surprise: Floats = np.maximum(0, np.minimum(beyond, 0) - math.log(self.share) - either)
        return surprise


def bent(scores: Floats) -> Floats:
    bent_scores: Floats = BEND * np.arcsinh(scores / BEND)
    return bent_scores


@dataclass
class ScoreHistory:
    scores: Floats = field(default_factory=lambda: np.empty(0, np.float32))
    paged: Mask = field(default_factory=lambda: np.empty(0, bool))

    def add(self, score: float, paged: bool) -> None:
        self.scores = np.append(self.scores[1 - HISTORY :], np.float32(bent(np.array(score))))
        self.paged = np.append(self.paged[1 - HISTORY :], paged)

    def tail(self) -> Tail:
        habitual = self.paged.sum() > 3 + HABIT * len(self.scores)
        scores = np.sort(self.scores if habitual else self.scores[~self.paged]).astype(float)
        count = min(len(scores) // 2, max(10, round(TAIL_SHARE * len(scores))))
        if count < 2:
            return Tail(0.0, 1.0, 0, 0.0)
        share = count / len(scores)
        start = max(float(scores[-count - 1]), -math.log(share) - SLACK)
        over = scores[scores > start] - start
        return Tail(start, share, len(over), float(over.sum()))
