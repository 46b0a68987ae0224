"""Sorts a vertex's partners into the usual ones, the new ones and those that have gone missing."""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Ints, Mask, indices, largest
from edgetide.core.graph.edges import ends, locate, touching, touching_any
from edgetide.monitor.network import Network
from edgetide.monitor.records import rounded

LISTED = 12  # of each kind, in the API and in a drawing
NEW = 12  # windows for which a partner is new
BY_CHANCE = 0.05  # a partner is missing once an absence this long has less than this chance


@dataclass(frozen=True)
class Partner:
    id: str
    name: str | None
    share: float  # of the remembered windows that it was a partner in
    last_window: str | None  # that it was a partner in, if that is among the recent ones
    volume: float = 0.0  # in an average window


@dataclass(frozen=True)
class Partners:
    usual: list[Partner]
    new: list[Partner]
    lost: list[Partner]
    counts: dict[str, int]  # of each kind, of which only the first few are listed
    forgets_pairs: bool  # the network has more pairs than are remembered, so that an old partner may seem new
    is_partial: bool  # some partners may not be listed, since a list is cut or pairs are forgotten


class PartnerFinder:
    """Picks out the pairs of some nodes once, so that each of them can then be looked at quickly."""

    def __init__(self, network: Network, nodes: Mask, listed: int) -> None:
        self._most = listed
        self._facts, self._calendar, known = network.facts, network.calendar, network.facts.pairs
        own = touching_any(known.keys, nodes)
        self._pairs, self._last = known.keys[own], known.last[own]
        self._shares = np.minimum(known.presence(self._pairs), 1)
        self._is_new = known.ages(self._pairs) <= min(NEW, known.now - 1)
        self._is_lost = (1 - self._shares) ** (known.now - self._last) < BY_CHANCE
        pairs, volumes = self._facts.usual_volumes()
        places, found = locate(pairs, self._pairs)
        self._volumes = np.append(volumes, 0)[np.where(found, places, -1)]

    def of(self, node: int) -> Partners:
        own = touching(self._pairs, node)
        usual, new = indices(own & ~self._is_new), indices(own & self._is_new)
        lost = usual[self._is_lost[usual]]
        return Partners(
            usual=self._listed(node, usual[largest(self._shares[usual], self._most)]),
            new=self._listed(node, new[largest(self._last[new].astype(float), self._most)]),
            lost=self._listed(node, lost[largest(self._shares[lost], self._most)]),
            counts={"usual": len(usual), "new": len(new), "lost": len(lost)},
            forgets_pairs=self._facts.forgets_pairs,
            is_partial=self._facts.forgets_pairs or max(len(usual), len(new)) > self._most,
        )

    def _listed(self, own: int, places: Ints) -> list[Partner]:
        directory, others = self._facts.directory, np.add(*ends(self._pairs[places])) - own
        return [
            Partner(
                id=directory.id(node),
                name=directory.names.get(directory.id(node)),
                share=round(float(self._shares[place]), 3),
                last_window=None if index is None else self._calendar.label(index),
                volume=rounded(self._volumes[place]),
            )
            for node, place in zip(others.tolist(), places.tolist(), strict=True)
            for index in [self._facts.window_of(int(self._last[place]))]
        ]
