"""A new id that takes over the partners of one that has left is its successor, as after a deploy or a new DHCP lease.

A successor inherits all that was known of the old id, and neither of them pages. An impostor looks just the same, so
this holds only where replacement is routine, and it is undone if the old id comes back to its partners. People do not
replace each other, so a network without direction has no successors.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from edgetide.core.graph.arrays import Floats, Ints, indices, largest
from edgetide.core.graph.edges import Edges, at_any_node, both_ways, degrees, loops, touching_any
from edgetide.monitor.detection.sightings import Sightings
from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.faults import Fault, nodes_of
from edgetide.monitor.stream.vertices import Vertices

ALIKE = 0.65  # the least cosine between two vertices' rows of the adjacency matrix
NEW = 12  # windows for which a new id may turn out to be a successor
JUST_LEFT = 48  # windows for which an old id may get a successor, or come back
BY_CHANCE = 0.05  # an id counts as having left once its absence is less likely than this
ROUTINE = 1.5  # replacement is routine from this fading count of earlier ones, which two recent ones reach
FLOOD = 10  # times the old id's usual events; a successor with more is not excused
MOST_CANDIDATES = 500  # new ids, and old ones, that are compared in one window


class Match(NamedTuple):
    old: int  # vertices
    new: int


@dataclass
class Replacement:
    old: str
    new: str
    window: int  # among the windows with data
    is_succession: bool  # the new id has inherited from the old


@dataclass
class Successors:
    recent: list[Replacement] = field(default_factory=list)
    replacements: float = 0.0  # a fading count
    excused: list[int] = field(default_factory=list)  # the vertices of the present window's successions

    def find(self, scene: Scene) -> list[Match]:
        """Note this window's replacements, and return those that are successions."""
        settings, is_routine = scene.settings, self.replacements >= ROUTINE
        self.recent = [each for each in self.recent if scene.now - each.window <= JUST_LEFT]
        matches = self._matches(scene) if settings.directed and not settings.fixed_ids else []
        self.recent += [Replacement(scene.id(old), scene.id(new), scene.now, is_routine) for old, new in matches]
        self.replacements += len(matches) - self.replacements / settings.long_memory
        self.excused = [vertex for match in matches for vertex in match] if is_routine else []
        return matches if is_routine else []

    def unexcused(self, vertices: Vertices) -> set[int]:
        """Return the vertices of recent replacements that were not excused. Their faults are joined into one."""
        names = [name for each in self.recent if not each.is_succession for name in (each.old, each.new)]
        return set(pc.index_in(pa.array(names, pa.string()), vertices.ids).drop_null().to_pylist()) if names else set()

    def covers(self, fault: Fault, scene: Scene) -> bool:
        return bool(self.excused) and (
            set(self.excused).issuperset(fault.culprits or [-1])
            or fault.lead.is_explained_by(nodes_of(self.excused, scene.window))
        )

    def undone(self, vertices: Vertices, known: Sightings, edges: Edges) -> list[Match]:
        """Return the successions whose old id is back with its partners. Each has its two ids the other way round."""
        successions, found, size = [each for each in self.recent if each.is_succession], [], 2 * len(vertices)
        if not successions:
            return []
        names = pa.array([name for each in successions for name in (each.new, each.old)], pa.string())
        numbers = pc.index_in(names, vertices.ids).fill_null(-1).to_numpy().reshape(-1, 2)
        is_present = at_any_node(degrees(edges, size), directed=True)
        for each, (place, returned) in zip(successions, numbers, strict=True):
            is_back = min(place, returned) >= 0 and is_present[returned]
            if is_back and _likeness(known, edges, size, np.array([place]), np.array([returned])).item() >= ALIKE:
                self.recent.remove(each)
                self.replacements = max(self.replacements - 1, 0)
                found.append(Match(old=int(place), new=int(returned)))
        return found

    def _matches(self, scene: Scene) -> list[Match]:
        """Pair new ids with old ones, the most alike first. Of equally good old ids, the last to leave is taken."""
        vertices, window, is_present = scene.vertices, scene.window, at_any_node(scene.window.degree, directed=True)
        is_new = is_present & ((vertices.first_seen == 0) | (scene.now - vertices.first_seen < NEW))
        if scene.now <= NEW or not is_new.any():
            return []
        absence = scene.now - vertices.last_seen
        old = indices(~is_present & (absence <= JUST_LEFT) & (vertices.last_seen - vertices.first_seen >= NEW))
        presence, events = (_usual(scene, name, old) for name in ("presence", "events"))
        has_left = (1 - np.minimum(presence.max(axis=1), 1)) ** absence[old] < BY_CHANCE
        old, events = old[has_left][:MOST_CANDIDATES], events[has_left][:MOST_CANDIDATES].sum(axis=1)
        if not len(old):
            return []
        now = window.sums("node", window.edges, window.events).reshape(-1, 2).sum(axis=1)
        new = indices(is_new)[largest(now[is_new], MOST_CANDIDATES)]
        likeness = _likeness(window.known_pairs, window.edges, window.size, old, new)
        likeness *= now[new] <= FLOOD * events[:, None]
        taken = {name for each in self.recent if not each.is_succession for name in (each.old, each.new)}
        rows, columns = np.nonzero(likeness >= ALIKE)
        matches = []
        for k in np.argsort(absence[old[rows]] / JUST_LEFT - likeness[rows, columns], kind="stable").tolist():
            match = Match(int(old[rows[k]]), int(new[columns[k]]))
            if taken.isdisjoint(names := list(map(scene.id, match))):
                taken.update(names)
                matches.append(match)
        return matches


def _usual(scene: Scene, measure: str, vertices: Ints) -> Floats:
    """Return a measure's usual figure for some vertices, as senders and as receivers."""
    nodes = (2 * vertices[:, None] + np.arange(2)).ravel()
    return scene.window.usual_of(measure, "node", loops(nodes)).reshape(-1, 2)


def _likeness(known: Sightings, edges: Edges, size: int, old: Ints, new: Ints) -> Floats:
    """Return the cosine between the remembered partners of each old vertex and those of each new one, `edges` included.

    Whole rows are compared, because a small embedding puts all members of a community at one point.
    """
    so_far = np.concatenate([known.keys, edges]), np.concatenate([known.counts, np.ones(len(edges))])
    cosines: Floats = (_rows(old, known.keys, known.counts, size) @ _rows(new, *so_far, size).T).toarray()
    return cosines


def _rows(vertices: Ints, edges: Edges, counts: Floats, size: int) -> sparse.csr_array:
    """Return the rows of some vertices in a weighted adjacency matrix, at unit length."""
    own = touching_any(edges, np.isin(np.arange(size) // 2, vertices))
    nodes, partners = both_ways(edges[own])
    rows = sparse.csr_array((np.tile(counts[own], 2), (nodes // 2, partners)), shape=(size // 2, size))[vertices]
    return rows.multiply(1 / np.sqrt(rows.multiply(rows).sum(axis=1) + 1e-9)[:, None]).tocsr()
