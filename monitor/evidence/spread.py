"""How widely the displacements in this window's embedding are spread: over the network, and within each community.

Many nodes may each move a little, in different directions, so that no one of them and no total stands out. Over the
network that is the paper's network statistic, with each node scaled by its own noise. Within a community it is a split.
Real networks never fit the model exactly, so each statistic is compared with its own past.
"""

from dataclasses import dataclass, field

import numpy as np

from edgetide.core.forecast.levels import COUNT, Level, no_levels
from edgetide.core.forecast.running import Pooled
from edgetide.core.forecast.splits import displacements, divergence, fission
from edgetide.core.graph.arrays import Floats, Ints, Mask, padded, ratio
from edgetide.core.graph.edges import Edges, ends
from edgetide.core.graph.transition import Channel
from edgetide.core.significance.conventions import ENOUGH, HARMLESS
from edgetide.core.significance.tails import student_above
from edgetide.monitor.evidence.reading import Check, Examination, Reading, Symptom
from edgetide.monitor.normal.displacements import Displacements
from edgetide.monitor.normal.model import Expectation
from edgetide.monitor.normal.observation import Observation

_NETWORK, _SPLIT = Check("displacement", weight=1), Check("split")
_VERBS: dict[Channel, str] = {"formation": "formed", "dissolution": "lost"}
SCATTERED: dict[Channel, Symptom] = {
    channel: Symptom(
        _NETWORK,
        "displacement",
        channel,
        f"Across the network, {{observed}} vertices {verb} edges unusual in number or in partners; {{usual}}",
        ("embedding",),
    )
    for channel, verb in _VERBS.items()
}
DIVERGED = Symptom(
    _SPLIT,
    "split",
    None,
    "{who} split: {observed} of its members turned away from the others, towards different groups",
    ("embedding",),
    community="split",
)
DIVIDED = Symptom(
    _SPLIT,
    "split",
    None,
    "{who} split in two: {observed} edges formed or dissolved between its parts; {usual}",
    ("embedding",),
    community="split",
)
LEAST_CUT_SPREAD = 0.03  # of the log of a best cut; chance cuts of a large, sparse community have a long upper tail


