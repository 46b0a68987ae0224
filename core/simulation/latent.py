"""The paper's AR(1) random dot product graph and degree-corrected block model, with its anomalies (section 6, S.5).

Every pair is drawn, so these suit a few thousand vertices at most. An absent edge forms with chance alpha and a present
one dissolves with chance beta. That is the paper's process when alpha + beta <= 1, and is still a valid chain when a
setting breaks that bound. A chance above 1 is taken as 1.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.edges import Edges, pack
from edgetide.core.paper.communities import unit_rows
from edgetide.core.simulation import Frame, Truth

BOTH = ("formation", "dissolution")


@dataclass(frozen=True)
class Positions:
    """Latent positions, L_Y and L_Z, with the sparsity factor rho."""

    formation: Floats
    dissolution: Floats
    sparsity: float

    def chances(self, one: Ints, other: Ints) -> tuple[Floats, Floats]:
        form, dissolve = (self.sparsity * (rows @ rows.T)[one, other] for rows in (self.formation, self.dissolution))
        return np.clip(form, 0, 1), np.clip(dissolve, 0, 1)


def evolve(start: Positions, steps: Iterable[Positions], rng: np.random.Generator) -> Iterator[Edges]:
    """A snapshot from the stationary law of `start`, then one after each step."""
    one, other = np.triu_indices(len(start.formation), 1)
    keys, current, (form, dissolve) = pack(one, other), start, start.chances(one, other)
    present = rng.random(len(keys)) * (form + dissolve) < form
    yield keys[present]
    for positions in steps:
        if positions is not current:
            current, (form, dissolve) = positions, positions.chances(one, other)
        draw = rng.random(len(keys))
        present = np.where(present, draw >= dissolve, draw < form)
        yield keys[present]


class DotProduct:
    """Settings 1 and 2."""

    ANOMALIES = ("vertex", "network", "formation", "dissolution")

    def __init__(self, vertices: int, rng: np.random.Generator, sparsity: float = 0.4, affected: int = 10) -> None:
        self.normal = Positions(rng.uniform(0.25, 0.3, (vertices, 3)), rng.uniform(0.2, 0.3, (vertices, 3)), sparsity)
        order = rng.permutation(vertices)
        self.affected, self._half = np.sort(order[:affected]), np.isin(np.arange(vertices), order[::2])[:, None]

    def anomaly(self, kind: str) -> tuple[Positions, Truth]:
        normal = self.normal
        if kind == "vertex":
            factor = 1 + np.isin(np.arange(len(self._half)), self.affected)[:, None]
            doubled = replace(normal, formation=normal.formation * factor, dissolution=normal.dissolution * factor)
            return doubled, Truth(kind, BOTH, tuple(self.affected.tolist()))
        channels = BOTH if kind == "network" else (kind,)
        formation = normal.formation + np.where(self._half, 0.2, -0.18) * ("formation" in channels)
        dissolution = normal.dissolution + np.where(self._half, -0.18, 0.2) * ("dissolution" in channels)
        return Positions(formation, dissolution, normal.sparsity), Truth(kind, channels)


class Blocks:
    """Setting 3 by default; `reassignment` is the anomaly of S.5.2."""

    ANOMALIES = ("shift", "split", "merge", "reassignment")

    def __init__(
        self,
        vertices: int,
        groups: int,
        rng: np.random.Generator,
        degrees: tuple[float, float] = (0.22, 0.6),
        overlap: float = 0.16,
        sparsity: float = 1.0,
        affected: int = 10,
    ) -> None:
        self.labels = np.arange(vertices) * groups // vertices
        self.affected = rng.permutation(vertices)[:affected]
        self.movers = self.affected[: affected // 2]
        self._degrees, self._sparsity = rng.uniform(*degrees, (vertices, 1)), sparsity
        self._raw = np.eye(groups) * (1 - overlap) + overlap
        self._directions = unit_rows(self._raw)
        self.normal = self._shared(self._degrees * self._directions[self.labels])

    def anomaly(self, kind: str) -> tuple[Positions, Truth]:
        count, rows = len(self._raw), self._directions[self.labels]
        if kind == "reassignment":
            rows[self.movers] = self._directions[(self.labels[self.movers] + 1) % count]
            hit = np.isin(np.arange(len(rows)), self.affected)[:, None]
            formation, dissolution = (np.where(hit, degree, self._degrees) * rows for degree in (2.19, 0.4))
            return Positions(formation, dissolution, self._sparsity), Truth(kind, BOTH, tuple(self.affected.tolist()))
        if kind == "split":
            for axis, half in enumerate(np.array_split(np.flatnonzero(self.labels == 0), 2), 1):
                rows[half] = unit_rows(np.where(np.arange(count) == axis, 10, 0.05))
        if kind == "merge":
            rows[self.labels < 3] = unit_rows(0.4 * rows[self.labels < 3] + 0.6 * self._raw[:3].sum(axis=0))
        return self._shared(self._degrees * rows + (kind == "shift") * 0.22 / np.sqrt(count)), Truth(kind, BOTH)

    def _shared(self, positions: Floats) -> Positions:
        return Positions(positions, positions, self._sparsity)


def frames(
    model: DotProduct | Blocks, count: int, plan: Mapping[int, str], rng: np.random.Generator
) -> Iterator[Frame]:
    """`count` snapshots; `plan` names the anomaly of the transition into a snapshot."""
    anomalies = {kind: model.anomaly(kind) for kind in set(plan.values())}
    steps = (anomalies[plan[t]][0] if t in plan else model.normal for t in range(1, count))
    for t, edges in enumerate(evolve(model.normal, steps, rng)):
        yield Frame(edges, np.ones(len(edges), np.int64), anomalies[plan[t]][1] if t and t in plan else None)
