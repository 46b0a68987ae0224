"""Reads whether an event failed, by a rule such as `failed`, `status=429,5xx` or `code!=OK`."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from edgetide.core.errors import InputWarning
from edgetide.core.graph.arrays import Mask, Strings

TRUE, FALSE = ("1", "1.0", "true"), ("0", "0.0", "false")
UNSET = ("", "-")  # an event whose outcome is not known has not failed
RANGE = re.compile(r"\d+x+")


@dataclass(frozen=True)
class FailureRule:
    """A column, and the values that mean failure in it. Case does not matter.

    >>> rule = FailureRule.parse("status=429,5xx")
    >>> rule.column, [rule.is_failure(value) for value in ("200", "429", "503", "5030")]
    ('status', [False, True, True, False])
    """

    column: str
    values: tuple[str, ...] = TRUE
    is_negated: bool = False  # if set, `values` lists the values that mean success

    @classmethod
    def parse(cls, text: str) -> "FailureRule":
        column, has_values, listed = text.partition("=")
        values = tuple(value.strip().lower() for value in listed.split(","))
        if not column.strip("! ") or (has_values and not all(values)):
            raise ValueError("name a column, and perhaps its values that mean failure, as in status=429,5xx")
        return cls(column.removesuffix("!").strip(), values, column.endswith("!")) if has_values else cls(column)

    def is_failure(self, value: str) -> bool:
        value = value.strip().lower()
        is_listed = any(
            re.fullmatch(each.replace("x", "[0-9x]"), value) if RANGE.fullmatch(each) else each == value
            for each in self.values
        )
        return value not in UNSET and is_listed != self.is_negated

    def failed(self, column: Strings) -> Mask:
        """Return a mask of the rows that failed."""
        coded = pc.dictionary_encode(column.fill_null(""))
        values = coded.dictionary.to_pylist()
        if self.values is TRUE and not {value.strip().lower() for value in values} <= {*TRUE, *FALSE, *UNSET}:
            warnings.warn(
                f"the column {self.column!r} has values other than 0, 1, false and true, which count as success. "
                f"List those that mean failure, as in --failed {self.column}=5xx,error",
                InputWarning,
                stacklevel=1,
            )
        return np.array(list(map(self.is_failure, values)), bool).take(np.asarray(coded.indices))
