"""Finds the times at which two groups had far more edges between them than they usually have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from edgetide.core.graph.arrays import Floats, Ints, Mask
from edgetide.core.graph.edges import distinct, ends, no_edges
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.detection.measure import plain_number, several
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.questions.digest.records import Found, Item, Words
from edgetide.monitor.questions.digest.survey import joined_codes
from edgetide.monitor.questions.groups import Counts, Grouping, rows_of
from edgetide.monitor.records import WindowRecord
from edgetide.monitor.telling.types import listed

PRESENT = 0.25  # a group is away in a window in which it has at most this share of its highest head count
LEAST_USUAL = 5  # the usual number needs this many windows in which both groups are present
LEAST_RATIO = 3  # the edges must be this many times their usual number
LEAST_IN_WINDOW, LEAST_IN_EPISODE = 3, 15  # nats of surprise, by Poisson's law
LEAST_MEMBERS = 3  # this many of each group must take part, so that one roaming vertex does not count as mixing
EPISODES_TOLD = 4


@dataclass(frozen=True)
class Meeting:
    groups: tuple[int, int]
    edges: Ints  # between the two, in each window
    usual: Floats
    surprise: Floats  # zero in the windows in which they did not mix


def mixing(
    archive: Archive,
    windows: Sequence[WindowRecord],
    start: float,
    group_of: Mapping[str, str],
    words: Words,
    most: int,
) -> Found:
    """Return an item for each two groups that mixed. The `windows` before `start` only show what is usual."""
    grouping = Grouping(group_of, words.settings)
    counts = grouping.counts(rows_of(archive, windows), windows)
    is_asked = np.array([seconds(each.window_start) >= start for each in windows])
    between = np.transpose(np.triu_indices(len(counts.names) - 1, 1)).tolist()
    meetings = list(filter(None, (_meeting(counts, one, other, is_asked) for one, other in between)))
    meetings.sort(key=lambda each: -each.surprise.sum())
    items = []
    for meeting, members in zip(meetings, _members(archive, windows, grouping, meetings), strict=True):
        names = [counts.names[each] for each in meeting.groups]
        sides = [[each for each in members if group_of[each] == name] for name in names]
        if min(map(len, sides)) >= LEAST_MEMBERS:
            items.append(_item(meeting, windows, names, sides, words))
    return Found.first(most, items)


def _meeting(counts: Counts, one: int, other: int, is_asked: Mask) -> Meeting | None:
    """Return when two groups mixed, or None if they did not.

    A window's usual number of edges between them is their median number, or their median share of that window's edges
    if that gives more.
    """
    table, heads = counts.of_pairs["edges"], counts.present[:, [one, other]]
    edges, totals = table[:, one, other] + table[:, other, one], np.array([each.edges for each in counts.windows])
    are_present = (heads > PRESENT * heads.max(axis=0)).all(axis=1) & (totals > 0)
    if are_present.sum() < LEAST_USUAL:
        return None
    usual = np.maximum(np.median(edges[are_present] / totals[are_present]) * totals, np.median(edges[are_present]))
    surprise = kl_div(edges, np.maximum(usual, 1))
    surprise *= is_asked & (edges >= LEAST_RATIO * usual) & (surprise >= LEAST_IN_WINDOW)
    for episode in _episodes(surprise):
        surprise[episode] *= surprise[episode].sum() >= LEAST_IN_EPISODE
    return Meeting((one, other), edges, usual, surprise) if surprise.any() else None


def _episodes(surprise: Floats) -> list[Ints]:
    """Return the surprising windows in runs. One calm window does not end a run."""
    places = np.flatnonzero(surprise)
    return list(np.split(places, np.flatnonzero(np.diff(places) > 2) + 1))


def _members(
    archive: Archive, windows: Sequence[WindowRecord], grouping: Grouping, meetings: list[Meeting]
) -> list[list[str]]:
    """Return for each meeting the vertices that had an edge to the other group in its windows."""
    found, size = no_edges(), len(grouping.names)
    for graph in grouping.graphs(rows_of(archive, windows), windows) if meetings else ():
        which = np.full((size, size), -1)
        for number, each in enumerate(meetings):
            which[each.groups] = which[each.groups[::-1]] = number if each.surprise[graph.place] else -1
        one, other = ends(graph.edges)
        numbers = which[graph.labels[one], graph.labels[other]]
        found = distinct(np.concatenate([found, *(joined_codes(numbers, end)[numbers >= 0] for end in (one, other))]))
    numbers, vertices = ends(found)
    return [sorted(grouping.coder.ids.take(vertices[numbers == each]).to_pylist()) for each in range(len(meetings))]


def _item(
    meeting: Meeting, windows: Sequence[WindowRecord], names: list[str], sides: list[list[str]], words: Words
) -> Item:
    episodes, peak = _episodes(meeting.surprise), int(np.argmax(meeting.edges * (meeting.surprise > 0)))
    told = sorted(sorted(episodes, key=lambda each: -meeting.surprise[each].sum())[:EPISODES_TOLD], key=min)
    times = words.spans(
        (seconds(windows[each[0]].window_start), seconds(windows[each[-1]].window_end)) for each in told
    )
    times += [f"in {several(len(episodes) - len(told), 'weaker episode')}"] * (len(episodes) > len(told))
    usual = f"about {plain_number(meeting.usual[peak])}" if meeting.usual[peak] else "none"
    members = listed(
        [
            f"{len(side):,} members of {name}" + f" (such as {words.name(side[0])})" * (not words.settings.groups)
            for side, name in zip(sides, names, strict=True)
        ]
    )
    summary = (
        f"Groups {listed(names)} mixed {listed(times)}. They had up to {meeting.edges[peak]:,} edges between them in a "
        f"window, where {usual} is usual. {members} took part."
    )
    first, last = windows[episodes[0][0]].window_start, windows[episodes[-1][-1]].window_end
    vertices = [*sides[0], *sides[1]]
    return Item(kind="mixing", vertices=vertices, summary=summary, first=first, last=last, groups=tuple(names))
