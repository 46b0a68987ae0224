"""Decides which vertices are forgotten, so that one-off ids never push out what is known of regular ones.

A vertex is a one-off until its sightings span more than one visit of VISIT windows, and is regular from then on. Silent
one-offs are kept in a waiting room of bounded size, and the oldest are forgotten first. A regular is forgotten only
after an absence that is long compared with its own past absences, or to admit another regular when --max-vertices is
reached. A forgotten id leaves a fingerprint, so if it comes back, it counts as regular.

An id that comes just twice, far apart, counts as regular too. Only --max-vertices bounds the number of those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import WEEK
from edgetide.core.graph.arrays import Floats, Ints, Mask, Strings, indices
from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.core.running import Pooled
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.calendar import season_slots
from edgetide.monitor.stream.fingerprints import Fingerprints
from edgetide.monitor.stream.vertices import VISIT, Vertices

ROOM = 2**14  # the size of the waiting room, in nodes; that is about 15 MB of state
# The memory of one remembered pair, and of one seasonal slot of a node, as shares of a node's.
PAIR_COST, SLOT_COST = 0.25, 0.05
BULK = 0.1  # of the vertices; forgetting renumbers the rest and rewrites the state, so it waits until this many can go
RAREST = 5 * WEEK  # the longest absence that a regular is expected to come back from

Leaving = dict[str, Mask]  # the vertices to forget, by reason: `one_off`, `absent` or `crowded`


@dataclass
class Returns:
    """What is known of ids that come back."""

    fingerprints: Fingerprints = field(default_factory=Fingerprints)  # of those that were forgotten or refused
    rate: Pooled = field(default_factory=Pooled)  # how many one-offs in a window come back for a second visit


class Forgetting:
    """The rule, applied to one network's vertices. Times are counted in windows with data, and start at 1."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._long_memory = settings, settings.long_memory
        self._horizon = max(settings.long_memory, math.ceil(RAREST / settings.length.seconds))

    def note(self, vertices: Vertices, returns: Returns, present: Mask, now: int) -> None:
        """Record which vertices have an edge in this window."""
        was_regular, new = ~vertices.are_newcomers(), indices(present & (vertices.last_seen == 0))
        if len(new):
            first, last = returns.fingerprints.sightings(vertices.ids.take(new), now)
            vertices.first_seen[new], vertices.last_seen[new] = first, last
        gaps = np.where(present, now - vertices.last_seen, 0)
        vertices.longest_gap = np.maximum(vertices.longest_gap, gaps)
        vertices.last_seen = np.where(present, now, vertices.last_seen)
        returns.rate.add(np.count_nonzero(~was_regular & (gaps >= VISIT)), 1, memory=2 * VISIT)

    def due(
        self, vertices: Vertices, returns: Returns, now: int, *, held: Mask, pairs: Callable[[], Floats]
    ) -> Leaving:
        """Return the vertices to forget after a window.

        `held` marks those of open incidents, which stay for the whole long memory and then go at once. `pairs` counts
        each vertex's remembered pairs.
        """
        regular, silent = ~vertices.are_newcomers(), now - vertices.last_seen
        overdue = silent > self._longest_silence(vertices, least=self._long_memory)
        absent = overdue & regular
        if absent.sum() <= BULK * regular.sum():  # counted among the regulars only, so that one-offs cannot hasten this
            absent &= held
        one_off = overdue & ~regular
        waiting = _longest_silent_first(vertices, ~regular & ~held & (silent >= VISIT))
        least_room = max(int(BULK * regular.sum()), int(returns.rate.value() * self._long_memory))
        surplus = self._surplus(silent[waiting], pairs()[waiting], least_room) if len(waiting) > least_room else 0
        one_off[waiting[:surplus]] = True
        is_worthwhile = surplus or (overdue & held).any() or (one_off | absent).sum() > BULK * len(vertices)
        return {"one_off": one_off, "absent": absent} if is_worthwhile else {}

    def make_room(
        self,
        vertices: Vertices,
        returns: Returns,
        now: int,
        *,
        new: Strings,
        weights: Floats,
        present: Mask,
        held: Mask,
    ) -> tuple[Leaving, Ints]:
        """Return the vertices to forget when a window's new ids exceed --max-vertices, and the new ids to admit.

        Room is made in three steps. One-offs that are absent from the window are forgotten for any new id. One-offs
        that are in the window are forgotten only for a returning regular. Last of all, so are regulars that have been
        absent for unusually long. Returning regulars are admitted first, and then the ids with the most weight.
        """
        first, _ = returns.fingerprints.sightings(new, now)
        returning, silent = now - first >= VISIT, now - vertices.last_seen
        regular = ~vertices.are_newcomers() | (
            present & (vertices.first_seen > 0) & (now - vertices.first_seen >= VISIT)
        )
        one_off, crowded = np.zeros((2, len(vertices)), bool)

        def lacking(wanted: int) -> int:
            return max(0, len(vertices) - int((one_off | crowded).sum()) + wanted - self._settings.max_vertices)

        bulk, needed = int(BULK * len(vertices)), int(returning.sum())
        idle = _longest_silent_first(vertices, ~regular & ~held & ~present)
        one_off[idle[: max(lacking(len(new)), min(bulk, int((silent[idle] >= VISIT).sum())))]] = True
        one_off[indices(~regular & ~held & present)[::-1][: lacking(needed)]] = True
        if lacking(needed):
            late = regular & ~held & ~present & (silent > self._longest_silence(vertices, least=VISIT))
            crowded[_longest_silent_first(vertices, late)[: max(lacking(needed), bulk)]] = True
        admitted, refused = np.split(np.lexsort((-weights, ~returning)), [max(0, len(new) - lacking(len(new)))])
        unrecorded = refused[first[refused] == now]
        self._record(returns, new.take(unrecorded), first[unrecorded], now)
        return {"one_off": one_off, "crowded": crowded}, np.sort(admitted)

    def leave_fingerprints(self, vertices: Vertices, returns: Returns, gone: Mask, now: int) -> None:
        """Record the vertices that are about to be forgotten."""
        seen = _longest_silent_first(vertices, gone & (vertices.last_seen > 0))
        self._record(returns, vertices.ids.take(seen), vertices.last_seen[seen], now)

    def _record(self, returns: Returns, ids: Strings, windows: Ints, now: int) -> None:
        if len(ids):
            returns.fingerprints.expire(now, self._horizon)
            returns.fingerprints.add(ids, windows)

    def _longest_silence(self, vertices: Vertices, least: int) -> Ints:
        """Return how long each vertex may be silent. A rare one gets twice the longest gap that it came back from."""
        longest: Ints = np.maximum(least, 2 * np.minimum(vertices.longest_gap, self._horizon))
        return longest

    def _surplus(self, silent: Ints, pairs: Floats, least_room: int) -> int:
        """Return how many of the waiting one-offs must go, oldest first. A full room is cut by a quarter.

        `least_room` grows with the network, and is at least as many as will come back within the long memory at the
        present rate. So a sparse network keeps the regulars that it has seen only once.
        """
        settings = self._settings
        slots = np.minimum(silent / max(settings.season_windows, 1), 1) * (season_slots(settings) - 1)
        costs = nodes_per_vertex(settings.directed) * (1 + SLOT_COST * slots) + PAIR_COST * pairs
        affordable = int(np.count_nonzero(np.cumsum(costs[::-1]) <= ROOM))
        room = max(affordable, least_room)
        return len(silent) - room * 3 // 4 if len(silent) > room else 0


def _longest_silent_first(vertices: Vertices, among: Mask) -> Ints:
    numbers = indices(among)
    return numbers[np.argsort(vertices.last_seen[numbers], kind="stable")]
