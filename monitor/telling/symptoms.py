"""Reduces a fault to what people's rules can ask about: whose it is, in which measure, and how large."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from edgetide.monitor.detection.finding import NEARLY_ALL, Finding
from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.telling.types import types_behind

MOST_SYMPTOMS = 1000  # of one incident; beyond those, it also counts as a change of the whole network
HUGE = 1e300  # stands for infinity, which JSON lacks


@dataclass(frozen=True)
class Symptom:
    """One measure that is out of line. The defaults describe a fault of the whole network that has no figure."""

    vertices: tuple[str, ...] = ()  # a culprit, and the other end if the fault lies on one edge
    communities: tuple[str, ...] = ()  # if it is about those
    measure: str | None = None
    type: str | None = None
    value: float = HUGE  # the larger of the observed and the usual figure, so that a deep fall is not small
    ratio: float = HUGE  # that, over the smaller of the two


def symptoms_of(finding: Finding, window: Observation, subject: Symptom, with_types: bool) -> Iterator[Symptom]:
    """Yield a finding's symptom for each of the types behind it, and one with no type if those do not cover it."""
    low, high = sorted((finding.observed, finding.usual))
    symptom = replace(subject, measure=finding.measure.name, value=high, ratio=high / low if low > 0 else HUGE)
    covered = 0.0
    for each in types_behind(finding, window).findings if with_types else ():
        if covered <= NEARLY_ALL:
            yield replace(symptom, type=each.name)
        covered += each.share
    if covered <= NEARLY_ALL:
        yield symptom


def merged(symptoms: Iterable[Symptom]) -> list[Symptom]:
    """Keep each symptom once, in its first place and with its largest figures.

    >>> merged([Symptom(("db",), value=5, ratio=5), Symptom(("db",), value=9, ratio=3)])[0]
    Symptom(vertices=('db',), communities=(), measure=None, type=None, value=9, ratio=5)
    """
    found: dict[Symptom, Symptom] = {}
    for each in symptoms:
        known = found.get(key := replace(each, value=math.inf, ratio=math.inf), each)
        found[key] = replace(each, value=max(each.value, known.value), ratio=max(each.ratio, known.ratio))
    return list(found.values()) if len(found) <= MOST_SYMPTOMS else [*list(found.values())[:MOST_SYMPTOMS], Symptom()]
