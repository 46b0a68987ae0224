"""The paper's own anomalies, each one window long, through the live monitor."""

import re

import numpy as np
import pytest

from edgetide.core.simulation import latent
from tests.streams import HOUR, START, fan_out, ids, label, paper_events, simulate, watch


@pytest.fixture(scope="module")
def setting_2():
    model = latent.DotProduct(100, np.random.default_rng(0), sparsity=0.6)
    return paper_events(model, 112, {80: "formation", 95: "dissolution", 110: "network"})


def test_a_change_of_the_whole_embedding_pages_and_names_its_channels(setting_2):
    events, truth = setting_2
    pages = watch(events).pages()
    assert set(pages) == set(truth)
    assert all(set(planted.channels) <= set(pages[t].channels) for t, planted in truth.items())
    assert pages[80].channels == ["formation"]
    assert re.match(r"v\d+ formed \d+ new edges; about .* \(\d+ other vertices changed too\)", pages[80].summary)


def test_without_the_embedding_a_split_is_not_recognised():
    events = paper_events(latent.Blocks(200, 4, np.random.default_rng(0)), 92, {90: "split"})[0]
    assert [page.communities[0].kind for page in watch(events).pages().values() if page.since >= label(90)] == ["split"]
    assert not any(page.communities for page in watch(events, without=["embedding"]).pages().values())


def test_vertices_that_change_partners_twice_as_fast_are_named():
    events, truth = paper_events(latent.DotProduct(300, np.random.default_rng(0)), 92, {90: "vertex"})
    (page,) = watch(events).pages().values()
    assert page.channels == ["formation", "dissolution"]
    assert 2 * len(ids(page) & set(truth[90].vertices)) / (len(page.vertices) + 10) >= 0.8  # the F1 score


def test_being_blamed_does_not_lower_what_is_expected_of_a_vertex():
    plan = dict.fromkeys([60, 66, 72, 78, 84], "vertex")
    run = watch(paper_events(latent.DotProduct(200, np.random.default_rng(0)), 96, plan)[0], relearn_after=100)
    assert {(t, alert.reason) for t, alert in run.alerts if t > 86} == {(92, "recovered")}


def test_each_community_event_is_called_what_it_is():
    plan = {90: "merge", 105: "split", 120: "shift"}
    pages = watch(paper_events(latent.Blocks(200, 4, np.random.default_rng(0)), 122, plan)[0]).pages()
    assert {t: pages[t].communities[0].kind for t in plan} == plan
    assert len(pages) <= len(plan) + 1  # this stream has one page by chance
    assert re.match(r"Groups c\d and c\d mixed: \d+ new edges between them; about \d+ is usual", pages[90].summary)
    assert re.match(r"Group c\d split", pages[105].summary)
    assert not pages[90].vertices


def test_an_alert_on_structure_carries_the_papers_tests(setting_2):
    run = watch(setting_2[0])
    page, record = run.pages()[80], run.windows[80].formation
    assert (page.paper["formation"].statistic, page.paper["formation"].p_value) == (record.statistic, record.p_value)
    run = watch(simulate(62)[0], fan_out(60, "v7"))
    (vertex,), record = run.pages()[60].vertices[:1], run.windows[60].formation
    assert (vertex.id, vertex.paper.statistic) == (record.top_vertex, record.top_vertex_statistic)


def test_the_windows_embedding_decides():
    """One dimension cannot tell communities apart, so their merge is lost with it."""
    events = paper_events(latent.Blocks(200, 4, np.random.default_rng(0)), 72, {70: "merge"})[0]
    kinds = [
        {each.kind for page in watch(events, dim=dim).pages().values() for each in page.communities} for dim in (4, 1)
    ]
    assert ["merge" in each for each in kinds] == [True, False]


def test_echoes_stay_out_of_the_baseline():
    run = watch(simulate(72)[0], fan_out(60, "v7"))
    burn_in, first = run.pages()[60].memory.burn_in_windows, START // HOUR
    kept = {layer.index - first for layer in run.network._state.learned.knowledge.structure.baseline.layers}
    assert burn_in > 1
    assert not kept & set(range(60, 61 + burn_in))
    assert {59, 71} <= kept
