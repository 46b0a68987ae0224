"""From windows to snapshots, against plain Python, however the ids are held."""

from collections import Counter

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from edgetide.core.graph.edges import ends
from edgetide.core.graph.events import Events
from edgetide.monitor import Settings
from edgetide.monitor.stream.snapshot import take_snapshots
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import Window

NAMES = "fedcbax"
ROWS = st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES), st.integers(1, 4)), min_size=1, max_size=12)
PARTS = st.lists(st.tuples(ROWS, st.sampled_from(["plain", "coded", "collapsed"])), max_size=3)


def window_of(index, parts):
    window = Window(index)
    for rows, form in parts:
        src, dst, weight = zip(*rows, strict=True)
        columns = [pa.DictionaryArray.from_arrays([*map(NAMES.index, ids)], [*NAMES, "unused"]) for ids in (src, dst)]
        src, dst = map(pa.array, (src, dst)) if form == "plain" else columns
        window.add(Events(np.zeros(len(rows)), src, dst, np.array(weight, float)), 0, 1)
        if form == "collapsed":
            window.collapse()
    return window


def admit(known, rows, most):
    """The heaviest newcomers that fit, in the order of their names."""
    weights = Counter()
    for src, dst, weight in rows:
        weights.update({name: weight for name in (src, dst) if name not in (*known, "x")})
    known += sorted(sorted(weights, key=lambda name: (-weights[name], name))[: most - len(known)])


@given(windows=st.lists(PARTS, max_size=6), most=st.integers(2, 7))
def test_snapshots_hold_the_summed_edges_of_the_admitted_vertices(windows, most):
    settings, vertices, known = Settings(ignore=["x"], max_vertices=most), Vertices(), []
    snapshots = dict(take_snapshots((window_of(*each) for each in enumerate(windows)), vertices, settings))
    assert list(snapshots) == list(range(len(windows)))
    for parts, snapshot in zip(windows, snapshots.values(), strict=True):
        rows, expected = [row for rows, _ in parts for row in rows if row[0] != row[1]], Counter()
        admit(known, rows, most)
        for src, dst, weight in rows:
            if src in known and dst in known:
                expected[tuple(sorted(map(known.index, (src, dst))))] += weight
        assert dict(zip(zip(*ends(snapshot.edges), strict=True), snapshot.volume, strict=True)) == expected
    assert vertices.ids.to_pylist() == known
