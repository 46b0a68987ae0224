"""Decides whether the order of a row's two ends means something."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.events.id_advice import are_addresses
from edgetide.core.graph.arrays import Ints, Strings
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.offline.pair_sample import Meetings
from edgetide.monitor.offline.survey import Survey

TRAFFIC = "This looks like network traffic, where it matters who called whom."
SERVICE = r"(?i)service|svc|server|gateway|frontend|backend|\b(api|db)\b"
HOST = r"(?i)^[^@]*[a-z][^@]*[-.:/][^@]*$"  # a name of several parts, other than an e-mail address
TRAFFIC_UNITS = ("bytes", "packets", "ms", "us", "ns", "msec", "usec", "millis", "micros", "nanos")
NEARLY_ALL = 0.98
LEAST_BURSTS = 4  # a pair needs this many bursts of events before its direction counts as evidence
# A network is directed if the mean chi-square of its pairs' two directions exceeds this. With random directions, that
# mean is 1.
LOPSIDED = 2


def choose_direction(survey: Survey, is_traffic: bool, unit: str | None, has_amounts: bool) -> Choice:
    """`is_traffic` is what the log format says. `has_amounts` says whether the rows have a weight or a count."""
    if is_traffic or are_addresses(survey.ids) or unit in TRAFFIC_UNITS:
        return Choice(True, TRAFFIC)
    if len(meetings := survey.meetings) < 5 * LEAST_BURSTS:
        return Choice(False, "There are too few events to tell whether the order of the two ends matters.")
    if _are_like(survey.ids, SERVICE):
        return Choice(True, "The ids name services, where it matters who called whom.")
    if _share_in_one_role(meetings) > 0.5:
        return Choice(True, "The senders and the receivers are mostly different vertices.")
    onsets = meetings.onsets(pause=3 * survey.resolution)  # the rows of one long contact count once
    is_roll_call = survey.is_summed and not has_amounts and len(onsets) < len(meetings) * 2 / 3
    if is_roll_call and not _are_like(survey.ids, HOST) and not _has_both_ways_at_once(meetings):
        return Choice(False, "The rows only list the pairs that are together at each tick, as contacts do.")
    src, dst = meetings.src[onsets], meetings.dst[onsets]
    _, pairs = np.unique(np.minimum(src, dst) << 32 | np.maximum(src, dst), return_inverse=True)
    bursts, upward = np.bincount(pairs), np.bincount(pairs, src < dst)
    if np.mean((upward == 0) | (upward == bursts)) >= NEARLY_ALL:
        return _of_one_way_pairs(survey, has_amounts)
    telling = bursts >= LEAST_BURSTS
    chi_squares = (2 * upward - bursts)[telling] ** 2 / bursts[telling]
    if chi_squares.sum() > LOPSIDED * len(chi_squares) + 3 * np.sqrt(2 * len(chi_squares)):
        return Choice(True, "Pairs have more events one way than the other, beyond what chance would give.")
    if has_amounts and survey.is_summed and _has_both_ways_at_once(meetings):
        return Choice(True, "The rows are sums, and each direction of a pair has its own.")
    return Choice(False, "Pairs are written either way round about equally often, as contacts are.")


def _of_one_way_pairs(survey: Survey, has_amounts: bool) -> Choice:
    """Decide for a network in which each pair is always written the same way round.

    That is true of calls, but also of a list of contacts that sorts the two ids in each row.
    """
    meetings, ids = survey.meetings, survey.ids
    src, dst = meetings.src[meetings.is_new_pair], meetings.dst[meetings.is_new_pair]
    if _are_sorted(ids, src, dst):
        return Choice(False, "The two ids of a row are merely in sorted order, as in a list of contacts.")
    if has_amounts or _are_like(ids, HOST) or _has_cycle(src, dst, len(ids)):
        return Choice(True, "Each pair is written one way round, and that is not the sorted order of its ids.")
    return Choice(False, "The two ids of a row follow one fixed order, as in a list of contacts.")


def _are_like(ids: Strings, pattern: str) -> bool:
    return bool(3 * pc.match_substring_regex(ids, pattern).true_count > len(ids))


def _share_in_one_role(meetings: Meetings) -> float:
    """Return the share of edge ends at vertices that only send or only receive, beyond what chance would give.

    In a list that writes each pair in some fixed order of the vertices, a vertex with d partners comes before all of
    them, or after all of them, with probability 2 / (d + 1). That is the chance level.
    """
    src, dst = meetings.src[meetings.is_new_pair], meetings.dst[meetings.is_new_pair]
    sent, received = (np.bincount(end, minlength=max(src.max(), dst.max()) + 1) for end in (src, dst))
    degrees = sent + received
    seen, by_chance = degrees[(sent == 0) | (received == 0)].sum(), (2 * degrees / (degrees + 1)).sum()
    return float((seen - by_chance) / max(1, degrees.sum() - by_chance))


def _are_sorted(ids: Strings, src: Ints, dst: Ints) -> bool:
    """Return whether nearly all pairs rise or nearly all fall, as text or as numbers, which sort by length first."""
    table = pa.table({"length": pc.binary_length(ids), "id": ids})
    for keys in (["id"], ["length", "id"]):
        ranks = np.argsort(pc.sort_indices(table, [(key, "ascending") for key in keys]).to_numpy())
        if not 1 - NEARLY_ALL < np.mean(ranks[src] < ranks[dst]) < NEARLY_ALL:
            return True
    return False


def _has_cycle(src: Ints, dst: Ints, vertices: int) -> bool:
    """Return whether no order of the vertices puts every source before its destination."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    graph = coo_array((np.ones(len(src)), (src, dst)), shape=(vertices, vertices))
    return bool(csgraph.connected_components(graph, connection="strong")[0] < vertices)


def _has_both_ways_at_once(meetings: Meetings) -> bool:
    rows = np.stack([np.minimum(meetings.src, meetings.dst), np.maximum(meetings.src, meetings.dst), meetings.tick])
    return bool(np.mean(np.diff(rows[:, np.lexsort(rows)]).any(axis=0)) < NEARLY_ALL)
