"""`displacement`: how far a vertex moved in the embedding, in multiples of what chance would move it.

This is the paper's vertex statistic, with both channels together. It finds a vertex that has turned to other partners.
If the vertex now points at another community's centre, that is the paper's reassignment.
"""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices
from edgetide.core.graph.edges import ends
from edgetide.core.graph.transition import Channel
from edgetide.core.paper.communities import UNPLACED, unit_rows
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, counted, plain_number
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

NOISE = 0.4  # of a displacement that is made of many edges
LEAST_EDGES = 3  # formed or lost; one or two unlikely partners do not show that a vertex has moved


class Displacement(Measure):
    name, label = "displacement", "displacement in the embedding"
    channel, kinds = "formation", ("destinations", "embedding")
    scopes = ("node",)
    is_count, has_crowds = False, True
    crowd_dispersion = 3.0  # an unlikely edge moves both its ends, and far, so chance displacements come in clumps

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if (layout := window.layout()) is None:
            return None
        formation, dissolution = layout.steps.values()
        moved = indices((edges := formation.edges + dissolution.edges) >= LEAST_EDGES)
        distance = np.sqrt((formation.squared + dissolution.squared)[moved] / 2)
        return distances(window.subjects(scope)[moved], distance, NOISE * np.sqrt(1 + LEAST_EDGES / edges[moved]))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        layout, (node,) = window.layout(), subject.nodes
        assert layout is not None
        channel = max(layout.steps, key=lambda channel: layout.steps[channel].squared[node])
        home, nearest = int(window.labels[node]), _nearest_community(window, layout, channel, node)
        own = moved_by(window, subject, channel)
        is_reassigned = UNPLACED != home != nearest
        return Evidence(
            own.edges, own.excess, None, own.channels, ("reassignment", (home, nearest)) if is_reassigned else None
        )

    def describe(self, voice: Voice) -> str:
        return f"turned to other partners: its displacement in the embedding is {plain_number(voice.observed)}"

    def test(self, scope: Scope, is_rise: bool, is_lasting: bool) -> str:
        return "turned"


def distances(subjects: Ints, distance: Floats, noise: Floats) -> Values:
    """Return the values of some displacements. Any displacement under 1 is chance, and gets the value 1."""
    return Values(subjects, distance, np.maximum(distance, 1), noise)


def moved_by(window: Observation, subject: Subject, channel: Channel) -> Evidence:
    """Return a subject's edges in the channel that moved it. Each counts by how unlike its two ends usually are."""
    layout = window.layout()
    assert layout is not None
    edges = counted(window, subject, getattr(window.transition, channel)).edges
    one, other = (layout.directions[channel][end] for end in ends(edges))
    return Evidence(edges, ((one - other) ** 2).sum(axis=1), channels=(channel,))


def _nearest_community(window: Observation, layout: Layout, channel: Channel, node: int) -> int:
    """Return the community whose members, in the node's role, have rows that point most nearly as the node's does."""
    rows, peers = layout.steps[channel].rows, slice(node % window.roles, None, window.roles)
    members: Floats = (window.labels[peers] == np.arange(max(window.communities, 1))[:, None]).astype(np.float32)
    return int((unit_rows(members @ rows[peers]) @ rows[node]).argmax())
