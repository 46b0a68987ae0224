"""The paper's own anomalies, each one window long, through the live monitor."""

import re

import numpy as np
import pytest

from edgetide.core.simulation import latent
from tests.streams import ids, paper_events, watch


@pytest.fixture(scope="module")
def setting_2():
    model = latent.DotProduct(80, np.random.default_rng(0), sparsity=0.6)
    return paper_events(model, 112, {80: "formation", 95: "dissolution", 110: "network"})


def test_a_change_of_the_whole_embedding_pages_in_its_own_channels(setting_2):
    events, truth = setting_2
    pages = watch(events).pages()
    assert {t: page.channels for t, page in pages.items()} == {t: planted.channels for t, planted in truth.items()}
    assert re.match(r"Across the network, \d\d vertices formed far more or far fewer edges", pages[80].summary)
    assert {page.severity for page in pages.values()} == {"critical"}


def test_without_the_embedding_that_change_is_missed(setting_2):
    assert not watch(setting_2[0], without=["embedding"]).pages()


def test_vertices_that_change_partners_twice_as_fast_are_named():
    events, truth = paper_events(latent.DotProduct(300, np.random.default_rng(0)), 92, {90: "vertex"})
    (page,) = watch(events).pages().values()
    assert page.channels == ["formation", "dissolution"]
    assert 2 * len(ids(page) & set(truth[90].vertices)) / (len(page.vertices) + 10) >= 0.8  # the F1 score


def test_each_community_event_is_called_what_it_is():
    plan = {90: "merge", 105: "split", 120: "shift"}
    pages = watch(paper_events(latent.Blocks(200, 4, np.random.default_rng(0)), 122, plan)[0]).pages()
    assert {t: page.communities[0].kind for t, page in pages.items()} == plan
    assert re.match(r"Groups c\d and c\d mixed: \d+ new edges between them; about \d+ is usual", pages[90].summary)
    assert re.match(r"Group c\d split", pages[105].summary)
    assert not pages[90].vertices
