"""The compiled loops, and what stands in for them, against plain Python."""

from collections import Counter
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.core import coding, compiled, edges, ids

pytestmark = pytest.mark.usefixtures("compiled")
either_way = pytest.mark.parametrize("in_c", [True, False])
NAMES = st.builds(str.__add__, st.sampled_from(["", "x" * 7, "x" * 15, "x" * 23]), st.text("ab\0é", max_size=3))


def check_codes(columns):
    dictionary, codes = coding.encode([pa.array(["cut off", *column])[1:] for column in columns])
    expected = list(dict.fromkeys(name for column in columns for name in column))
    assert dictionary.to_pylist() == expected
    assert [[expected[code] for code in own] for own in codes] == columns


@either_way
@given(columns=st.lists(st.lists(NAMES, max_size=80), min_size=1, max_size=3))
def test_strings_are_coded_in_the_order_they_appear(in_c, columns):
    with patch.object(compiled, "AVAILABLE", in_c):
        check_codes(columns)


def test_codes_last_while_the_table_grows():
    numbers = np.random.default_rng(0).integers(30_000, size=(2, 40_000))
    check_codes([[f"{'a long common start ' * (k % 2)}{k}" for k in row] for row in numbers.tolist()])


@given(rows=st.lists(NAMES, min_size=1), cut=st.integers(0, 9), first=st.lists(NAMES, unique=True))
def test_coded_and_plain_columns_are_recoded_alike(rows, cut, first):
    coded = pa.array(rows).dictionary_encode()
    dictionary, codes = ids.recoded([coded[:cut], pa.array(rows), coded[cut:]], pa.array(first, pa.string()))
    names = dictionary.to_pylist()
    assert names[: len(first)] == first
    assert len(set(names)) == len(names)
    assert [names[code] for code in codes] == rows[:cut] + rows + rows[cut:]


@either_way
@given(pairs=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 9))))
def test_repeats_are_summed(in_c, pairs):
    expected = Counter()
    for one, other, weight in pairs:
        expected[min(one, other) * 2**32 + max(one, other)] += weight / 4
    one, other, weights = np.array(pairs, int).reshape(-1, 3).T
    with patch.object(compiled, "AVAILABLE", in_c):
        keys, sums = edges.summed(one, other, weights / 4, 6)
    assert list(zip(keys.tolist(), sums.tolist(), strict=True)) == sorted(expected.items())


@pytest.mark.parametrize(("other", "weights"), [([6], [1.0]), ([-1], [1.0]), ([1, 2], [1.0]), ([1], [])])
def test_the_sum_refuses_what_would_take_it_out_of_bounds(other, weights):
    with pytest.raises(ValueError, match="each pair needs"):
        edges.summed(np.array([0]), np.array(other), np.array(weights), 6)
