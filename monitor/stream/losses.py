"""Decides whether a window lost so many of its rows that it is incomplete, and says what to do about each cause.

Most feeds carry a trickle of junk. Its usual rate is learned from the complete windows, and a loss is real when it is
both twice that rate and too large for chance.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgetide.connectors.events.rows import REASONS
from edgetide.core.running import Pooled

LEAST_SHARE, MOST_SHARE = 0.015, 0.05  # of a window's rows; the bounds on the share that is taken to be usual
LEAST_ROWS = 5  # fewer lost rows never make a window incomplete
FIRST_WINDOWS = 5  # until so many have been complete, the usual share is taken to be MOST_SHARE
DELETED = "deleted"  # the cause of a loss whose size is not known
CAUSES = {
    "late": "Events come too late for their windows, and are left out; set the producer's clock right, or raise "
    "--grace and do not pass --late drop",
    "stray_time": "Events are dated far ahead, and are left out; set the producer's clock right, or pass --timezone if "
    "it writes local time",
    DELETED: "Messages were deleted before they were read; raise the topic's retention",
    "max_edges": "Events are left out, as there are too many edges; raise --max-edges",
    "max_vertices": "Events are left out, as there are too many vertices; raise --max-vertices",
    "max_open_windows": "Events are left out, as too many windows are open; raise --max-open-windows",
}
FIXES = {"bad_weight": "--weight and --decimal", "bad_count": "--count", "binary": "--format"}


def sentence_on(cause: str) -> str:
    """Return what a page says of a loss. It has no figures, so it is the same however early the loss is seen.

    >>> sentence_on("bad_time")
    'Rows are rejected as bad_time (has no valid time); mend the producer, or see --time-format'
    """
    if cause in CAUSES:
        return CAUSES[cause]
    what, _, fix = REASONS[cause].partition("; ")
    fix = fix or (f"see {FIXES[cause]}" if cause in FIXES else "")
    return f"Rows are rejected as {cause} ({what}); mend the producer{f', or {fix}' * bool(fix)}"


@dataclass
class Trickle:
    """How many rows the complete windows of one network usually keep and lose."""

    rows: Pooled = field(default_factory=Pooled)  # that were kept, in a window with data
    lost: Pooled = field(default_factory=Pooled)
    windows: int = 0
    is_losing: bool = False  # the last window with rows was incomplete, so the next is held to a stricter limit

    def cause_of(self, lost: Mapping[str, float], rows: int, is_partial: bool = False) -> str | None:
        """Return the main cause of a real loss, or None. A partial or empty window is measured against a usual one."""
        total, usual_rows, usual_lost = sum(lost.values()), self.rows.value(), self.lost.value()
        share = usual_lost / (usual_rows + usual_lost) if self.windows >= FIRST_WINDOWS else MOST_SHARE
        size = max(rows, usual_rows) if is_partial or not rows else rows
        mean = max(min(max(share, LEAST_SHARE), MOST_SHARE) * size, usual_lost)
        if self.is_losing:
            least = max(1.5 * mean, mean + math.sqrt(mean) + 1)
        else:
            least = max(2 * mean, mean + 4 * math.sqrt(mean) + 2, LEAST_ROWS)
        return max(sorted(lost), key=lost.__getitem__) if total >= least else None

    def assess(self, lost: Mapping[str, float], rows: int, is_partial: bool) -> str | None:
        """Return the main cause if a closed window is incomplete. Otherwise learn from it."""
        cause = self.cause_of(lost, rows, is_partial)
        self.is_losing = cause is not None or (self.is_losing and not rows)
        if rows and cause is None:
            self.rows.add(rows, 1)
            self.lost.add(sum(lost.values()), 1)
            self.windows += 1
        return cause
