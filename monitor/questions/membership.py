"""Says which group each vertex is in: the user's, or else the community that the monitor found."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from edgetide.core.graph.arrays import Strings
from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.archive.events import replayed
from edgetide.monitor.archive.layout import states_in
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.archive.states import unpacked_state
from edgetide.monitor.detection.embedding.partition import Partition
from edgetide.monitor.network import Network
from edgetide.monitor.settings import Settings

RELEARNED = 100  # windows, from which communities are found if no copy of the state has any


def groups_of_network(network: Network) -> Mapping[str, str]:
    settings, learned = network.settings, network.learned
    return settings.group_of or _communities(learned.vertices.ids, learned.knowledge.structure.partition, settings)


def groups_of_archive(archive: Archive, settings: Settings) -> Mapping[str, str]:
    """The communities are those of the latest copy of the state, or else are found anew in the last windows."""
    if settings.group_of:
        return settings.group_of
    own = archive.settings
    state = next(filter(None, map(unpacked_state, reversed(states_in(archive.folder).values()))), None)
    if state and (found := _communities(state[0].vertices.ids, state[0].knowledge.structure.partition, own)):
        return found
    network, end = Network(own), archive.period[1]
    deque(replayed(archive, network, archive.options, end - RELEARNED * own.length.seconds, end), maxlen=0)
    return groups_of_network(network)


def _communities(ids: Strings, partition: Partition, settings: Settings) -> dict[str, str]:
    """A directed vertex is in the community that it has as a sender, or else in the one that it has as a receiver."""
    roles = nodes_per_vertex(settings.directed)
    labels = partition.of(roles * len(ids))[: roles * len(ids)].reshape(-1, roles)
    own = np.where(labels[:, 0] == UNPLACED, labels[:, -1], labels[:, 0]).tolist()
    return {each: partition.names[label] for each, label in zip(ids.to_pylist(), own, strict=True) if label != UNPLACED}
