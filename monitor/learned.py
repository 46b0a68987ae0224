"""All that the engine remembers of one network, and how it forgets and replaces vertices."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings
from edgetide.core.graph.edges import Edges, at_any_node, degrees, no_edges, nodes_per_vertex, renumbered
from edgetide.monitor.detection.knowledge import Knowledge
from edgetide.monitor.incidents.excuses import Excuses
from edgetide.monitor.incidents.excuses.successors import Match
from edgetide.monitor.incidents.lifecycle import Incidents
from edgetide.monitor.incidents.stamp import Trail
from edgetide.monitor.records import Succession
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.cycles import Cycles
from edgetide.monitor.stream.forgetting import Forgetting, Leaving, Returns
from edgetide.monitor.stream.losses import Trickle
from edgetide.monitor.stream.silence import Silence
from edgetide.monitor.stream.snapshot import Snapshot
from edgetide.monitor.stream.vertices import Vertices


@dataclass
class Learned:
    vertices: Vertices = field(default_factory=Vertices)
    returns: Returns = field(default_factory=Returns)
    before: Edges = field(default_factory=no_edges)  # the last snapshot; empty when no transition may start from it
    silence: Silence = field(default_factory=Silence)
    cycles: Cycles = field(default_factory=Cycles)
    trickle: Trickle = field(default_factory=Trickle)
    knowledge: Knowledge = field(default_factory=Knowledge)
    excuses: Excuses = field(default_factory=Excuses)
    incidents: Incidents = field(default_factory=Incidents)
    trail: Trail = field(default_factory=Trail)
    windows_seen: int = 0  # with data


class Roster:
    """Changes which vertices are known, and renumbers all that was learned, since that is stored by vertex number."""

    def __init__(self, settings: Settings, learned: Learned) -> None:
        self._learned, self._directed, self._roles = learned, settings.directed, nodes_per_vertex(settings.directed)
        self._forgetting = Forgetting(settings)
        self._forgotten: Counter[str] = Counter()  # vertices in the present window, by reason

    def make_room(self, new: Strings, weights: Floats, present: Mask) -> tuple[Mask, Ints]:
        """Forget vertices so that new ids fit under --max-vertices. Return those kept, and the new ids to admit."""
        learned, now = self._learned, self._learned.windows_seen + 1
        held = learned.incidents.culprits(len(learned.vertices))
        leaving, admitted = self._forgetting.make_room(
            learned.vertices, learned.returns, now, new=new, weights=weights, present=present, held=held
        )
        return self._forget(leaving, now), admitted

    def note(self, edges: Edges) -> None:
        """Record who had an edge in a window with data, and forget the vertices that are due."""
        learned, count = self._learned, len(self._learned.vertices)
        learned.windows_seen += 1
        present, now = at_any_node(degrees(edges, self._roles * count), self._directed), learned.windows_seen
        self._forgetting.note(learned.vertices, learned.returns, present, now)
        held = learned.incidents.culprits(count)
        self._forget(self._forgetting.due(learned.vertices, learned.returns, now, held=held, pairs=self._pairs), now)

    def take_forgotten(self) -> dict[str, int]:
        """Return how many vertices were forgotten since the last call, by reason."""
        forgotten, self._forgotten = dict(+self._forgotten), Counter()
        return forgotten

    def keep(self, vertices: Mask) -> None:
        """Forget the vertices outside a mask."""
        learned, nodes = self._learned, np.repeat(vertices, self._roles)
        learned.vertices.keep(vertices)
        learned.before = renumbered(learned.before, nodes)
        learned.knowledge.keep(nodes)
        learned.incidents.renumber(np.where(nodes, np.cumsum(nodes) - 1, -1), self._roles)

    def replace_vertices(self, matches: list[Match], snapshot: Snapshot) -> tuple[Snapshot, list[Succession]]:
        """Give each new id the number of the old one, and with it all that was learned. Return the snapshot to match.

        The old id is then a newcomer, which is right if it is given to another host.
        """
        learned, vertices, (old, new) = self._learned, self._learned.vertices, np.array(matches).T
        successions = [Succession(old=str(vertices.ids[one]), new=str(vertices.ids[other])) for one, other in matches]
        swapped, dropped = np.tile(np.arange(len(vertices)), (2, 1))
        swapped[old], swapped[new], dropped[new] = new, old, -1
        vertices.ids = vertices.ids.take(swapped)
        vertices.first_seen[new] = vertices.last_seen[new] = vertices.longest_gap[new] = 0
        learned.knowledge.renumber(self._nodes(dropped))
        learned.excuses.habits.pass_to_successors(successions)
        return snapshot.renumbered(self._nodes(swapped)), successions

    def _nodes(self, vertices: Ints) -> Ints:
        return (self._roles * vertices[:, None] + np.arange(self._roles)).ravel()

    def _pairs(self) -> Floats:
        """Return the number of remembered pairs at each vertex."""
        at_nodes = degrees(self._learned.knowledge.pairs.keys, self._roles * len(self._learned.vertices))
        return at_nodes[::2] + at_nodes[1::2] if self._directed else at_nodes

    def _forget(self, leaving: Leaving, now: int) -> Mask:
        """Forget and count these vertices, and return a mask of the others."""
        learned, gone = self._learned, np.zeros(len(self._learned.vertices), bool)
        for reason, vertices in leaving.items():
            self._forgotten[reason] += int(vertices.sum())
            gone |= vertices
        if gone.any():
            self._forgetting.leave_fingerprints(learned.vertices, learned.returns, gone, now)
            self.keep(~gone)
        return ~gone
