"""Keeps an upgrade from paging when a log is now read differently from how its saved state was learned.

The version that wrote format 1 read some flow logs wrongly. Such a state is watched for a while, and if rows arrive
that it would have read otherwise, the part of the state that they outdate is learned again.
"""

import math
import warnings
from dataclasses import dataclass, field
from datetime import UTC
from typing import Literal

import numpy as np

from edgetide.connectors.events.columns import as_text, is_null
from edgetide.connectors.events.conversion import replies, sampling_rates
from edgetide.connectors.events.rows import Rows
from edgetide.connectors.events.times import parse_times
from edgetide.core.errors import InputWarning
from edgetide.monitor.network import Network

Aspect = Literal["times", "ids", "directions", "weights"]
REVISED: dict[str, tuple[Aspect, ...]] = {
    "goflow2": ("weights",),
    "hubble": ("ids", "directions"),
    "suricata": ("times",),
    "vpc": ("directions",),
}
SAMPLE = 50  # rows that show how far times have moved
SMALL_SHIFT = 0.25  # of a window; events that move further change which edges last from one window to the next


@dataclass
class Upgrade:
    watched_until: int = 0  # in windows with data; only the migration from format 1 sets it
    met: list[str] = field(default_factory=list)  # the aspects that have been dealt with

    def review(self, batches: list[Rows], network: Network) -> bool:
        """Have a network learn again what these rows make outdated, and return whether there was anything.

        Call this before their events are fed. Each aspect counts only the first time that it is met.
        """
        if network.state.learned.windows_seen >= self.watched_until or network.state.watermark.latest() == -math.inf:
            return False
        settings, learner = network.settings, network.engine.learner
        found = [
            (each, rows) for rows in batches for each in REVISED.get(rows.fields.format.name, ()) if _shows(rows, each)
        ]
        revised = {aspect for aspect, _ in found}
        changes_edges = {
            "ids": True,
            "directions": settings.directed,
            "weights": settings.min_weight > 0,
            "times": any(
                each == "times" and _shift(rows) > SMALL_SHIFT * settings.length.seconds for each, rows in found
            ),
        }
        new = revised.difference(self.met).intersection(("weights", "times"))
        if any(changes_edges[aspect] for aspect in revised):
            self.watched_until, effect = 0, "it warms up again"
            learner.start_over()
        elif "weights" in new:
            effect = "its volumes warm up again"
            learner.forget_volumes()
        elif new:
            effect = "its open windows are not judged"
        else:
            return False
        self.met += sorted(new)
        network.skip_open_windows()
        what = f"the {' and '.join(sorted(revised))} in the log of the network {network.name!r}"
        warnings.warn(f"the version that saved this state misread {what}, so {effect}", InputWarning, stacklevel=1)
        return True


def _shows(rows: Rows, aspect: Aspect) -> bool:
    """Return whether any of these rows is affected by a change in how their log is read."""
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
    """Format 1 was learned from the last of the alternatives for the time."""
    now, *_, then = (parse_times(rows.columns[path][:SAMPLE], None, UTC) for path in rows.fields.roles["time"])
    return float(np.nan_to_num(then - now).mean())
