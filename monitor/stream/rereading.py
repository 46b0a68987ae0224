"""Keeps an upgrade from paging when a log is now read differently from how its saved state was learned.

Release 1 read some flow logs wrongly. A state from that release is watched for a while, and if rows arrive that it
would have read otherwise, the part of the state that they outdate is learned again.
"""

from dataclasses import dataclass, field
from typing import Literal

from edgetide.connectors.events.origin import Origin
from edgetide.monitor.settings import Settings

Outdated = Literal["everything", "volumes", "open windows"]
SMALL_SHIFT = 0.25  # of a window; events that move further change which edges last from one window to the next


@dataclass
class Rereading:
    watched: int = 0  # how many more windows may show such rows; only the migration from format 1 sets it
    met: list[str] = field(default_factory=list)  # the aspects that have been dealt with
    seam: int | None = None  # the last window that may hold events of both readings; none up to it is judged
    unweighed: int = 0  # how many more windows the volumes need before they are judged again

    def outdated_by(self, origin: Origin, settings: Settings) -> Outdated | None:
        """Return what these events make outdated. Each aspect counts only the first time that it is met."""
        new = origin.revised.difference(self.met) if self.watched else frozenset()
        changes_edges = {
            "ids": True,
            "directions": settings.directed,
            "weights": settings.min_weight > 0,
            "times": origin.shift > SMALL_SHIFT * settings.length.seconds,
        }
        if self.watched and any(changes_edges[aspect] for aspect in origin.revised):
            self.watched = 0
            return "everything"
        self.met += sorted(new)
        return "volumes" if "weights" in new else "open windows" if "times" in new else None

    def covers(self, index: int) -> bool:
        return self.seam is not None and index <= self.seam

    def pass_window(self) -> None:
        self.watched, self.unweighed = max(0, self.watched - 1), max(0, self.unweighed - 1)
