"""`shift`: how far a community's centre moved in the embedding, in multiples of what chance would move it."""

from dataclasses import replace

import numpy as np

from edgetide.core.graph.arrays import Floats, indices, ratio
from edgetide.core.graph.edges import loops
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.measure import Evidence, Measure, Values, Voice, plain_number
from edgetide.monitor.detection.measures.displacement import distances, moved_by
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.detection.subjects import Scope, Subject

NOISE = 1.0  # the members of a community move in clumps, so its centre is noisier than one vertex


class Shift(Measure):
    name, label = "shift", "displacement of the group"
    channel, kinds = "formation", ("embedding",)
    scopes = ("group",)
    is_count = False

    def observe(self, window: Observation, scope: Scope) -> Values | None:
        if window.communities < 2 or (layout := window.layout()) is None:
            return None
        distance = np.sqrt(sum(_squared_steps(window, layout).values()) / 2)
        moved = indices(distance > 0)
        return distances(loops(moved), distance[moved], np.full(len(moved), NOISE))

    def evidence(self, window: Observation, subject: Subject) -> Evidence:
        layout = window.layout()
        assert layout is not None
        steps = _squared_steps(window, layout)
        channel = max(steps, key=lambda channel: steps[channel][subject.groups[0]])
        return replace(moved_by(window, subject, channel), community=("shift", subject.groups))

    def describe(self, voice: Voice) -> str:
        return f"changed whom it connects to: its displacement in the embedding is {plain_number(voice.observed)}"


def _squared_steps(window: Observation, layout: Layout) -> dict[Channel, Floats]:
    """Sum the members' steps, and return the squared length of each community's sum, which is 1 by chance."""
    members = (window.labels == np.arange(window.communities)[:, None]).astype(np.float32)
    return {
        channel: ratio(((members @ own.steps) ** 2).sum(axis=1), members @ own.by_chance)
        for channel, own in layout.steps.items()
    }
