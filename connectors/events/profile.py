"""Statistics of a column's values, which are used to guess columns, to check their roles and to advise on settings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.graph.arrays import Floats, Ints, Strings

ADDRESS = r"^(\d{1,3}(\.\d{1,3}){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)(/\d+)?$"
NUMBER = r"\d+([.,]\d+)?([eE][-+]?\d+)?"
MOST = 0.8  # of a column's values, which leaves room for a few bad rows
# The fewest rows from which a pattern in a column is trusted, and the number of first rows that is enough to see one.
LEAST_ROWS, FIRST_ROWS = 20, 1000
LEAST_STEPS = 5  # a short column is a serial number if it has this many steps, all of exactly 1


@dataclass(frozen=True, eq=False)
class Column:
    """Some values of one column as text, in the order of their rows.

    >>> serial = Column("n", pa.array(map(str, range(30))))
    >>> serial.is_numeric, serial.is_running(), serial.is_ever_new, serial.like(r"1.").to_pylist()[:2]
    (True, True, True, ['10', '11'])
    """

    name: str  # or its position from 1
    values: Strings

    def __len__(self) -> int:
        return len(self.values)

    def like(self, pattern: str) -> Strings:
        """Return the values that match a pattern as a whole."""
        return self.values.filter(pc.match_substring_regex(self.values, f"^(?:{pattern})$"))

    def is_like(self, pattern: str) -> bool:
        return len(self.like(pattern)) >= MOST * len(self)

    def first(self, count: int) -> list[str]:
        return list(self.values[:count].to_pylist())

    @cached_property
    def distinct(self) -> frozenset[str]:
        return frozenset(self.values.unique().to_pylist())

    @property
    def variety(self) -> float:
        return len(self.distinct) / len(self)

    @cached_property
    def is_numeric(self) -> bool:
        return self.is_like(NUMBER)

    @cached_property
    def numbers(self) -> Floats:
        """The values that are numbers."""
        return np.asarray(pc.replace_substring(self.like(NUMBER), ",", ".").cast(pa.float64()))

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the numbers rise, or fall as in an export of the newest first, and are not all the same."""
        before, after = self.numbers[:-1], self.numbers[1:]
        return bool((after > before).any() != (after < before).any())

    def is_running(self, groups: Ints | None = None) -> bool:
        """Return whether the numbers keep rising or keep falling, as serial numbers and running totals do.

        If `groups` gives a group for each row, a row is compared only with the previous row of its own group.
        """
        steps = np.diff(self.numbers)
        if groups is not None and len(groups) == len(self.numbers):
            order = np.argsort(groups, kind="stable")
            steps = np.diff(self.numbers[order])[np.diff(groups[order]) == 0]
        if len(steps) < LEAST_ROWS / 2:
            return len(steps) >= LEAST_STEPS and bool((steps == 1).all())
        return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > MOST)

    @property
    def is_ever_new(self) -> bool:
        """Whether most rows have a unique value. Only the first rows count, since even client ports repeat in time."""
        return len(self) >= LEAST_ROWS and len(self.values[:FIRST_ROWS].unique()) > MOST * min(len(self), FIRST_ROWS)

    def overlap(self, other: "Column") -> float:
        """Return the Jaccard index of the values of two columns."""
        return len(self.distinct & other.distinct) / len(self.distinct | other.distinct)

    def agreement(self, other: "Column") -> float:
        """Return the share of the rows in which two columns have the same value."""
        return float(pc.equal(self.values, other.values).true_count / len(self))
