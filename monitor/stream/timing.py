"""Measures how late events arrive, and whose events run ahead, for the metrics and the log. None of it is saved."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from edgetide.connectors.durations import DAY, HOUR, MINUTE
from edgetide.core.graph.arrays import Floats, Ints
from edgetide.core.graph.events import Events
from edgetide.monitor.stream.watermark import Admitted

BOUNDS = (1, 5, 15, 30, *(MINUTE * k for k in (1, 2, 5, 10, 15, 20, 30, 45)), *(HOUR * k for k in (1, 2, 6)), DAY)
COVERED = 0.99  # the advised grace period covers this share of the late events
MOST_IN_DOUBT = 4096  # events of one lane that are kept until it is known whether they ran ahead
NAMED = 3  # sources in one report


@dataclass
class Lateness:
    """A histogram of how far events were behind their lane's clock, with one bucket for each of BOUNDS and a last."""

    counts: Ints = field(default_factory=lambda: np.zeros(len(BOUNDS) + 1, np.int64))
    seconds: float = 0.0

    def add(self, seconds: Floats) -> None:
        behind = seconds[seconds > 0]
        self.counts = self.counts + np.bincount(np.searchsorted(BOUNDS, behind), minlength=len(self.counts))
        self.counts[0] += len(seconds) - len(behind)
        self.seconds += float(behind.sum())

    def merge(self, other: "Lateness") -> None:
        self.counts, self.seconds = self.counts + other.counts, self.seconds + other.seconds

    def grace_needed(self, grace: float) -> float | None:
        """Return the bound that covers nearly all events later than `grace`, or None if most are over a day late."""
        late = self.counts * (np.r_[BOUNDS, np.inf] > grace)
        if late[:-1].sum() <= late[-1]:
            return None
        return BOUNDS[int(np.searchsorted(np.cumsum(late[:-1]), COVERED * late[:-1].sum()))]


@dataclass(frozen=True)
class Ahead:
    """Some events that are dated later than the rest of their lane."""

    lane: int
    count: int
    seconds: float  # their median lead
    sources: list[str]  # the commonest

    @classmethod
    def of(cls, lane: int, events: Events, leads: Floats) -> "Ahead":
        sources = Counter(events.src[:MOST_IN_DOUBT].to_pylist()).most_common(NAMED)
        return cls(lane=lane, count=len(events), seconds=float(np.median(leads)), sources=[name for name, _ in sources])


@dataclass
class Timing:
    """What has been measured since it was last reported."""

    lateness: Lateness = field(default_factory=Lateness)
    ahead: list[Ahead] = field(default_factory=list)
    counted_late: int = 0  # late events that were counted in a later window than their own
    _in_doubt: dict[int, tuple[Events, Floats]] = field(default_factory=dict)  # by lane, with their leads

    def note(self, lane: int, admitted: Admitted, margin: float) -> None:
        """Measure the lateness of a lane's events, and note those that are dated ahead.

        An event is ahead if its time is more than `margin` seconds after the next clock reading that is not in doubt.
        """
        events, clocks = admitted.events, admitted.clocks
        self.lateness.add(clocks - events.time)
        early = np.flatnonzero(events.time > clocks + margin)
        if admitted.in_doubt is None or not (len(early) or lane in self._in_doubt):
            return
        (earlier, leads), sure = self._in_doubt.pop(lane, (events[:0], clocks[:0])), np.flatnonzero(~admitted.in_doubt)
        suspects, places = Events.join([earlier, events[early]]), np.r_[np.zeros(len(earlier), int), early]
        later = np.r_[clocks[sure], np.nan][np.searchsorted(sure, places)]
        leads = np.r_[leads, (events.time - clocks)[early]]
        if (undecided := np.flatnonzero(np.isnan(later))[-MOST_IN_DOUBT:]).size:
            self._in_doubt[lane] = suspects[undecided], leads[undecided]
        ahead = suspects.time > later + margin
        leads = np.where(leads > suspects.time - later + DAY, suspects.time - later, leads)  # from an unsettled clock
        self.note_ahead(lane, suspects[ahead], leads[ahead])

    def note_ahead(self, lane: int, events: Events, leads: Floats) -> None:
        if len(events):
            self.ahead = [*self.ahead[-100:], Ahead.of(lane, events, leads)]

    def take(self) -> "Timing":
        """Return what has been measured, and start again."""
        taken = Timing(lateness=self.lateness, ahead=self.ahead, counted_late=self.counted_late)
        self.lateness, self.ahead, self.counted_late = Lateness(), [], 0
        return taken
