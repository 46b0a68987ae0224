"""Writes tables as CSV that a spreadsheet takes as it is, without running or rewriting users' text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from edgetide.monitor.questions.partners import Partner, Partners
from edgetide.monitor.telling.edge_figures import EdgeFigures

# A formula, or what would be read as a number or a date and then be shown otherwise.
NOT_KEPT_AS_TEXT = re.compile(
    r"[\s=+\-@'\uff1d\uff0b\uff0d\uff20].*|0\d+|\d{12,}|\d*\.\d*0|[\d.]+e[+-]?\d+|\d+([-/:]\d+)+|true|false",
    re.IGNORECASE | re.DOTALL,
)


def as_csv(edges: Iterable[EdgeFigures]) -> str:
    rows = (vars(edge) | {"types": " | ".join(edge.types)} for edge in edges)
    return table_as_csv([field.name for field in fields(EdgeFigures)], rows, texts=("src", "dst", "types"))


def partners_as_csv(found: Partners) -> str:
    return table_as_csv(Partner.__struct_fields__, map(Partner.to_dict, found.partners), texts=("id", "name", "group"))


def table_as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], texts: Sequence[str]) -> str:
    """Every text is quoted, for spreadsheets that split at semicolons. The byte-order mark tells them of UTF-8.

    `texts` are the columns that hold users' text.
    """
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([as_text(row[name] or "") if name in texts else row[name] for name in columns] for row in rows)
    return "\ufeff" + out.getvalue()


def as_text(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would not keep.

    >>> [as_text(text) for text in ("10.0.0.7", "443", "=1+1", "007", "3-4")]
    ['10.0.0.7', '443', "'=1+1", "'007", "'3-4"]
    """
    return f"'{text}" if NOT_KEPT_AS_TEXT.fullmatch(text) else text
