"""From an anomalous verdict to its causes: the channels that changed, and the nodes that did it, not their partners."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgetide.core.edges import ends, touching
from edgetide.core.transition import CHANNELS, Channel
from edgetide.monitor.alerts.verdict import Calibrated, Verdict
from edgetide.monitor.evidence.base import Observation, Reading

MAX_CULPRITS = 20
ACCOMPLICE = -math.log(0.04)  # a subject is named this readily in a check that fired anyway,
SUPPORTING = -math.log(0.0005)  # and this readily in any other
SECOND_CHANNEL = -math.log(0.001)  # for the culprits taken together


@dataclass(frozen=True)
class Cause:
    """One subject of one check."""

    reading: Reading
    row: int
    subjects: tuple[int, ...]
    channel: Channel
    strength: float  # on the scale of the budget
    decisive: bool  # enough to page for by itself

    @property
    def observed(self) -> float:
        return float(self.reading.observed[self.row])

    @property
    def expected(self) -> float:
        return float(self.reading.expected[self.row])

    @property
    def surprise(self) -> float:
        return float(self.reading.surprise[self.row])

    @property
    def names_nodes(self) -> bool:
        return bool(self.subjects) and self.reading.check.kind is None


@dataclass(frozen=True)
class Attribution:
    culprits: dict[int, Cause]  # by node, strongest first
    broad: list[Cause]  # changes of communities or the whole network that the culprits do not account for
    channels: list[Channel]

    def on_its_own(self) -> "Attribution":
        """With only the channels of its own causes, for a part of a window's attribution."""
        own = {cause.channel for cause in (*self.culprits.values(), *self.broad)}
        return replace(self, channels=[channel for channel in CHANNELS if channel in own])


def attribute(verdict: Verdict, window: Observation, suspects: Collection[int]) -> Attribution:
    """`suspects` are the culprits of open incidents: what their edges account for is no new cause."""
    direct = [result for result in verdict.results if not result.reading.check.last_resort]
    results = direct if any(result.strength > verdict.threshold for result in direct) else verdict.results
    causes = [cause for result in results for cause in _causes(result, verdict, window)]
    causes.sort(key=lambda cause: (-cause.strength, -cause.surprise))
    culprits: dict[int, Cause] = {}
    for cause in _hubs_first([cause for cause in causes if cause.names_nodes]):
        blamed = {*culprits, *suspects}
        if len(culprits) < MAX_CULPRITS and not _explained(cause, blamed - set(cause.subjects)):
            culprits |= {node: cause for node in cause.subjects if node not in culprits}
    culprits = {node: _plainest(node, cause, causes) for node, cause in culprits.items()}
    culprits = dict(sorted(culprits.items(), key=lambda item: -item[1].strength))
    broad = [cause for cause in causes if not cause.names_nodes and not _explained(cause, {*culprits, *suspects})]
    culprits = _beyond_mixing(culprits, broad)
    if not culprits and not broad:
        broad = [replace(causes[0], decisive=False)]  # an echo of the suspects' edges
    return Attribution(culprits, broad, _channels(culprits, broad, causes, verdict))


def _causes(result: Calibrated, verdict: Verdict, window: Observation) -> Iterator[Cause]:
    reading, weighed = result.reading, result.weighed
    bar = ACCOMPLICE if result.strength > verdict.threshold else SUPPORTING
    for row in np.flatnonzero((result.surprise > bar) | (weighed > verdict.threshold)).tolist():
        subjects = tuple(reading.subjects[row].tolist())
        channel = reading.check.channel or _busier_channel(subjects if reading.check.kind is None else (), window)
        yield Cause(reading, row, subjects, channel, float(weighed[row]), bool(weighed[row] > verdict.threshold))


def _busier_channel(nodes: tuple[int, ...], window: Observation) -> Channel:
    if nodes:
        return "formation" if window.formed[nodes[0]] >= window.lost[nodes[0]] else "dissolution"
    tests = window.embedded.network if window.embedded else {}
    lead = tests["formation"].p_value[0] <= tests["dissolution"].p_value[0] if tests else True
    return "formation" if lead else "dissolution"


def _hubs_first(causes: list[Cause]) -> list[Cause]:
    """Flooded pairs that share a node are that node's doing. A lone pair's two ends cannot be told apart."""
    pairs = [cause for cause in causes if len(cause.subjects) == 2]
    shared = Counter(node for cause in pairs for node in cause.subjects)
    alone = {cause.subjects[0]: cause for cause in reversed(causes) if len(cause.subjects) == 1}
    hubs = [node for node, count in shared.most_common() if count > 1]
    first = [
        alone.get(hub) or replace(next(cause for cause in pairs if hub in cause.subjects), subjects=(hub,))
        for hub in hubs[:MAX_CULPRITS]
        if sum(hub in cause.subjects and not set(cause.subjects) & set(hubs[: hubs.index(hub)]) for cause in pairs) > 1
    ]
    taken = {cause.subjects[0] for cause in first}
    return first + [cause for cause in causes if len(cause.subjects) == 1 or not taken & set(cause.subjects)]


def _explained(cause: Cause, blamed: set[int]) -> bool:
    """Whether edges at nodes already blamed make up half of a subject's excess."""
    reading, excess = cause.reading, cause.observed - cause.expected
    if not blamed or excess <= 0 or not len(reading.edges) or (cause.names_nodes and len(cause.subjects) == 2):
        return False
    one, other = ends(reading.edges)
    counted = np.flatnonzero(touching(reading.edges, cause.subjects[0])) if cause.names_nodes else ...
    theirs = np.isin(one[counted], list(blamed)) | np.isin(other[counted], list(blamed))
    share = float(theirs.sum() if reading.weights is None else reading.weights[counted][theirs].sum())
    if cause.names_nodes:
        return share >= excess / 2
    return share >= excess / 2 and (reading.check.kind is None or len(blamed) <= MAX_CULPRITS // 2)


def _beyond_mixing(culprits: dict[int, Cause], broad: list[Cause]) -> dict[int, Cause]:
    """When whole communities mix, the members whose edges happen to stray most are symptoms, not causes."""
    mixing = max((cause.strength for cause in broad if cause.reading.check.kind == "merge"), default=0.0)
    return {node: c for node, c in culprits.items() if not c.reading.check.by_partner or c.strength > mixing}


def _plainest(node: int, cause: Cause, causes: list[Cause]) -> Cause:
    """Tell of a node's plain count where that is decisive too: `formed 41 edges` says more than where they went."""
    plain = (c for c in causes if c.subjects == (node,) and c.decisive and c.reading.check.name in ("formed", "lost"))
    better = next(plain, None) if cause.channel != "volume" else None
    return replace(better, strength=max(cause.strength, better.strength)) if better else cause


def _channels(culprits: dict[int, Cause], broad: list[Cause], causes: list[Cause], verdict: Verdict) -> list[Channel]:
    theirs = [
        c for c in causes if c.decisive and c.names_nodes and c.reading.check.channel and c.subjects[0] in culprits
    ]
    changed = {cause.channel for cause in (*broad, *theirs)}
    changed |= {cause.channel for cause in culprits.values() if cause.reading.check.channel}
    for reading in (result.reading for result in verdict.results if culprits):
        if reading.together and reading.check.channel and reading.together(list(culprits)) > SECOND_CHANNEL:
            changed.add(reading.check.channel)
    changed = changed or {cause.channel for cause in culprits.values() or causes[:1]}
    return [channel for channel in CHANNELS if channel in changed]
