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
NEAR_SHARE, FAR_SHARE = 0.15, 0.03  # of past scores in a tail; the far one shows a tail that keeps widening
LEAST_IN_TAIL = 10
HABIT = 0.015
BEND = 20.0  # scores beyond this count by their logarithm, which makes a power-law tail exponential
DOUBT = 0.15  # the prior probability that the tail is wider than the model says
SLACK = 2.5  # how far below the model's own the start of the tail may be


@dataclass(frozen=True)
class Tail:
    start: float
    share: float  # of windows beyond the start
    count: int
    excess: float  # summed over those windows

    @classmethod
    def of(cls, past: Floats, count: int) -> "Tail":
        """Fitted to the last `count` of the sorted scores.

        Where a test hardly ever scores, as on a network that nothing ever leaves, the model stands in for the scores
        that are lacking. Otherwise nothing could count as rare there.
        """
        if count < 2:
            return cls(0.0, 1.0, 0, 0.0)
        share = count / len(past)
        start = max(float(past[-count - 1]), -math.log(share) - SLACK)
        over = past[past > start] - start
        lacking = max(0, min(count, 2 * LEAST_IN_TAIL) - 3 * len(over))
        return cls(start, share, len(over) + lacking, float(over.sum()) + lacking)

    def surprise(self, scores: Floats) -> Floats:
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

    def surprise(self, scores: Floats, budget: float) -> Floats:
        """-log of the chance that a healthy window scores this high, by the most cautious of the fitted tails.

        `budget` is this test's rate of false pages. As many of the mildest pages as that could explain stay in the
        fit, which would otherwise see a tail cut short.
        """
        pages = np.sort(self.scores[self.paged])
        if len(pages) <= 3 + HABIT * len(self.scores):
            pages = pages[: int(3 * budget * len(self.scores))]
        past = np.sort(np.concatenate([self.scores[~self.paged], pages])).astype(float)
        near = Tail.of(past, min(len(past) // 2, max(LEAST_IN_TAIL, round(NEAR_SHARE * len(past))))).surprise(scores)
        if FAR_SHARE * len(past) < LEAST_IN_TAIL:
            return near
        far = Tail.of(past, round(FAR_SHARE * len(past))).surprise(scores)
        cautious: Floats = np.minimum(near, np.maximum(far, -math.log(FAR_SHARE)))
        return cautious
