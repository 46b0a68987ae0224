"""The compiled reader of plain text: right where it answers, and silent where it should not."""

import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edgetide.connectors.events.rows import MAX_LINE_BYTES
from edgetide.connectors.text.cells import Cells

pytestmark = pytest.mark.usefixtures("compiled")
CELL = st.text("ab1. ;é", max_size=40)


@given(rows=st.lists(st.tuples(CELL, CELL, CELL, CELL), min_size=1))
def test_cells_are_those_of_a_split(rows):
    cells = Cells.of("".join(",".join(row) + "\n" for row in rows).encode(), ",", 4)
    columns = [list(column) for column in zip(*rows, strict=True)]
    assert [cells.strings(k).to_pylist() for k in range(4)] == columns
    assert [ids.to_pylist() for ids in cells.ids(3, 0)] == [columns[3], columns[0]]


@given(cell=st.from_regex(r"[0-9]{0,21}\.?[0-9]{0,9}", fullmatch=True) | st.text("0123456789./:-e é", max_size=12))
@example(cell="9007199254740993")
@example(cell="900719925474099.3")
@example(cell="9999999999999999999")
@example(cell=".")
def test_a_number_is_exact_or_left_to_others(cell):
    numbers = Cells.of(f"a,{cell}\n".encode(), ",", 2).numbers(1)
    if numbers is None:
        assert not re.fullmatch(r"\d{1,19}|\d{1,9}\.\d{0,6}", cell)
    else:
        assert numbers.to_pylist() == [float(cell)]


@pytest.mark.parametrize(
    "rest",
    [
        "1,2\n",
        "1,2\n3,4,5,6\n",
        "1\n2,3\n",
        "\n",
        "#,a,b\n",
        "%,a,b\n",
        '1,"a",b\n',
        "1,a,b",
        "x" * MAX_LINE_BYTES + ",a,b\n",
    ],
    ids=lambda rest: rest[:12],
)
def test_text_that_is_not_plain_is_left_to_others(rest):
    assert Cells.of(f"1,a,b\n{rest}".encode(), ",", 3) is None
