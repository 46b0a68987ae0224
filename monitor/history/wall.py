"""The figures of the last window that only a live monitor's metrics show, for a wall of dashboards."""

from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, filled, largest
from edgetide.core.graph.transition import CHANNELS
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.detection.ranking import VertexScore
from edgetide.monitor.detection.traces import Traces
from edgetide.monitor.history.outcome import Outcome
from edgetide.monitor.records import rounded

MOST_VERTICES, MOST_GROUPS = 10, 50
NO_GROUP = "(no group)"  # a network whose edges never change has no communities, and is all in this one


@dataclass(frozen=True)
class GroupVolume:
    """The volume of a group's members, summed. An edge within the group therefore counts at both its ends."""

    name: str
    observed: float
    expected: float


@dataclass(frozen=True)
class Wall:
    vertices: list[VertexScore] = field(default_factory=list)  # the most unusual first
    groups: list[GroupVolume] = field(default_factory=list)  # the busiest first
    seconds_taken: float | None = None  # to judge the window

    def after(self, outcome: Outcome, traces: Traces, labels: Ints, names: list[str]) -> "Wall":
        """Return the wall of the window that has just closed. `labels` gives each node's group, as a place in `names`.

        A vertex that an alert names gets the alert's channel, which is taken from the edges behind the finding. In a
        window that was not judged, such as a lull, the vertices stay and their scores are 0.
        """
        if outcome.ranking is None:
            return Wall([replace(each, strength=0.0) for each in self.vertices])
        named = {each.id: each.channel for alert in outcome.alerts for each in alert.vertices}
        vertices = [
            VertexScore(each.vertex, named.get(each.vertex, each.channel), rounded(each.strength))
            for each in outcome.ranking(MOST_VERTICES)
        ]
        return Wall(vertices, _busiest_groups(traces.windows[-1].rows[:, CHANNELS.index("volume")], labels, names))


def _busiest_groups(volumes: Floats, labels: Ints, names: list[str]) -> list[GroupVolume]:
    """`volumes` has each node's observed and expected figure. A group that has fallen silent keeps its place."""
    names, places = [*names, NO_GROUP], np.where(labels == UNPLACED, len(names), labels)[: len(volumes)]
    observed, expected = (np.bincount(places, filled(each), len(names)) for each in volumes.T)
    activity = np.maximum(observed, expected)
    return [
        GroupVolume(names[group], float(observed[group]), rounded(expected[group]))
        for group in largest(activity, MOST_GROUPS)
        if activity[group] > 0
    ]
