"""Follows a chain of grown events to its root, in a directed network.

When a service turns slow, so does every call that waits for it. The slow calls are followed downstream to a vertex that
makes none. If several such vertices have the same caller, it is the caller that has turned slow.
"""

from collections import Counter
from dataclasses import replace

from edgetide.core.graph.edges import Edges, ends
from edgetide.monitor.alerts.blame.causes import Cause

Call = tuple[int, int]  # a sending and a receiving vertex


def at_their_roots(causes: list[Cause], slowed_pairs: Edges) -> list[Cause]:
    """Replace the causes that lie along each chain of `slowed_pairs` pairs by one cause, at the root of that chain."""
    one, other = ends(slowed_pairs)
    calls = set(map(_call, zip(one.tolist(), other.tolist(), strict=True)))
    found = [cause for cause in causes if not _lies_on(calls, cause)]
    remaining = [cause for cause in causes if _lies_on(calls, cause)]
    while remaining:
        chain = _connected(calls, {node // 2 for node in remaining[0].subjects})
        own = [cause for cause in remaining if _lies_on(chain, cause)]
        remaining = [cause for cause in remaining if not _lies_on(chain, cause)]
        root = _root(chain, own)
        told = next((cause for cause in own if 2 * root + 1 in cause.subjects), own[0])
        only_caller = [2 * sender for sender, _ in chain] if len(chain) == 1 else []
        subjects = (2 * root + 1, *only_caller)
        found.append(replace(told, subjects=subjects, strength=own[0].strength, decisive=own[0].decisive))
    return sorted(found, key=lambda cause: -cause.strength)


def _call(nodes: tuple[int, ...]) -> Call:
    sender, receiver = sorted(nodes, key=lambda node: node % 2)
    return sender // 2, receiver // 2


def _lies_on(calls: set[Call], cause: Cause) -> bool:
    if cause.symptom.channel != "volume" or cause.observed <= cause.expected:
        return False
    if len(cause.subjects) == 2:
        return _call(cause.subjects) in calls
    return any(call[cause.subjects[0] % 2] == cause.subjects[0] // 2 for call in calls)


def _connected(calls: set[Call], vertices: set[int]) -> set[Call]:
    """Return the calls that are linked to some vertices, directly or through other calls."""
    found: set[Call] = set()
    while more := {call for call in calls - found if vertices.intersection(call)}:
        found, vertices = found | more, {vertex for call in more for vertex in call}
    return found


def _root(chain: set[Call], causes: list[Cause]) -> int:
    """Of several ends of a chain with no caller in common, the root is the one with the most evidence against it."""
    receivers = {receiver for _, receiver in chain}
    last = receivers - {sender for sender, _ in chain} or receivers
    ((caller, count),) = Counter(sender for sender, receiver in sorted(chain) if receiver in last).most_common(1)
    if count > 1:
        return caller
    evidence = Counter(receiver for _, receiver in chain)
    evidence.update(_call(cause.subjects)[1] for cause in causes if len(cause.subjects) == 2)
    return max(sorted(last), key=lambda vertex: evidence[vertex])
