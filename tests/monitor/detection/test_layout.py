"""The statistics of the embedding, against plain versions of their formulas."""

import numpy as np
import pytest

from edgetide.core.graph.edges import degrees, ends, no_edges, pack
from edgetide.core.graph.transition import Transition
from edgetide.monitor.detection.embedding.embedder import Embedder
from edgetide.monitor.detection.embedding.layout import Layout
from edgetide.monitor.detection.measures.split import _best_cuts

SIZE, GROUP = 60, np.arange(60) % 3


def blocks(rng, within=0.3, between=0.05):
    chances = np.where(GROUP[:, None] == GROUP, within, between)
    return pack(*np.nonzero(np.triu(rng.random((SIZE, SIZE)) < chances, 1)))


def dense(edges):
    matrix = np.zeros((SIZE, SIZE))
    matrix[ends(edges)] = 1
    return matrix + matrix.T


@pytest.fixture(scope="module")
def layout():
    rng = np.random.default_rng(0)
    transitions = [Transition(blocks(rng), blocks(rng), 500) for _ in range(31)]
    return Layout(Embedder().embed(transitions, SIZE, dim=3, least=0), transitions, no_edges(), SIZE)


def test_a_step_is_the_row_less_what_the_usual_partners_would_give(layout):
    *baseline, now = (dense(each.formation) for each in layout.transitions)
    directions, past = layout.directions["formation"], sum(baseline)
    usual = past @ directions / past.sum(axis=1, keepdims=True)
    steps = layout.steps["formation"]
    assert steps.steps == pytest.approx(now @ directions - now.sum(axis=1, keepdims=True) * usual, abs=1e-4)
    assert 0.6 < steps.squared.mean() <= 1  # no node counts as less scattered than the average one


def test_the_communities_and_their_number_come_from_the_embedding(layout):
    labels = layout.communities(None, roles=1, regulars=np.ones(SIZE, bool))
    assert len(set(zip(labels.tolist(), GROUP.tolist(), strict=True))) == len(set(labels.tolist())) == 3


def test_a_split_is_the_top_eigenvalue_of_the_modularity_matrix():
    edges = blocks(np.random.default_rng(0), within=0.5)
    degree = degrees(edges, SIZE)
    modularity = (dense(edges) - np.outer(degree, degree) / degree.sum()) / np.sqrt(np.outer(degree + 1, degree + 1))
    (eigenvalue,), _ = _best_cuts(edges, degree, np.zeros(SIZE, int), degree.sum(keepdims=True))
    assert eigenvalue == pytest.approx(np.linalg.eigvalsh(modularity)[-1], rel=0.03)
