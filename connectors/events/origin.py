"""What a live monitor has to know about the formats that some events came from."""

from dataclasses import dataclass
from datetime import UTC

import numpy as np

from edgetide.connectors.events.columns import as_text, is_null
from edgetide.connectors.events.conversion import replies, sampling_rates
from edgetide.connectors.events.formats.description import Aspect
from edgetide.connectors.events.rows import Rows
from edgetide.connectors.events.times import parse_times

SAMPLE = 50  # rows that show how far times have moved


@dataclass(frozen=True)
class Origin:
    has_flows: bool = False
    revised: frozenset[Aspect] = frozenset()  # what release 1 would have read differently in these very rows
    shift: float = 0.0  # how many seconds later it would have dated them, on average

    @classmethod
    def of(cls, batches: list[Rows]) -> "Origin":
        found = [(aspect, rows) for rows in batches for aspect in rows.fields.format.revised if _shows(rows, aspect)]
        return cls(
            has_flows=any(rows.fields.format.flows for rows in batches),
            revised=frozenset(aspect for aspect, _ in found),
            shift=max((_shift(rows) for aspect, rows in found if aspect == "times"), default=0.0),
        )


def _shows(rows: Rows, aspect: Aspect) -> bool:
    """Return whether any of these rows is affected by the way in which their format's reading was revised."""
    roles = rows.fields.roles
    if aspect == "directions":
        return bool(replies(rows).any())
    if aspect == "weights":
        return "sampling" in roles and bool((sampling_rates(rows) > 1).any())
    if aspect == "times":
        return len(roles.get("time", ())) > 1
    return any(_has_derived_id(rows, role) for role in ("src", "dst"))


def _has_derived_id(rows: Rows, role: str) -> bool:
    """Return whether an id had to be worked out with the format's `vertex_of`, and came out unlike what was written."""
    unnamed = np.ones(len(rows.lines), bool)
    for *_, path in map(rows.fields.parts, rows.fields.roles.get(role, ())):
        values = as_text(rows.columns[path])
        if vertex_of := rows.fields.format.vertex_of.get(path):
            written = values.filter(unnamed).drop_null().unique().to_pylist()
            if any(vertex_of(value) != value for value in written):
                return True
        unnamed &= is_null(values)
    return False


def _shift(rows: Rows) -> float:
    """Release 1 took the last of the alternatives for the time."""
    now, *_, then = (parse_times(rows.columns[path][:SAMPLE], None, UTC) for path in rows.fields.roles["time"])
    return float(np.nan_to_num(then - now).mean())
