"""Lists the first-seen pairs that are most unusual."""

from collections import Counter

import numpy as np

from edgetide.core.graph.arrays import Ints
from edgetide.monitor.detection.measure import several
from edgetide.monitor.questions.digest.novelty import Novelty
from edgetide.monitor.questions.digest.records import Found, Item, Words
from edgetide.monitor.questions.digest.survey import Survey

MOST_OF_A_VERTEX = 2  # items, so that one scan cannot fill the list


def new_pairs(survey: Survey, novelty: Novelty, told: Ints, words: Words, most: int) -> Found:
    """Return the most unusual new pairs, except those in `told`, which other items cover.

    Two vertices that are new on several types are listed once, with the most unusual type.
    """
    is_open = ~np.isin(novelty.pair, told)
    seen = {frozenset(ends) for ends in zip(survey.pairs.src[told], survey.pairs.dst[told], strict=True)}
    listed, items = Counter[int](), list[Item]()
    for place in np.flatnonzero(is_open)[np.argsort(-novelty.score[is_open], kind="stable")]:
        if len(items) == most:
            break
        ends = frozenset((novelty.src[place], novelty.dst[place]))
        if ends not in seen and all(listed[end] < MOST_OF_A_VERTEX for end in ends):
            seen.add(ends)
            listed.update(ends)
            items.append(_item(survey, novelty, place, words))
    return Found(items, int(is_open.sum()) // (1 if words.settings.directed else 2) - len(items))


def _item(survey: Survey, novelty: Novelty, place: int, words: Words) -> Item:
    pairs, past, pair, is_directed = survey.pairs, survey.past, novelty.pair[place], words.settings.directed
    vertices, type_ = [survey.id(pairs.src[pair]), survey.id(pairs.dst[pair])], survey.type_of(pair)
    one, other = map(words.name, vertices)
    amounts = words.amounts(pairs.events[pair], pairs.weight[pair])
    if pairs.windows[pair] > 1:
        amounts += f" in {pairs.windows[pair]:,} windows"
    met = f"{one} contacted {other}" if is_directed else f"{one} and {other} met"
    sentences = [
        f"{met}{words.on(type_)} for the first time: {amounts}, {words.span(pairs.first[pair], pairs.last[pair])}."
    ]
    src, dst = novelty.src[place], novelty.dst[place]
    sender, receiver = words.name(survey.id(src)), words.name(survey.id(dst))
    if not past.rows[src]:
        sentences.append(f"{sender} is new.")
    elif type_ and not past.sent_of(np.array([src]), np.array([pairs.type[pair]]))[0]:
        sentences.append(f"{sender} had not used that {words.settings.type_noun} before.")
    if not past.rows[dst]:
        sentences.append(f"{receiver} is new.")
    else:
        partners = several(int(past.senders[dst]), "sender" if is_directed else "partner")
        sentences.append(f"{receiver} had {partners} before.")
    first, last = words.label(pairs.first[pair]), words.label(pairs.last[pair])
    return Item(kind="new_pair", vertices=vertices, summary=" ".join(sentences), first=first, last=last, type=type_)
