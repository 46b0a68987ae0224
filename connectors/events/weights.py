"""Reads weights that are written with either decimal mark, and with or without thousands separators."""

import contextlib
import math
import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats

Mark = Literal[".", ","]
MARKS: tuple[Mark, ...] = (".", ",")
GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"


def parse_weights(column: Any, decimal: str | None) -> Floats:
    """Read a pyarrow column; what is not a number becomes NaN. A dash, the unset value of flow logs, is 0."""
    if decimal != "," or not pa.types.is_string(column.type):
        with contextlib.suppress(pa.ArrowInvalid):
            numbers: Floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return numbers
    coded = column.fill_null("").dictionary_encode()
    numbers = np.array([_number(text, decimal or ".") for text in coded.dictionary.to_pylist()])
    return numbers.take(np.asarray(coded.indices))


def settle_decimal(columns: Iterable[Any], may_group_by_points: bool = False) -> Mark:
    """Return the decimal mark of a file's weights, or raise UsageError if no value settles it.

    `1,234` could have either mark. So could `1.234` if `may_group_by_points` is set, as it is for a file that is
    delimited by semicolons.
    """
    doubtful = None
    for column in columns:
        if not pa.types.is_string(column.type):
            return "."
        marked = pc.unique(column.filter(pc.match_substring_regex(column, r"^[\d.,' ]*[.,]\d+$"))).to_pylist()
        has_whole = pc.any(pc.match_substring_regex(column, r"^\d{1,3}$")).as_py()  # as 873 is written beside 1.016
        for text in marked:
            readable = [mark for mark in MARKS if not math.isnan(_number(text, mark))]
            if len(readable) == 1:
                return readable[0]
            doubtful = doubtful or (text if readable and ("," in text or has_whole or may_group_by_points) else None)
        if not doubtful:
            break
    if doubtful:
        raise UsageError(
            f"the mark in the weight {doubtful!r} may be for decimals or thousands. Pass --decimal , or --decimal ."
        )
    return "."


def _number(text: str, decimal: str) -> float:
    thousands = "." if decimal == "," else ","
    whole, mark, fraction = re.sub(r"[\s']", "", text).partition(decimal)
    if re.fullmatch(GROUPED % re.escape(thousands), whole):
        whole = whole.replace(thousands, "")
    try:
        return 0.0 if text == "-" else math.nan if thousands in whole else float(whole + "." * len(mark) + fraction)
    except ValueError:
        return math.nan
