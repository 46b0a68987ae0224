"""Writes an incident's edges as CSV that a spreadsheet takes as it is, without running or rewriting users' text."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import fields

from edgetide.monitor.telling.edge_figures import EdgeFigures

# A formula, or what would be read as a number or a date and then be shown otherwise.
NOT_KEPT_AS_TEXT = re.compile(
    r"[\s=+\-@'\uff1d\uff0b\uff0d\uff20].*|0\d+|\d{12,}|\d*\.\d*0|[\d.]+e[+-]?\d+|\d+([-/:]\d+)+|true|false",
    re.IGNORECASE | re.DOTALL,
)


def as_csv(edges: Iterable[EdgeFigures]) -> str:
    """Every text is quoted, for spreadsheets that split at semicolons. The byte-order mark tells them of UTF-8."""
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(field.name for field in fields(EdgeFigures))
    for edge in edges:
        texts = {"src": edge.src, "dst": edge.dst, "types": " | ".join(edge.types)}
        writer.writerow((vars(edge) | {name: as_text(text) for name, text in texts.items()}).values())
    return "\ufeff" + out.getvalue()


def as_text(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would not keep.

    >>> [as_text(text) for text in ("10.0.0.7", "443", "=1+1", "007", "3-4")]
    ['10.0.0.7', '443', "'=1+1", "'007", "'3-4"]
    """
    return f"'{text}" if NOT_KEPT_AS_TEXT.fullmatch(text) else text
