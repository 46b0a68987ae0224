"""What people have told the monitor about one network through the API: mutes, maintenance and notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from edgetide.monitor.stream.patterns import EVERYTHING, Patterns

MOST_ENTRIES = 1000  # of each kind


@dataclass(frozen=True, kw_only=True)
class Period:
    """A mute, a maintenance period or a note, in seconds since the epoch. A note ends when it starts."""

    id: str
    start: float
    end: float
    note: str
    vertex: str | None = None  # an id, a pattern or a CIDR range; None for the whole network
    incident: str | None = None  # that a mute also covers; with no `vertex`, it covers nothing else
    is_unmatched: bool = False  # it matched no vertex that the network knew when it began

    def covers(self, vertices: Sequence[str]) -> bool:
        """Return whether it covers a cause that has these vertices: one, a pair, or none for the network."""
        return bool(self.vertex or not self.incident) and Patterns([self.vertex or EVERYTHING]).covers(vertices)


@dataclass(frozen=True)
class Controls:
    """The mutes, maintenance periods and notes of one network.

    This object is replaced and never changed in place, so that the web server's threads can read it safely.
    """

    mutes: list[Period] = field(default_factory=list)
    maintenance: list[Period] = field(default_factory=list)
    notes: list[Period] = field(default_factory=list)  # oldest first

    def mutes_of(
        self, causes: Sequence[Sequence[str]], now: float, event_time: float, incident: str = ""
    ) -> list[Period]:
        """Return the mutes of an incident's causes, if they cover all of them, and those of the incident itself.

        A mute applies until the wall clock reaches its end. After that, it still applies to windows whose event time is
        within its period, in case the monitor judges those late.
        """
        mutes = [mute for mute in self.mutes if now < mute.end or mute.start <= event_time < mute.end]
        is_covered = mutes and all(any(mute.covers(vertices) for mute in mutes) for vertices in causes or [[]])
        return [
            mute
            for mute in mutes
            if mute.incident == incident or (is_covered and any(map(mute.covers, causes or [[]])))
        ]

    def notes_on(self, vertices: Sequence[str], start: float, end: float) -> list[Period]:
        """Return the notes of a period that are about any of some vertices or about the whole network."""
        return [each for each in self.notes if start <= each.start < end and each.covers(vertices)]

    def without_past(self, before: float) -> "Controls":
        mutes, maintenance = ([each for each in own if each.end > before] for own in (self.mutes, self.maintenance))
        return replace(self, mutes=mutes, maintenance=maintenance)
