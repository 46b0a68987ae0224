"""What the people on call have told the monitor about one network: mutes, and maintenance that they started."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from edgetide.monitor.stream.vertices import Ignored

EVERYTHING = "*"  # the only pattern that also mutes changes of the whole network, and a dead feed
MOST_ENTRIES = 1000  # of each kind


@dataclass(frozen=True, kw_only=True)
class Period:
    """A mute or a maintenance period, in seconds since the epoch."""

    id: str
    start: float
    end: float
    note: str
    vertex: str | None = None  # of a mute: an id, a pattern or a CIDR range
    is_unmatched: bool = False  # the mute matched no vertex that the network knew when it began

    def covers(self, vertices: Sequence[str]) -> bool:
        """Return whether this mute covers a cause that has these vertices: one, a pair, or none for the network."""
        pattern = self.vertex or ""
        return pattern in (EVERYTHING, *vertices) or bool(Ignored([pattern]).among(pa.array(vertices, "str")).any())


@dataclass(frozen=True)
class Controls:
    """It is replaced and never changed in place, so that the page's thread can read it."""

    mutes: list[Period] = field(default_factory=list)
    maintenance: list[Period] = field(default_factory=list)

    def are_muted(self, causes: Sequence[Sequence[str]], now: float, event_time: float) -> bool:
        """Return whether mutes cover all of an incident's causes.

        A mute counts until it ends by the wall clock. It also counts for its own period when that is judged later.
        """
        mutes = [mute for mute in self.mutes if now < mute.end or mute.start <= event_time < mute.end]
        return bool(mutes) and all(any(mute.covers(vertices) for mute in mutes) for vertices in causes or [[]])

    def without_past(self, before: float) -> "Controls":
        return Controls(*([each for each in own if each.end > before] for own in (self.mutes, self.maintenance)))