@dataclass
class Spread:
    pasts: dict[str, Floats] = field(default_factory=dict)  # a table of levels of log values, for each statistic
    far_share: Pooled = field(default_factory=Pooled)  # of nodes
    version: int = 0  # of the partition that the splits' pasts belong to

    def examine(self, window: Observation, expected: Expectation, moved: Displacements) -> Examination:
        found = Examination()
        if self.version != expected.partition.version:
            self.pasts = {name: table for name, table in self.pasts.items() if name in SCATTERED}
            self.version = expected.partition.version
        for channel in SCATTERED:
            self._network(channel, window, expected, moved, found)
        if expected.axes.count > 2:
            self._divergence(expected, moved, found)
        if expected.axes.count > 1:
            self._fission(window, expected, found)
        return found

    def restart(self) -> None:
        self.pasts = {}

    def _network(
        self, channel: Channel, window: Observation, expected: Expectation, moved: Displacements, found: Examination
    ) -> None:
        """A row moves in its length, which is the number of edges, and in its direction. Each is 1 by chance."""
        counts, forecast = (window.formed, expected.formed) if channel == "formation" else (window.lost, expected.lost)
        nodes = np.flatnonzero(expected.residents & (forecast.mean > 0))
        length, turn = forecast.standard_scores(counts, nodes) ** 2, moved.turns[channel][expected.axes.row_of[nodes]]
        statistic = ratio(np.minimum(length + turn, (2 * HARMLESS) ** 2).sum(keepdims=True), len(nodes))
        tested, surprise = self._against_past(channel, statistic, np.array([len(nodes)]), found)
        is_far = (length > HARMLESS**2) & (np.abs(counts[nodes] - forecast.mean[nodes]) > HARMLESS)
        far = nodes[is_far | ((turn > HARMLESS**2) & (counts[nodes] > HARMLESS))]
        found.updates.append(lambda: self.far_share.add(len(far), len(nodes)))
        if len(tested):
            reading = Reading(
                symptom=SCATTERED[channel],
                trials=1,
                surprise=surprise,
                material=np.array([len(far) >= max(ENOUGH / 2, len(nodes) / 12)]),
                observed=np.array([float(len(far))]),
                expected=np.array([len(nodes) * self.far_share.value()]),
                counted=lambda: _shares_of(far, getattr(window.transition, channel), counts),
            )
            found.readings.append(reading)

    def _divergence(self, expected: Expectation, moved: Displacements, found: Examination) -> None:
        axes = expected.axes
        moves = np.hstack([displacements(each.observed, each.expected, axes) for each in moved.on_axes.values()])
        split, directions = divergence(moves, axes, expected.residents)
        tested, surprise = self._against_past("divergence", split.statistic[:-1], split.members[:-1], found)
        turned = np.bincount(axes.of_node[np.abs(split.side) > HARMLESS], minlength=axes.count)[tested].astype(float)
        reading = Reading(
            symptom=DIVERGED,
            trials=len(tested),
            surprise=surprise,
            material=turned >= np.maximum(split.members[tested] / 4, ENOUGH / 2),  # a few are reassignments
            observed=turned,
            expected=np.zeros(len(tested)),
            subjects=tested[:, None],
            formation_share=(directions[tested, : axes.count] ** 2).sum(axis=1),
        )
        found.readings.extend([reading] if len(tested) else [])

    def _fission(self, window: Observation, expected: Expectation, found: Examination) -> None:
        labels, count = expected.axes.of_node, expected.axes.count
        one, other = ends(window.changed)
        inside = np.flatnonzero(labels[one] == labels[other])
        split = fission(window.changed[inside], labels, count)
        tested, surprise = self._against_past(
            "fission", split.statistic[:-1], split.members[:-1], found, LEAST_CUT_SPREAD
        )
        home, sides = labels[one[inside]], np.stack([split.side[one[inside]] > 0, split.side[other[inside]] > 0])
        across, formed = sides[0] != sides[1], inside < len(window.transition.formation)
        edges, on_one_side = np.bincount(home, minlength=count), np.bincount(home, sides.mean(axis=0), count)
        held_apart = np.where(across, -1.0, 1.0)
        reading = Reading(
            symptom=DIVIDED,
            trials=len(tested),
            surprise=surprise,
            observed=np.bincount(home, across, count)[tested].astype(float),
            expected=(2 * on_one_side * (1 - ratio(on_one_side, edges)))[tested],
            subjects=tested[:, None],
            formation_share=ratio(np.bincount(home, held_apart * formed, count), np.bincount(home, held_apart, count))[
                tested
            ],
        )
        found.readings.extend([reading] if len(tested) else [])

    def _against_past(
        self, name: str, statistic: Floats, nodes: Floats, found: Examination, least: float = 0.0
    ) -> tuple[Ints, Floats]:
        """Return the subjects that can be judged and their surprise, and add the update of their past to `found`.

        A statistic of n nodes has a relative noise of about 1 / sqrt(n), however steady its past has been, and its
        spread is never taken as less than `least`.
        """
        table = padded(self.pasts.get(name, no_levels()), len(statistic))
        measured: Mask = (nodes >= ENOUGH) & (statistic > 0)
        logs, noise = np.log(np.maximum(statistic[measured], 0.5)), 1 / np.sqrt(nodes[measured])
        level = Level.of(table[measured], mean=logs, within=noise**2, between=1.0, least=np.maximum(noise / 2, least))

        def update() -> None:
            self.pasts[name] = table.copy()
            self.pasts[name][measured] = level.updated(logs)

        found.updates.append(update)
        settled = level.table[:, COUNT] >= ENOUGH
        scores = level.standard_scores(logs)[settled]
        return np.flatnonzero(measured)[settled], student_above(scores, level.table[settled, COUNT].astype(float))


def _shares_of(nodes: Ints, edges: Edges, counts: Floats) -> tuple[Edges, Floats]:
    """Weigh the edges so that those of each given node add up to 1. One scanner may then account for many nodes."""
    share = np.zeros(len(counts))
    share[nodes] = ratio(1, counts[nodes])
    one, other = ends(edges)
    return edges, share[one] + share[other]
