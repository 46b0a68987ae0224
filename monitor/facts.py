"""What pages, metrics and commands may read of a network. Changes go through the commands of `Network`."""

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Strings, padded
from edgetide.core.graph.edges import Edges, nodes_per_vertex
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.sightings import MOST_KEYS, Sightings
from edgetide.monitor.detection.traces import Traces
from edgetide.monitor.learned import Learned
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import Directory


class Facts:
    """A read-only view of what a network has learned. Arrays are valid until the next window is judged."""

    def __init__(self, settings: Settings, learned: Learned) -> None:
        self._settings, self._learned, self._names = settings, learned, settings.name_of

    @property
    def warmup(self) -> float:
        """The progress of warm-up, from 0 to 1."""
        return min(1.0, self._learned.knowledge.transitions / self._settings.warmup_transitions)

    @property
    def windows_seen(self) -> int:
        """The number of windows that had data."""
        return self._learned.windows_seen

    @property
    def ids(self) -> Strings:
        return self._learned.vertices.ids

    @property
    def size(self) -> int:
        """The number of nodes."""
        return nodes_per_vertex(self._settings.directed) * len(self.ids)

    @property
    def directory(self) -> Directory:
        return Directory(self.ids, self._settings.directed, self._names)

    @property
    def traces(self) -> Traces:
        return self._learned.knowledge.traces

    @property
    def pairs(self) -> Sightings:
        """The pairs that are remembered."""
        return self._learned.knowledge.pairs

    @property
    def forgets_pairs(self) -> bool:
        """Whether the network has more pairs than are remembered."""
        return len(self.pairs.keys) > MOST_KEYS // 2

    def as_known(self, name: str) -> str:
        """Return the spelling by which the vertex with this id is known, if it is."""
        return self._learned.vertices.as_known(name)

    def window_of(self, sighting: int) -> int | None:
        """Return the index of the window of a sighting in `pairs`, if it is recent."""
        latest, back = self._learned.knowledge.latest, self.pairs.now - sighting + 1
        return latest[-back] if back <= len(latest) else None

    def communities(self) -> tuple[Ints, list[str]]:
        """Return each node's label, and the names of the communities."""
        partition = self._learned.knowledge.structure.partition
        return partition.of(self.size), partition.names

    def usual_volumes(self) -> tuple[Edges, Floats]:
        """Return the pairs that have series, each with its volume in an average window."""
        knowledge = self._learned.knowledge
        measure = "weight" if knowledge.has_weights else "events"
        pairs, volumes = knowledge.series.table.usual(measure, "pair")
        return pairs[volumes > 0], volumes[volumes > 0]

    def embedding(self, channel: Channel) -> Floats | None:
        """Return each vertex's point in the last window that was embedded. A directed one has two, side by side."""
        points = self._learned.knowledge.structure.baseline.embedder.latest.get(channel)
        return None if points is None else np.array(padded(points, self.size).reshape(len(self.ids), -1), float)

    def is_still_off(self, incident: str) -> bool:
        """Return whether an open incident showed in the last window, even if too faintly for an alert."""
        return any(each.id == incident and (each.dead or not each.calm) for each in self._learned.incidents.open)
