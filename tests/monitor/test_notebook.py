"""What a researcher asks of the Python API: keywords, graphs, arrays, plots and help."""

import inspect
import io
import sys
from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from edgetide import monitor
from edgetide.core.graph.events import Events
from edgetide.monitor import InputWarning, Settings, UsageError, analyze, detect
from tests.streams import START, fan_out, simulate

NAMES = [f"${k}_^$" for k in range(40)]  # as mathematics, matplotlib would refuse these
BASELINE = f"..{START + 3600 * 15}"


def hours(first, last):
    return f"{START + 3600 * first}..{START + 3600 * last}"


@pytest.fixture(scope="module")
def frame():
    events = Events.join([simulate(30)[0], fan_out(28, "scanner", count=60)])
    return pd.DataFrame({"ts": events.time, "src": events.src, "dst": events.dst})


def graphs_of(directed=False):
    made = (nx.gnp_random_graph(40, 0.4 if t == 12 else 0.1, seed=t, directed=directed) for t in range(14))
    return [nx.relabel_nodes(graph, dict(enumerate(NAMES))) for graph in made]


@pytest.fixture(scope="module")
def result():
    return analyze(graphs_of(), range(1, 11), [11, 12, 13], dim=2, communities=2)


def test_keywords_override_settings_and_rules_apply(frame):
    rule = {"name": "known", "vertices": "scanner", "page": False, "labels": {"team": "red"}}
    found = detect(frame, Settings(window="1m", warmup=20), window=pd.Timedelta("1h"), rules=[rule], auto=False)
    assert len(found.windows) == 30
    assert (found.alerts[0].held_by, found.alerts[0].labels) == ("known", {"team": "red"})


def test_a_timedelta_is_written_as_text():
    settings = Settings(window=timedelta(minutes=90), grace=timedelta(0), season=pd.Timedelta(days=7))
    assert (settings.window, settings.grace_seconds, settings.season) == ("90m", 0, "1w")


@pytest.mark.parametrize("call", [detect, lambda frame, **given: analyze(frame, BASELINE, hours(20, 21), **given)])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"window": "soon"}, "window='soon': write a number and a unit"),
        ({"window": timedelta(milliseconds=5)}, "window=.*: use a whole number of seconds"),
        ({"dim": 0}, "dim=0: must be greater"),
        ({"groups": 3}, "groups=3: [^;<]*$"),
        ({"src": "a", "dst": "a"}, "another column than src"),
        ({"min_wieght": 1}, "Did you mean 'min_weight'"),
        ({"settings": "1h"}, "settings: a str"),
    ],
)
def test_a_bad_keyword_gets_one_plain_line(frame, call, given, message):
    with pytest.raises(UsageError, match=message) as error:
        call(frame, **given)
    assert "\n" not in str(error.value)


def test_a_bad_rule_is_named_and_an_unused_setting_is_told(frame):
    with pytest.raises(UsageError, match="rules, number 1, pgae: there is no such key"):
        detect(frame, rules={"pgae": False})
    with pytest.warns(InputWarning, match="only a frame of events has use for window"):
        analyze(graphs_of(), range(1, 11), 11, dim=2, window="1h")


@pytest.mark.parametrize("directed", [False, True])
def test_graphs_give_the_result_of_their_matrices(directed):
    graphs = graphs_of(directed)
    matrices = [nx.to_numpy_array(graph, NAMES) for graph in graphs]
    graphs[12] = type(graphs[12])(reversed(list(graphs[12].edges)))
    expected = analyze(matrices, range(1, 11), [12], ids=NAMES, dim=2, directed=directed)
    assert analyze(graphs, range(1, 11), [12], dim=2).to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (nx.path_graph(3), "cannot read a Graph"),
        ([nx.path_graph([1, "1"])] * 3, "two vertices have the id '1'"),
        ([nx.path_graph(3), nx.DiGraph(), nx.Graph()], "only some"),
        ([nx.path_graph(3), np.eye(3), np.eye(3)], "every snapshot"),
    ],
)
def test_unusable_graphs_are_refused(given, message):
    with pytest.raises(UsageError, match=message):
        analyze(given, [1], [2])


def test_the_arrays_give_the_p_values_of_the_record(result):
    def ranked(statistic, *test):
        return pytest.approx((1 + (result.reference(*test) >= statistic).sum()) / (1 + len(result.reference(*test))))

    target, (ids, p_values) = result.targets[1], result.vertex_p_values("formation")
    flagged = {each.id: each for each in target.vertices if each.channel == "formation"}
    assert (ids, p_values.shape) == (NAMES, (3, 40))
    assert flagged.keys() == {ids[row] for row in np.flatnonzero(p_values[1] < 0.05)} != set()
    for each in flagged.values():
        assert p_values[1, ids.index(each.id)] == ranked(each.statistic, "vertex", "formation")
    assert target.p_value["dissolution"] == ranked(target.statistic["dissolution"], "network", "dissolution")
    for each in target.communities[:5]:
        assert each.p_value == ranked(each.statistic, each.kind, each.communities)


def test_a_separate_target_does_not_depend_on_the_others(frame):
    def first(targets, **given):
        return analyze(frame, BASELINE, targets, window=timedelta(hours=1), auto=False, dim=3, **given)

    alone, together, apart = first(hours(27, 28)), first(hours(27, 30)), first(hours(27, 30), separately=True)
    assert together.targets[0].statistic != pytest.approx(alone.targets[0].statistic)
    assert (apart.targets[0].p_value, apart.targets[0].vertices) == (
        alone.targets[0].p_value,
        alone.targets[0].vertices,
    )
    assert apart.targets[0] == first(hours(27, 28), separately=True).targets[0]
    ids, p_values = apart.vertex_p_values("formation")
    assert p_values[0, ids.index("scanner")] == 1 > 0.05 > p_values[1, ids.index("scanner")]
    assert apart.embedding("formation", target=1)[1].shape == (15, len(ids), 3)
    assert "scanner" in apart.summary and "Arrow 1" in apart._repr_html_()
    with pytest.raises(UsageError, match="Pass target=0"):
        apart.reference("network", "joint")


@pytest.mark.parametrize(("kind", "panels"), [("network", 3), ("vertices", 4), ("merges", 1), ("embedding", 1)])
def test_each_plot_is_drawn(result, kind, panels):
    figure = result.plot(kind)
    figure.savefig(io.BytesIO(), dpi=20)
    pyplot.close(figure)
    assert len(figure.axes) == panels
    if kind == "network":
        assert list(figure.axes[0].lines[0].get_ydata()) == [each.p_value["joint"] for each in result.targets]


def test_a_plot_without_matplotlib_names_the_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UsageError, match=r"install .*\[plot\]"):
        result.plot()


@pytest.mark.parametrize("name", monitor.__all__)
def test_every_public_name_has_help(name):
    """A class of settings has no public methods. Its own docstring must say more than its title."""
    found = {name: (public := getattr(monitor, name)).__doc__}
    if inspect.isclass(public) and not name.endswith("Settings"):
        for kind in (each for each in public.__mro__ if each.__module__.startswith("edgetide")):
            methods = inspect.getmembers(kind, lambda each: inspect.isroutine(each) or isinstance(each, property))
            found |= {key: each.__doc__ for key, each in methods if key in vars(kind) and not key.startswith("_")}
    assert [key for key, text in found.items() if len((text or "").split()) < 8] == []
