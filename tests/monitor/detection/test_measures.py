"""What every measure must keep, in every window of random streams. A new measure is tested here without any change."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from edgetide.core.graph.edges import ends
from edgetide.monitor import Settings
from edgetide.monitor.detection.measures import MEASURES
from edgetide.monitor.detection.subjects import Subject
from edgetide.monitor.network import Network
from tests.streams import simulate

pytestmark = pytest.mark.xdist_group("measures")
every_measure = pytest.mark.parametrize("measure", MEASURES, ids=lambda each: each.name)
STREAMS = [{"directed": True, "unit": "ms"}, {"directed": True, "unit": "bytes"}, {"directed": False}]


def detailed(seed):
    """Events with every column that a measure may need, and with faults after warm-up."""
    rng, events = np.random.default_rng(seed), simulate(32, {25: "scan", 27: "outage", 29: "merge"}, seed=seed)[0]
    count = len(events)
    ports, failures = pa.array(rng.zipf(2, count).astype(str)), (rng.random(count) < 0.1).astype(float)
    return replace(events, weight=rng.lognormal(3, 1, count), type=ports, failures=failures).in_time_order()


def observed(events, settings, look):
    """By measure, what `look` makes of its values in each window and scope."""
    network, found = Network(Settings(warmup=20, **settings)), defaultdict(list)

    def onlooker(window, *_):
        for measure in MEASURES:
            for scope in measure.scopes:
                if (values := measure.observe(window, scope)) is not None and len(values.subjects):
                    found[measure.name].append(look(measure, window, scope, values))

    network.detector.onlooker = onlooker
    list(network.replay([events]))
    return found


@pytest.fixture(scope="module")
def samples():
    """Each has the values, the same taken again, their figures by the way back, and the top subject's evidence."""

    def look(measure, window, scope, values):
        subject = Subject.of(scope, int(values.subjects[values.value.argmax()]), window.roles)
        back = values.figures_at(values.subjects, values.value)
        return values, measure.observe(window, scope), back, subject, measure.evidence(window, subject)

    runs = [observed(detailed(seed), settings, look) for seed, settings in enumerate(STREAMS)]
    found = {each.name: [sample for run in runs for sample in run[each.name]] for each in MEASURES}
    assert [name for name, own in found.items() if not own] == [], "give `detailed` what these measures need"
    return found


@pytest.fixture(scope="module")
def before_and_after_renaming():
    def renamed(ids):
        return pc.binary_join_element_wise("host ", ids.cast(pa.string()), "")

    def figures(measure, window, scope, values):
        return values.figure

    events = detailed(0)
    other = replace(events, src=renamed(events.src), dst=renamed(events.dst), time=events.time + 7 * 86400)
    return [[observed(each, settings, figures) for settings in STREAMS] for each in (events, other)]


@every_measure
def test_each_subject_has_one_finite_figure_and_some_noise(measure, samples):
    for values, *_ in samples[measure.name]:
        assert (np.diff(values.subjects) > 0).all()
        assert len(values.subjects) == len(values.figure) == len(values.value) == len(values.noise)
        assert np.isfinite([values.figure, values.value, values.noise]).all()
        assert (values.noise > 0).all()


@every_measure
def test_taking_it_again_gives_the_same(measure, samples):
    for values, again, *_ in samples[measure.name]:
        np.testing.assert_equal(again[:4], values[:4])


def test_the_way_back_from_its_scale_leads_to_the_figure_of_a_vertex_or_a_pair(samples):
    """`explain` goes that way to say what would have paged. A measure may give all small figures its lowest value."""
    for name, own in samples.items():
        for values, _, back, subject, _ in own:
            is_distinct = (values.value > values.value.min()) & bool(subject.nodes)
            np.testing.assert_allclose(back[is_distinct], values.figure[is_distinct], rtol=1e-4, err_msg=name)


@every_measure
def test_its_evidence_is_finite_and_has_only_edges_of_the_subject(measure, samples):
    for *_, subject, evidence in samples[measure.name]:
        assert len(np.unique(evidence.edges)) == len(evidence.edges) == len(evidence.excess)
        assert np.isfinite(evidence.excess).all()
        one, other = ends(evidence.edges)
        assert all(((one == node) | (other == node)).all() for node in subject.nodes)


@every_measure
def test_it_depends_neither_on_the_names_of_vertices_nor_on_the_date(measure, before_and_after_renaming):
    before, after = ([each for run in runs for each in run[measure.name]] for runs in before_and_after_renaming)
    assert before
    for one, other in zip(before, after, strict=True):
        np.testing.assert_allclose(np.sort(other), np.sort(one), rtol=1e-4, atol=1e-6)
