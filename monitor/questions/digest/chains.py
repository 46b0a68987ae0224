"""Finds new pairs of one type that follow each other from vertex to vertex, as an intruder's logins do.

Each new pair is a hop. Two hops in a row are evidence of a chain if both are unusual, if the vertex between them seldom
makes a new pair of that type so soon, and if it made few other new pairs. A chain is listed if its evidence exceeds the
most that chance would give any of the period's new pairs.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Ints, largest
from edgetide.monitor.questions.digest.novelty import Novelty, rank_surprise
from edgetide.monitor.questions.digest.records import Found, Item, Words
from edgetide.monitor.questions.digest.survey import Survey, joined_codes
from edgetide.monitor.telling.types import listed

MOST_HOPS = 10_000  # only this many new pairs are searched, the most unusual first
MOST_ARRIVALS = 20  # only this many of the latest hops into a vertex may be continued
PAUSES = (1 / 1440, 1 / 4)  # of the period; a shorter pause is no further evidence, and a longer one ends a chain
LINK_COST = 2.5  # nats that each link costs, so that a hop that follows by chance is not added


@dataclass(frozen=True)
class Chain:
    evidence: float  # in nats
    vertices: tuple[int, ...]
    pairs: tuple[int, ...]
    time: float  # of its last hop
    oddness: float  # of its last hop


def chains(survey: Survey, novelty: Novelty, words: Words, most: int) -> tuple[Found, Ints]:
    """Return chains that share no hop with each other, and the pairs that are in the listed chains."""
    chosen, used = list[Chain](), set[int]()
    for chain in sorted(_chains(survey, novelty, words.settings.directed), key=lambda each: -each.evidence):
        if used.isdisjoint(chain.pairs):
            chosen.append(chain)
            used.update(chain.pairs)
    told = np.array([pair for chain in chosen[:most] for pair in chain.pairs], np.int64)
    return Found([_item(survey, chain, words) for chain in chosen[:most]], len(chosen[most:])), told


def _chains(survey: Survey, novelty: Novelty, is_directed: bool) -> list[Chain]:
    """Return the best chain that ends in each hop, where that has enough evidence."""
    types, times = survey.pairs.type[novelty.pair], survey.pairs.first[novelty.pair]
    _, inverse, made = np.unique(joined_codes(novelty.src, types), return_inverse=True, return_counts=True)
    rates = (survey.past.sent_of(novelty.src, types) + made[inverse]) / (survey.end - survey.since)
    # The more new pairs a vertex made, the less each one says.
    costs = LINK_COST + np.log(np.maximum(made[inverse] - (not is_directed), 1))
    best = np.full(len(survey.pairs.first), -np.inf)
    np.maximum.at(best, novelty.pair, novelty.score)
    oddness, needed = rank_surprise(best[novelty.pair]), math.log(max(len(times), 1))
    shortest, longest = (share * (survey.end - survey.start) for share in PAUSES)
    arrivals, found = defaultdict[tuple[int, int], deque[Chain]](lambda: deque(maxlen=MOST_ARRIVALS)), []
    for hop in sorted(largest(oddness, MOST_HOPS).tolist(), key=times.__getitem__):
        src, dst, pair, type_ = (int(each[hop]) for each in (novelty.src, novelty.dst, novelty.pair, types))
        time, own = float(times[hop]), float(oddness[hop])
        chain = Chain(0, (src, dst), (pair,), time, own)
        for before in arrivals[src, type_] if survey.past.rows[src] else ():  # all pairs of a new vertex are new
            if 0 < (pause := time - before.time) <= longest and dst not in before.vertices:
                soon = -math.log(-math.expm1(-rates[hop] * max(pause, shortest, survey.tick)))
                odd = min(own, before.oddness) * (2 if len(before.pairs) == 1 else 1)  # each hop is counted once
                evidence = before.evidence + soon + odd - costs[hop]
                if evidence > chain.evidence:
                    chain = Chain(evidence, (*before.vertices, dst), (*before.pairs, pair), time, own)
        arrivals[dst, type_].append(chain)
        if chain.evidence > needed:
            found.append(chain)
    return found


def _item(survey: Survey, chain: Chain, words: Words) -> Item:
    vertices, times = list(map(survey.id, chain.vertices)), survey.pairs.first[list(chain.pairs)]
    origin, *reached = map(words.name, vertices)
    type_ = survey.type_of(chain.pairs[0])
    summary = (
        f"{len(times)} first contacts{words.on(type_)} led from {origin} through {listed(reached[:-1])} to "
        f"{reached[-1]}, one after the other, {words.span(times[0], times[-1])}."
    )
    first, last = words.label(times[0]), words.label(times[-1])
    return Item(kind="chain", vertices=vertices, summary=summary, first=first, last=last, type=type_)
