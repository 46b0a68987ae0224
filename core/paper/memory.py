"""How long the network remembers an anomaly (section 3.2).

Edges made by an anomaly dissolve afterwards, and edges lost form again, so it echoes in the other channel. The echo
shrinks by |1 - alpha - beta| each window. The paper bounds that factor over all pairs; this takes the pooled rates,
so pairs slower than the average are remembered for longer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgetide.core.graph.transition import Transition

LONGEST = 10_000  # windows; stands for a network that never forgets


@dataclass(frozen=True)
class Rates:
    """The chances that an edge forms and dissolves, pooled over all pairs.

    >>> Rates(formation=0.1, dissolution=0.4).burn_in(displacement=8)
    3
    """

    formation: float  # alpha: the chance that an absent edge forms
    dissolution: float  # beta: the chance that a present edge dissolves

    @classmethod
    def of(cls, baseline: Sequence[Transition], possible_edges: int) -> "Rates":
        present = sum(t.edges_before for t in baseline)
        formed, dissolved = sum(len(t.formation) for t in baseline), sum(len(t.dissolution) for t in baseline)
        return cls(formed / max(1, formed, possible_edges * len(baseline) - present), dissolved / max(1, present))

    def burn_in(self, displacement: float) -> int:
        """Return the number of windows until a `displacement`, in units of the noise, has shrunk to one."""
        persistence = abs(1 - self.formation - self.dissolution)
        if displacement <= 1 or persistence == 0:
            return 0
        if persistence >= 1:
            return LONGEST
        return min(LONGEST, math.ceil(math.log(displacement) / -math.log(persistence)))
