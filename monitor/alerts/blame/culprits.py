"""Tells the nodes that caused an anomaly from those that only felt it: their partners, and the callers upstream."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from edgetide.core.graph.edges import Edges, ends, touching
from edgetide.monitor.alerts.blame.causes import Cause
from edgetide.monitor.alerts.blame.chains import at_their_roots

MAX_CULPRITS = 20  # as many as a person will read


@dataclass
class Blame:
    culprits: dict[int, Cause] = field(default_factory=dict)  # by node
    bystanders: set[int] = field(default_factory=set)  # nodes whose departure the culprits account for


def find_culprits(causes: list[Cause], suspects: Collection[int], slowed_pairs: Edges | None) -> Blame:
    """Blame nodes in order of strength, passing over those that the nodes blamed before them account for.

    `suspects` were blamed in earlier windows. `slowed_pairs`, of a directed network, are those whose events have grown.
    """
    blame = Blame()
    for cause in _hubs_first(causes if slowed_pairs is None else at_their_roots(causes, slowed_pairs)):
        blamed, own = {*blame.culprits, *suspects}, set(cause.subjects)
        if len(own) == 2:
            known = own & (blamed if cause.observed < cause.expected else set(blame.culprits))
            named = known or own
        else:
            named = set() if own - set(suspects) and is_explained(cause, blamed - own) else own
        blame.bystanders |= own - named
        if len(blame.culprits) < MAX_CULPRITS:
            blame.culprits |= {node: cause for node in cause.subjects if node in named and node not in blame.culprits}
    plainest = {node: _plainest(node, cause, causes) for node, cause in blame.culprits.items()}
    blame.culprits = dict(sorted(plainest.items(), key=lambda item: -item[1].strength))
    return blame


def is_explained(cause: Cause, blamed: Collection[int]) -> bool:
    """Return whether edges at the blamed nodes make up half of a node's or the network's departure."""
    if not blamed:
        return False
    edges, weights = cause.reading.counted()
    if weights is None and cause.observed < cause.expected:
        return False
    one, other = ends(edges)
    theirs = np.isin(one, list(blamed)) | np.isin(other, list(blamed))
    if cause.subjects:
        theirs &= touching(edges, cause.subjects[0])
    share = theirs.sum() if weights is None else weights[theirs].sum()
    return bool(share > 0 and share >= abs(cause.observed - cause.expected) / 2)


def _hubs_first(causes: list[Cause]) -> list[Cause]:
    """Order causes for blame. Flooded pairs that share a node are that node's doing, and silent pairs come last."""
    flooded = (cause for cause in reversed(causes) if len(cause.subjects) == 2 and cause.observed > cause.expected)
    pairs, hubs = list({cause.subjects: cause for cause in flooded}.values()), []
    alone = {cause.subjects[0]: cause for cause in reversed(causes) if len(cause.subjects) == 1}
    while shared := Counter(node for cause in pairs for node in cause.subjects).most_common(1):
        hub, count = shared[0]
        if count < 2:
            break
        strongest = max((cause for cause in pairs if hub in cause.subjects), key=lambda cause: cause.strength)
        own = alone.get(hub)
        hubs.append(own if own and own.strength >= strongest.strength else replace(strongest, subjects=(hub,)))
        pairs = [cause for cause in pairs if hub not in cause.subjects]
    return [*hubs, *sorted(causes, key=lambda cause: len(cause.subjects) == 2 and cause.observed < cause.expected)]


def _plainest(node: int, cause: Cause, causes: list[Cause]) -> Cause:
    """Tell of a node's plain count where that is decisive too, as `formed 41 edges` says more than where they went."""
    plain = (c for c in causes if c.subjects == (node,) and c.decisive and c.symptom.test in ("formed", "lost"))
    better = None if cause.symptom.channel == "volume" and cause.observed > cause.expected else next(plain, None)
    return replace(better, strength=max(cause.strength, better.strength)) if better else cause
