"""Ranks the vertices of any window by how near each comes to paging. Only the metrics use this ranking."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, Strings, indices, largest
from edgetide.core.graph.edges import ends
from edgetide.core.graph.transition import Channel
from edgetide.monitor.detection.detector import Examination
from edgetide.monitor.detection.embedding.layout import EMBEDDED
from edgetide.monitor.detection.embedding.paper_tests import PaperTests
from edgetide.monitor.detection.family import Family


@dataclass(frozen=True)
class VertexScore:
    vertex: str
    channel: Channel
    strength: float  # as that of a finding, so that 1 is enough to page


Ranking = Callable[[int], list[VertexScore]]  # gives so many vertices, the most unusual first


def ranking_of(examined: Examination, ids: Strings, is_paper: bool) -> Ranking | None:
    """Return a window's ranking, which does no work until it is called, and keeps few of the window's arrays."""
    if is_paper:
        return partial(_by_paper_tests, examined.tests) if examined.tests else None
    if (scored := examined.scored) is None:
        return None
    batch, roles, height = scored.batch, examined.window.roles, examined.bar.height
    crowds = (each for each in examined.verdict.findings if each.is_lifted and each.is_decisive)
    leaders = {each.subject.nodes[0] // roles: each.strength for each in crowds}
    series = _Series(batch.families, batch.sizes, batch.keys, scored.scores)
    return partial(_by_series, series, height, leaders, ids, roles)


@dataclass(frozen=True)
class _Series:
    families: list[Family]
    sizes: Ints  # of the families
    keys: Ints
    scores: Floats


def _by_series(
    series: _Series, height: float, leaders: dict[int, float], ids: Strings, roles: int, count: int
) -> list[VertexScore]:
    """Rank each vertex by its strongest series, or by a crowd that pages if the vertex is its first member.

    A pair counts for the end that is more unusual by itself, so that a culprit's partners do not crowd out all others.
    """
    family = np.repeat(np.arange(len(series.families)), series.sizes)
    scopes = np.array([each.scope for each in series.families])
    is_node, is_pair = (scopes == "node")[family], (scopes == "pair")[family]
    kept = indices(is_node | is_pair & (series.scores > 0))
    one, other = (end // roles for end in ends(series.keys[kept]))
    strengths, is_own, best = series.scores[kept] / height, is_node[kept], np.full(len(ids), -1.0)
    np.maximum.at(best, one[is_own], strengths[is_own].astype(float))
    owners = np.where(best[other] > best[one], other, one)
    np.maximum.at(best, owners[~is_own], strengths[~is_own].astype(float))
    for vertex, strength in leaders.items():
        best[vertex] = max(best[vertex], strength)
    found, top = [], largest(best, count)
    near = indices(best[owners] >= best[top].min(initial=np.inf))
    for vertex in top.tolist():
        if len(own := near[owners[near] == vertex]):
            measure = series.families[family[kept[own[strengths[own].argmax()]]]].measure
            found.append(VertexScore(str(ids[vertex]), measure.channel, float(best[vertex])))
    return found


def _by_paper_tests(tests: PaperTests, count: int) -> list[VertexScore]:
    """A vertex has the strength 1 when the paper's vertex test just flags it."""
    found = []
    for channel in EMBEDDED:
        ranked = tests.study.vertices[channel]
        rows = largest(ranked.statistic[0], count)
        for row, p_value in zip(rows.tolist(), ranked.p_value_of(ranked.statistic[0, rows]).tolist(), strict=True):
            found.append(VertexScore(tests.id_of(row), channel, abs(math.log(p_value, tests.level))))
    strongest: dict[str, VertexScore] = {}
    for each in sorted(found, key=lambda each: -each.strength):
        strongest.setdefault(each.vertex, each)
    return list(strongest.values())[:count]
