"""Two spellings of one address or name are one vertex, which keeps the spelling that was seen first."""

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.connectors.events.id_spellings import other_forms, plain_form
from edgetide.monitor import Monitor, Settings

SAME = [
    ("::ffff:10.0.0.7", "10.0.0.7", "010.000.000.007"),
    ("2001:db8::1", "2001:0DB8:0000:0000:0000:0000:0000:0001", "[2001:db8::01]"),
    ("DC1.CORP.LOCAL", "dc1.corp.local", "Dc1.Corp.local."),
    ("Zoe\u0308\xa0West", "Zo\xeb West", "Zo\xeb\u202fWest\u200b"),
]


@pytest.mark.parametrize(("first", "second", "third"), SAME)
def test_the_first_spelling_stands_even_after_a_restart(tmp_path, first, second, third):
    monitor = Monitor(Settings(window="1m"))
    monitor.feed([0, 1, 2], ["x", second, second], [first, "y", first])
    (window,) = monitor.wait(200).windows[:1]
    assert (window.vertices, window.edges, window.self_loops) == (3, 2, 1)
    monitor.save(tmp_path)
    monitor = Monitor.load(tmp_path)
    monitor.feed([300, 301], [third, second], ["x", "x"])
    assert monitor.finish().windows[-1].edges == 1
    vertices = monitor._network._state.learned.vertices
    assert (set(vertices.ids.to_pylist()), vertices.as_known(third)) == ({first, "x", "y"}, first)


@pytest.mark.parametrize("pair", [("007", "7"), ("Bob", "bob"), ("fe80::1%a", "fe80::1%b"), ("1.10", "1.1")])
def test_other_ids_stay_apart(pair):
    assert plain_form(pair[0]) != plain_form(pair[1])


@pytest.mark.parametrize("name", ["com.shop.Order", "com.Shop.io", "shop.model.Org", "app.User.id", "Ada.B.North"])
def test_names_that_are_no_hosts_keep_their_case(name):
    monitor = Monitor()
    monitor.feed([0, 1], ["x", "x"], [name, name.lower()])
    assert monitor.finish().windows[0].vertices == 3


@given(st.lists(st.sampled_from([*"0.:-A1f \xa0[]", "10.", "aa-", "ex."]), min_size=1, max_size=12).map("".join))
def test_the_quick_test_passes_over_no_other_form(name):
    assert other_forms(pa.array([name])).get(0, name) == plain_form(name) == plain_form(plain_form(name))
