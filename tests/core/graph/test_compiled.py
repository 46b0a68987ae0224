"""Sums over edges, with and without the compiled loops, and their neighbours in numpy, against plain Python."""

import math
from collections import Counter
from itertools import combinations
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.core.graph import compiled, edges, ids
from edgetide.core.graph.products import Layers
from edgetide.core.paper.displacement import network_distances, vertex_distances, vertex_pair_distances

pytestmark = pytest.mark.usefixtures("compiled")
either_way = pytest.mark.parametrize("in_c", [True, False])
NAMES = st.builds(str.__add__, st.sampled_from(["", "x" * 7, "x" * 15, "x" * 23]), st.text("ab\0é", max_size=3))


@given(rows=st.lists(NAMES, min_size=1), cut=st.integers(0, 9), first=st.lists(NAMES, unique=True))
def test_coded_and_plain_columns_are_recoded_alike(rows, cut, first):
    coded = pa.array(rows).dictionary_encode()
    dictionary, codes = ids.recoded([coded[:cut], pa.array(rows), coded[cut:]], pa.array(first, pa.string()))
    names = dictionary.to_pylist()
    assert names[: len(first)] == first
    assert len(set(names)) == len(names)
    assert [names[code] for code in codes] == rows[:cut] + rows + rows[cut:]


@given(pairs=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 9))))
def test_repeats_are_summed(pairs):
    expected = Counter()
    for one, other, weight in pairs:
        expected[min(one, other) * 2**32 + max(one, other)] += weight / 4
    one, other, weights = np.array(pairs, int).reshape(-1, 3).T
    keys, sums = edges.summed(one, other, weights / 4, 6)
    assert list(zip(keys.tolist(), sums.tolist(), strict=True)) == sorted(expected.items())


@either_way
@pytest.mark.parametrize("width", [1, 5, 12])
def test_sums_over_edges_match_dense_matrices(in_c, width):
    rng, row_of = np.random.default_rng(width), np.insert(np.arange(29), 4, -1)
    upper = np.triu(rng.random((4, 30, 30)) < 0.2, 1) & (np.arange(30) != 4) & (np.arange(30) != 4)[:, None]
    layers, dense = [edges.pack(*np.nonzero(each)) for each in upper], (upper | upper.transpose(0, 2, 1)).astype(float)
    rows, weights = np.delete(np.arange(30), 4), rng.random(len(layers[0]))
    block, weighted = rng.normal(size=(29, width)), np.zeros((30, 30))
    weighted[upper[0]] = weights
    weighted += weighted.T
    with patch.object(compiled, "AVAILABLE", in_c):
        stack, small = Layers(layers, 29, row_of), dense[:, rows][:, :, rows]
        assert stack.times(block) == pytest.approx(small @ block, abs=1e-4)
        assert stack.summed_times(block) == pytest.approx(small.sum(axis=0) @ block, abs=1e-4)
        assert stack.squared_times(block) == pytest.approx((small @ small).sum(axis=0) @ block, abs=1e-3)
        assert Layers(layers[:1], 30, weights=weights).times(np.eye(30))[0] == pytest.approx(weighted, abs=1e-6)
        assert edges.degrees(layers[0], 30, weights) == pytest.approx(weighted.sum(axis=1))
        assert edges.with_an_edge(layers, 30).tolist() == dense.any(axis=(0, 1)).tolist()


@either_way
@given(pairs=st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7))), chosen=st.sets(st.integers(0, 7)))
def test_edges_are_chosen_by_their_ends(in_c, pairs, chosen):
    keys, nodes = edges.pack(*np.array(pairs, int).reshape(-1, 2).T), np.isin(range(8), list(chosen))
    with patch.object(compiled, "AVAILABLE", in_c):
        assert edges.touching_any(keys, nodes).tolist() == [bool(chosen & set(pair)) for pair in pairs]
        assert edges.within(keys, nodes).tolist() == [chosen >= set(pair) for pair in pairs]


@either_way
@given(known=st.sets(st.integers(0, 400)), keys=st.lists(st.integers(0, 400)), is_sorted=st.booleans())
def test_keys_are_located_in_any_order(in_c, known, keys, is_sorted):
    known, keys = sorted(known), sorted(keys) if is_sorted else keys
    with patch.object(compiled, "AVAILABLE", in_c):
        places, found = edges.locate(np.array(known, int), np.array(keys, int))
    assert (found.tolist(), places[found].tolist()) == (
        [k in known for k in keys],
        [known.index(k) for k in keys if k in known],
    )


@pytest.mark.parametrize("width", [1, 4, 7, 16])
def test_distances_between_layers_match_the_plain_formula(width):
    right = np.random.default_rng(width).normal(size=(4, 9, width)).astype(np.float32)

    def apart(one, other):
        return [math.dist(here, there) for here, there in zip(right[one], right[other], strict=True)]

    to_target, among = vertex_distances(right, baseline_count=2, target=3), vertex_pair_distances(right)
    assert to_target == pytest.approx(np.array([apart(0, 3), apart(1, 3)]), abs=1e-5)
    assert among == pytest.approx(np.array([apart(*pair) for pair in combinations(range(4), 2)]), abs=1e-5)


@pytest.mark.parametrize("shape", [(1, 3, 2), (4, 9, 5), (8, 701, 7), (31, 150, 8)])
def test_distances_between_whole_layers_match_the_plain_formula(shape):
    right = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    plain = [[math.dist(one.ravel(), other.ravel()) / shape[1] ** 0.5 for other in right] for one in right]
    assert network_distances(right) == pytest.approx(np.array(plain), rel=1e-5)


@either_way
@given(old=st.sets(st.integers(0, 60)), new=st.sets(st.integers(0, 60)))
def test_new_keys_get_the_places_that_keep_the_order(in_c, old, new):
    old, new = np.array(sorted(old), int), np.array(sorted(new - old), int)
    with patch.object(compiled, "AVAILABLE", in_c):
        assert np.insert(old, edges.places_for(old, new), new).tolist() == sorted([*old, *new])


def test_a_node_without_a_row_is_refused_and_not_written_past():
    beyond, block = edges.pack(np.array([0]), np.array([3])), np.ones((3, 2))
    for attempt in (
        lambda: edges.degrees(beyond, 3),
        lambda: edges.with_an_edge([beyond], 3),
        lambda: edges.touching_any(beyond, np.ones(3, bool)),
        lambda: Layers([beyond], 3).times(block),
        lambda: Layers([beyond], 3, np.array([0, 1, 2, -1])).squared_times(block),
    ):
        with pytest.raises(ValueError, match="out of range"):
            attempt()


def test_any_number_of_layers_is_summed():
    layers = [edges.pack(np.array([k]), np.array([k + 1])) for k in range(1000)]
    assert edges.with_an_edge(layers, 1002).tolist() == [True] * 1001 + [False]
    assert Layers(layers, 1001).summed_times(np.ones(1001)).tolist() == [1, *[2] * 999, 1]
