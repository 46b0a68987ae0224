"""Finds the pairs that have begun to talk at regular intervals, as a beacon does.

An archive has the first and the last time of a pair in each window. The gap from one window's last event to the next
window's first is a true gap between two events, whether the beat is shorter or longer than a window.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from edgetide.connectors.durations import spell
from edgetide.core.graph.arrays import Ints
from edgetide.monitor.questions.digest.records import Found, Item, Words
from edgetide.monitor.questions.digest.survey import Survey

LEAST_GAPS = 4
LEAST_SPAN = 1 / 12  # of the period
LEAST_SHARE = 0.6  # this share of the gaps must be near their median
TOLERANCES = (0.02, 0.12, 0.25)  # shares of the median; each is tried as the meaning of "near"
# The share of gaps that are near by chance is at most CHANCE times the tolerance. One event at a random time in each
# window reaches that share, and Poisson events stay below it.
# each window, and Poisson events have less.
CHANCE = 1.8
MARGIN = 2.5  # nats beyond the surprise that the luckiest of the candidates reaches by chance


@dataclass(frozen=True)
class Beat:
    pair: int
    seconds: float  # the median gap
    surprise: float


def periodic(survey: Survey, words: Words, most: int) -> tuple[Found, Ints]:
    """Return an item for each receiver and type, and the pairs that are in the listed items."""
    pairs, beats, by_target = survey.pairs, _beats(survey), defaultdict[tuple[int, int], list[Beat]](list)
    shared = Counter(end for each in beats for end in (pairs.src[each.pair], pairs.dst[each.pair]))
    for beat in sorted(beats, key=lambda each: -each.surprise):
        ends = pairs.dst[beat.pair], pairs.src[beat.pair]
        receiver = ends[0] if words.settings.directed else max(ends, key=shared.__getitem__)
        by_target[int(receiver), int(pairs.type[beat.pair])].append(beat)

    def notability(target: tuple[int, int]) -> float:
        """One more client of a service that many use, such as a time server, is of little note."""
        return by_target[target][0].surprise / (1 + int(survey.past.senders[target[0]]))

    ranked = sorted(by_target, key=notability, reverse=True)
    items = [_item(survey, target[0], by_target[target], words) for target in ranked[:most]]
    told = np.array([beat.pair for target in ranked[:most] for beat in by_target[target]], np.int64)
    return Found(items, len(ranked) - len(items)), told


def _beats(survey: Survey) -> list[Beat]:
    pairs, rows = survey.pairs, survey.rows
    span = pairs.last - pairs.first
    is_candidate = (pairs.windows > LEAST_GAPS) & (span >= LEAST_SPAN * (survey.end - survey.start))
    if not len(candidates := np.flatnonzero(is_candidate)):
        return []
    later = np.flatnonzero(is_candidate[rows.pair[1:]] & (np.diff(rows.pair) == 0)) + 1
    gaps, counts = rows.first[later] - rows.last[later - 1], pairs.windows[candidates] - 1
    owner, starts = np.arange(len(counts)).repeat(counts), np.cumsum(counts) - counts
    median = np.maximum(gaps[np.lexsort((gaps, owner))][starts + counts // 2], survey.tick)
    departure, surprise = np.abs(gaps / median[owner] - 1), np.zeros(len(counts))
    for tolerance in TOLERANCES:
        share = (np.bincount(owner, departure <= tolerance) - 1) / (counts - 1)  # the median itself proves nothing
        chance = np.minimum(CHANCE * (tolerance + survey.tick / median / 2), 1)  # a coarse clock makes gaps alike
        evidence = (counts - 1) * (rel_entr(share, chance) + rel_entr(1 - share, 1 - chance))
        surprise = np.maximum(surprise, np.where((share >= LEAST_SHARE) & (share > chance), evidence, 0))
    is_kept_up = pairs.events[candidates] >= LEAST_SHARE * span[candidates] / median
    found = np.flatnonzero(is_kept_up & (surprise > math.log(len(candidates)) + MARGIN))
    return [Beat(int(candidates[each]), float(median[each]), float(surprise[each])) for each in found]


def _item(survey: Survey, receiver: int, beats: list[Beat], words: Words) -> Item:
    pairs, own = survey.pairs, [each.pair for each in beats]
    senders = [survey.id(each) for each in pairs.src[own] + pairs.dst[own] - receiver]
    first, last, type_ = pairs.first[own].min(), pairs.last[own].max(), survey.type_of(own[0])
    who = words.name(senders[0]) + f" and {len(own) - 1:,} more" * (len(own) > 1)
    gaps = sorted(each.seconds for each in beats)
    every = " to ".join(dict.fromkeys(f"{gap:.2g} seconds" if gap < 1 else spell(gap) for gap in (gaps[0], gaps[-1])))
    summary = (
        f"{who} {'contacted' if words.settings.directed else 'met'} {words.name(survey.id(receiver))}{words.on(type_)} "
        f"about every {every}: {words.amounts(pairs.events[own].sum(), pairs.weight[own].sum())}, "
        f"{words.span(first, last)}. That had {'not' if pairs.is_new[own].all() else 'seldom'} happened before."
    )
    return Item(
        kind="periodic",
        vertices=[*senders, survey.id(receiver)],
        summary=summary,
        first=words.label(first),
        last=words.label(last),
        type=type_,
    )
