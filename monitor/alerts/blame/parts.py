"""Finds the part of the network that changed as one: a subnet, a family of names, or a community.

That is what a sensor that starts or stops looks like, and a service whose instances all die. Volumes are compared as
square roots, with those of the baseline and against the rest of the network, so that the time of day cancels.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgetide.core.graph.arrays import Ints, Mask, largest, padded, ratio
from edgetide.core.graph.edges import degrees, renumbered_nodes, touching_any
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.alerts.blame.culprits import MAX_CULPRITS, is_explained
from edgetide.monitor.alerts.blame.groupings import as_range, groupings
from edgetide.monitor.evidence.reading import Check, Reading, Symptom
from edgetide.monitor.normal.baseline import Layer
from edgetide.monitor.normal.observation import Observation
from edgetide.monitor.normal.partition import Partition
from edgetide.monitor.stream.vertices import Directory

MEMBER = Symptom(Check("part"), "part", "volume", "{figure}", ())
LEAST_MEMBERS = 3  # vertices
CHANGE = 1.25  # of a root; a part's volume has fallen by a third, or risen by a half
MOST = 0.7  # of its members, which must each have made half of that change
DEVIATIONS = 4.0  # of the part's share in the baseline, so that a part whose share comes and goes is not named
TRIED = 8  # groups of each grouping


@dataclass(frozen=True)
class Part:
    name: str  # a CIDR range, a pattern of ids, or "Group" and a community's name
    nodes: Ints
    vertices: int  # that changed
    observed: float  # its volume
    expected: float
    share: float  # of all roots, in the window in which it was found
    usual_share: float

    @property
    def has_fallen(self) -> bool:
        return self.share < self.usual_share

    def is_still_off(self, window: Observation) -> bool:
        """Return whether its share is nearer to the changed one than to the usual one."""
        roots = np.sqrt(window.node_volume)
        share = float(ratio(roots[self.nodes].sum(), roots.sum()))
        return abs(share - self.share) < abs(share - self.usual_share)

    def among(self, nodes: Mask) -> "Part":
        return replace(self, nodes=renumbered_nodes(self.nodes, nodes))


class _Candidate(NamedTuple):
    gain: float  # how much of the window's change it accounts for
    name: str
    nodes: Ints
    outside: float  # the roots of the other nodes, against their usual ones


class PartFinder:
    """Looks for the part that the `lead` cause of a window belongs to, or follows from."""

    def __init__(self, lead: Cause, window: Observation, baseline: list[Layer]) -> None:
        self._lead, self._window = lead, window
        layers = [layer for layer in baseline if lead.since is None or layer.index < lead.since]
        self._past = np.sqrt([padded(layer.volume, window.size) for layer in layers]).reshape(-1, window.size)
        self._usual = self._past.sum(axis=0, dtype=float) / max(len(layers), 1)
        own = np.isin(np.arange(window.size), () if lead.is_loss else lead.subjects)  # one scan does not wake a subnet
        others = ~touching_any(window.edges, own)
        self._roots = np.sqrt(degrees(window.edges[others], window.size, window.volume[others]))

    def find(self, directory: Directory, partition: Partition) -> Part | None:
        if self._lead.symptom.community or not self._usual.any():
            return None
        roles, labels = self._window.roles, partition.of(self._window.size)
        by_id = [(groups.repeat(roles), names) for groups, names in groupings(directory.ids)]
        by_community = labels, [f"Group {name}" for name in partition.names]
        candidates = [each for grouping in (*by_id, by_community) for each in self._candidates(*grouping)]
        parts = map(self._confirmed, sorted(candidates, key=lambda candidate: -candidate.gain))
        return next((part for part in parts if part and self._accounts_for_lead(part)), None)

    def members(self, part: Part) -> dict[int, Cause]:
        """Return a cause for each of the members that changed most. They share the strength of the lead."""
        change = (self._roots - self._usual)[part.nodes] * (-1 if part.has_fallen else 1)
        top = largest(change, MAX_CULPRITS)
        nodes = part.nodes[top[change[top] > 0]]
        reading = Reading(
            symptom=MEMBER,
            trials=0,
            surprise=np.zeros(len(nodes)),
            observed=self._window.node_volume[nodes],
            expected=(self._past[:, nodes] ** 2).mean(axis=0),
            subjects=nodes[:, None],
        )
        return {
            node: Cause(reading, row, (node,), self._lead.strength, decisive=True)
            for row, node in enumerate(nodes.tolist())
        }

    def _candidates(self, groups: Ints, names: list[str]) -> Iterator[_Candidate]:
        """Yield the groups that moved most against the rest, and further than the rest did."""
        grouped = (groups >= 0) & (groups < len(names))
        now, usual = (np.bincount(groups[grouped], each[grouped], len(names)) for each in (self._roots, self._usual))
        rest = self._usual.sum() - usual
        outside = ratio(self._roots.sum() - now, rest)
        gain = ratio((now - outside * usual) ** 2, now + outside * usual)
        is_mover = (now - usual) * (now - outside * usual) > 0
        gain *= is_mover & (rest > 0.01 * usual) & (np.bincount(groups[grouped], minlength=len(names)) >= LEAST_MEMBERS)
        for group in largest(gain, TRIED).tolist():
            if gain[group] > 0 and outside[group] > 0:
                nodes = np.flatnonzero((groups == group) & (self._roots + self._usual > 0))
                yield _Candidate(float(gain[group]), as_range(names[group]), nodes, float(outside[group]))

    def _confirmed(self, candidate: _Candidate) -> Part | None:
        """Return the part if it changed much, unusually and as a whole."""
        nodes = candidate.nodes
        now, usual = self._roots[nodes], self._usual[nodes] * candidate.outside
        counted = (now > 0) | ((self._past[:, nodes] > 0).mean(axis=0) > 0.5)
        low, high = (now, usual) if now.sum() < usual.sum() else (usual, now)
        moved = counted & (high > CHANGE**0.5 * low)
        vertices = len(np.unique(nodes[moved] // self._window.roles))
        is_whole = vertices >= LEAST_MEMBERS and moved.sum() >= MOST * counted.sum()
        share = float(now.sum() / self._roots.sum())
        shares = ratio(self._past[:, nodes].sum(axis=1), self._past.sum(axis=1))
        if not (
            is_whole and high.sum() > CHANGE * low.sum() and abs(share - shares.mean()) > DEVIATIONS * shares.std()
        ):
            return None
        return Part(
            name=candidate.name,
            nodes=nodes,
            vertices=vertices,
            observed=float(self._window.node_volume[nodes].sum()),
            expected=float((self._past[:, nodes] ** 2).mean(axis=0).sum()),
            share=share,
            usual_share=float(shares.mean()),
        )

    def _accounts_for_lead(self, part: Part) -> bool:
        lead = self._lead
        if not lead.is_loss and lead.observed < lead.expected:
            return False  # no part makes fewer edges dissolve
        is_its_own = not lead.subjects or np.isin(lead.subjects, part.nodes).any()
        return lead.is_loss == part.has_fallen and bool(is_its_own or is_explained(lead, part.nodes.tolist()))
