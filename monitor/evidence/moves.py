"""Nodes that moved to another community's place in the embedding, which is the paper's reassignment.

No count of a node's edges shows this, since it forms as many as ever. The evidence is the likelihood ratio of its new
and lost edges at the other community's position, against its own.
"""

from typing import Final

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.significance.crowds import CROWDS, crowd
from edgetide.monitor.evidence.reading import SHORTLIST, Check, Reading, Symptom, shortlist
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

SENTENCE = "{who} moved from group {home} to {target}: {observed} new edges there; {usual}"
KINDS: Final = ("destinations", "embedding")
ONE = Symptom(Check("rewired", weight=4), "rewired", "formation", SENTENCE, KINDS, by_partner=True)
MANY = Symptom(Check("reassigned"), "reassigned", "formation", SENTENCE, KINDS, by_partner=True)
LEAST_SHARE = 0.02  # of a node's edges may go to any community, however seldom they have; real edges come in clumps


def examine_moves(window: Observation, expected: Expectation) -> list[Reading]:
    """Test for one node that moved, and for a number that moved together, each too faintly to be found alone."""
    communities = expected.axes.count - 1
    nodes = np.flatnonzero(expected.residents & (expected.axes.of_node < communities))
    if communities < 2 or not len(nodes):
        return []
    ratios = _log_likelihood_ratios(expected, nodes)
    targets = ratios.argmax(axis=1)
    best = ratios[np.arange(len(nodes)), targets].astype(float)
    likely, together = crowd(best - np.log(communities - 1), len(nodes))
    formation, rows = expected.projections["formation"], expected.axes.row_of[nodes]

    def reading(symptom: Symptom, top: Ints, surprise: Floats, trials: int) -> Reading:
        there = formation.observed[rows[top], targets[top]].astype(float)
        return Reading(
            symptom=symptom,
            trials=trials,
            surprise=surprise,
            material=there > 1,
            observed=there,
            expected=np.minimum(formation.expected[rows[top], targets[top]], expected.formed.usual[nodes[top]]),
            subjects=nodes[top, None],
            targets=targets[top],
            counted=lambda: (window.transition.formation, None),
        )

    top = shortlist(best, np.ones(len(nodes), bool))
    return [
        reading(ONE, top, best[top], trials=len(nodes) * (communities - 1)),
        reading(MANY, likely[:SHORTLIST], together[:SHORTLIST], trials=len(CROWDS)),
    ]


def _log_likelihood_ratios(expected: Expectation, nodes: Ints) -> Floats:
    """Return the evidence that each node is now a member of each other community, as nodes x communities.

    New edges are multinomial over the axes. Lost edges are Poisson, with the other community's chances of dissolving.
    """
    axes, (formation, dissolution) = expected.axes, expected.projections.values()
    tables, ones = (
        (formation.observed, dissolution.observed, dissolution.expected, expected.coordinates),
        np.ones(axes.count, "f4"),
    )
    formed, lost, at_risk, coordinates = (table.take(axes.row_of[nodes], axis=0) for table in tables)
    chances, homes = expected.positions.dissolution_chances().astype(np.float32), axes.homes[nodes]
    there = formed @ np.log(expected.positions.profiles.T, dtype=np.float32) + lost @ np.log(chances.T)
    there -= (at_risk / chances.take(homes, axis=0)) @ chances.T
    shares = np.maximum(coordinates, LEAST_SHARE)
    here = (formed * np.log(shares) + lost * np.log(chances).take(homes, axis=0) - at_risk) @ ones
    rows = np.arange(len(nodes))
    ratios: Floats = there.reshape(len(nodes), axes.count, axes.roles)[rows, :-1, homes % axes.roles] - here[:, None]
    ratios[rows, axes.of_node[nodes]] = -np.inf
    return ratios
