"""A node with no past that fans out at once: more edges than newcomers have, spread wider than communities allow."""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.arrays import Floats, Ints, Mask
from edgetide.core.communities import UNPLACED
from edgetide.core.edges import ends
from edgetide.core.running import Pooled
from edgetide.core.tails import normal_above, share_above
from edgetide.monitor.evidence.base import Check, Examination, Observation, Reading, shortlist

FANNED_OUT = Check("newcomer", "formation", 3, "{who} is new and formed {observed} edges at once")
RESIDENT_WEIGHT = 10  # newcomers; until that many have been seen, the residents' degrees are the yardstick
LEAST_SPREAD = 0.35  # of log degree


@dataclass
class Newcomers:
    logs: Pooled = field(default_factory=Pooled)  # of newcomers' degrees
    squares: Pooled = field(default_factory=Pooled)

    def examine(self, window: Observation) -> Examination:
        new = ~window.known & (window.formed > 0)
        resident_logs = np.log(window.degree[window.known & (window.degree > 0)])
        if not new.any() or not len(resident_logs):
            return Examination([Reading(FANNED_OUT, 0, *np.empty((3, 0)))], [])
        weight = self.logs.bottom + RESIDENT_WEIGHT
        mean = (self.logs.top + RESIDENT_WEIGHT * resident_logs.mean()) / weight
        variance = (self.squares.top + RESIDENT_WEIGHT * np.mean(resident_logs**2)) / weight - mean**2
        nodes = shortlist(window.formed, new)
        size = normal_above((np.log(window.formed[nodes]) - mean) / np.sqrt(max(variance, LEAST_SPREAD**2)))
        surprise = size + np.minimum(_scatter(window, nodes), 4 * np.maximum(size - 1, 0))
        expected, formed = np.full(len(nodes), np.exp(mean)), window.transition.formation

        def learn() -> None:
            logs = np.log(window.formed[new])
            self.logs.add(logs.sum(), len(logs))
            self.squares.add(np.sum(logs**2), len(logs))

        reading = Reading(FANNED_OUT, int(new.sum()), surprise, window.formed[nodes], expected, nodes[:, None], formed)
        return Examination([reading], [learn])

    def soften(self, nodes: Mask, whole_network: bool) -> None:
        """Nothing is kept for single nodes, and newcomers' degrees follow a change quickly by themselves."""

    def keep(self, nodes: Mask) -> None:
        """Nothing is kept for single nodes."""


def _scatter(window: Observation, nodes: Ints) -> Floats:
    """The surprise at how many of each node's partners are outside their commonest community, for a member of one."""
    one, other = ends(window.transition.formation)
    count, labels = len(window.baseline.partition.names), window.labels
    placed = (labels[one] != UNPLACED) & (labels[other] != UNPLACED)
    if count < 2 or not placed.any():
        return np.zeros(len(nodes))
    mixing = (np.sum((labels[one] != labels[other]) & placed) + 1) / (placed.sum() + 2)
    row = np.full(window.size, -1)
    row[nodes] = np.arange(len(nodes))
    own, partner = row[np.r_[one, other]], labels[np.r_[other, one]]
    found = (own >= 0) & (partner != UNPLACED)
    spread = np.bincount(own[found] * count + partner[found], minlength=len(nodes) * count).reshape(-1, count)
    total = spread.sum(axis=1).astype(float)
    return share_above(total - spread.max(axis=1), total, np.full(len(nodes), mixing), np.full(len(nodes), 0.02))
