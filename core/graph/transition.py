"""Two consecutive snapshots give a transition: the edges that formed (Y) and those that dissolved (Z)."""

from dataclasses import dataclass
from typing import Literal, get_args

from edgetide.core.graph.arrays import Mask
from edgetide.core.graph.edges import Edges, renumbered, without

Channel = Literal["formation", "dissolution", "volume"]
CHANNELS: tuple[Channel, ...] = get_args(Channel)


@dataclass(frozen=True)
class Transition:
    """The edges that formed and dissolved between two snapshots, and the number of edges in the earlier one.

    >>> import numpy as np
    >>> Transition.between(np.array([1, 2]), np.array([2, 3]))
    Transition(formation=array([3]), dissolution=array([1]), edges_before=2)
    """

    formation: Edges
    dissolution: Edges
    edges_before: int

    @classmethod
    def between(cls, before: Edges, after: Edges) -> "Transition":
        return cls(without(after, before), without(before, after), len(before))

    def among(self, keep: Mask) -> "Transition":
        return Transition(renumbered(self.formation, keep), renumbered(self.dissolution, keep), self.edges_before)


def layers_by_channel(transitions: list[Transition]) -> dict[str, list[Edges]]:
    return {"formation": [t.formation for t in transitions], "dissolution": [t.dissolution for t in transitions]}
