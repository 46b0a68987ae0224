"""The event-time clock of one partition or stream, which no minority of wrong timestamps can move.

The clock follows the running median of the timestamps, which ignores scattered strays. A bunch of events from an
exporter with a fast clock does move that median, and looks just like the end of a real gap. The two differ only in what
comes next. So the clock takes small steps at once, and makes a jump only after enough further events have agreed to it.
Everything depends on the order of the events alone, and not on how they were batched.
"""

import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from edgetide.core.graph.arrays import Floats, Mask

QUORUM = 8  # how many events must agree on a time before the running median moves to it
PACE_WINDOWS = 5  # recent windows from which the usual number of events, and the usual step, are taken
MOST_WINDOWS = 2  # a jump is confirmed by at most this many windows' worth of events
VOTES_PER_WINDOW, MOST_VOTES = 16, 256  # where events are few, a jump still needs this many for each window it skips
LOOK_AHEAD = 4096  # events that are examined at once


@dataclass(frozen=True)
class Scale:
    window: float  # in seconds
    grace: float


@dataclass
class Jump:
    """A step forward that is too long to take on trust."""

    size: float  # in seconds
    needed: int  # the value of `lead` that confirms the jump
    sooner: int  # a smaller lead that is enough once the events after the jump span MOST_WINDOWS
    lead: int = 0  # the events since then that agree with it, less those that do not
    target: float = math.inf  # the earliest time among the agreeing events; it is reset when the lead is half way
    is_half_way: bool = False


@dataclass
class Clock:
    time: float = -math.inf
    seen: int = 0  # events since it last entered a new window
    counts: list[int] = field(default_factory=list)  # of the events in recent windows
    steps: list[float] = field(default_factory=list)  # the lengths of the steps by which it left those windows
    jump: Jump | None = None
    is_catching_up: bool = False  # its last move was a jump, which leaves it behind the events that confirmed it

    @property
    def is_settled(self) -> bool:
        """Whether it has left its first window. Until then it may go back, as the first events may be wrong."""
        return bool(self.counts)

    @property
    def confirmed(self) -> float:
        """The time that windows may be closed by."""
        return self.time if self.is_settled else -math.inf

    @property
    def proposed(self) -> float:
        """The time that an unconfirmed jump leads to, or the clock's own time if there is no such jump."""
        return self.time + self.jump.size if self.jump else self.time

    def follow(self, medians: Floats, scale: Scale) -> tuple[Floats, Mask, Mask]:
        """Advance over the running medians of some events.

        Returns the time at each event, whether the clock was settled then, and whether it was weighing a jump.
        """
        times, settled, weighing = np.empty(len(medians)), np.empty(len(medians), bool), np.empty(len(medians), bool)
        start = 0
        while start < len(medians):
            some, was_settled, jump = medians[start : start + LOOK_AHEAD], self.is_settled, self.jump
            moved = self._weigh(some, jump, scale) if jump else self._walk(some, scale)
            done = slice(start, start := start + len(moved))
            times[done], settled[done], weighing[done] = moved, was_settled, jump is not None
        return times, settled, weighing

    def tolerance(self, scale: Scale) -> float:
        """Return the longest step to take at once: one that makes no event late, or that is usual for this stream."""
        if not self.counts:
            return max(scale.grace, scale.window)
        usual_step = statistics.median_low([*self.steps, *[0.0] * (PACE_WINDOWS - len(self.steps))])
        return max(scale.grace, QUORUM * scale.window / statistics.median(self.counts), 1.5 * usual_step)

    def catch_up(self, time: float, scale: Scale) -> None:
        """Move on to a time that is known to have come, because the stream has been idle."""
        if time > self.time:
            if self.jump and self.proposed - time > self.tolerance(scale):
                self.jump.size = self.proposed - time
            else:
                self.jump = None
            self._move(time, step=0.0, scale=scale)

    def _walk(self, medians: Floats, scale: Scale) -> Floats:
        """Take small steps, as far as the next window or the next jump, and return the time at each event passed."""
        if self.time == -math.inf:
            return np.full(len(medians), self.time)
        path = np.maximum.accumulate(np.concatenate([[self.time], medians]))
        tolerance = np.full(len(medians), self.tolerance(scale))
        stops = path[1:] >= (self.time // scale.window + 1) * scale.window
        if not self.is_settled:  # a window has at least as many events as this one has had so far
            seen = self.seen + np.arange(len(medians))
            tolerance = np.clip(QUORUM * scale.window / (seen + 1), scale.grace, tolerance)
            stops |= (medians < path[1:] - tolerance) & (seen >= 2 * QUORUM)
        stops |= path[1:] - path[:-1] > tolerance
        count = int(stops.argmax()) if stops.any() else len(medians)
        self.time, self.seen = float(path[count]), self.seen + count
        self.is_catching_up &= not count
        if count == len(medians):
            return path[1:]
        if (step := float(medians[count]) - self.time) > tolerance[count]:
            self.jump = self._jump_of(step, scale)
            return path[1 : count + 1]
        self.seen, self.is_catching_up = self.seen + 1, False
        self._move(float(medians[count]), step, scale)
        return np.append(path[1 : count + 1], self.time)

    def _jump_of(self, size: float, scale: Scale) -> Jump:
        """Return an unconfirmed jump, which needs as many events as usually come in the time that it skips."""
        windows, usual = size / scale.window, statistics.median(self.counts or [self.seen])
        few = 0 if self.is_catching_up else min(VOTES_PER_WINDOW * windows, MOST_VOTES)
        sooner = round(max(min(windows, MOST_WINDOWS) * usual, QUORUM))
        return Jump(size=size, needed=max(sooner, round(few)), sooner=sooner)

    def _weigh(self, medians: Floats, jump: Jump, scale: Scale) -> Floats:
        """Count votes until the jump is half way, confirmed or refuted, and return the time at each event passed."""
        agree = medians > self.time + jump.size / 2
        leads, goal = jump.lead + np.cumsum(2 * agree - 1), jump.needed if jump.is_half_way else jump.needed // 2
        goes_on = (leads >= jump.sooner) & (medians >= self.proposed + MOST_WINDOWS * scale.window)
        stops = (leads <= 0) | (leads >= goal) | (goes_on & (jump.sooner < jump.needed))
        count = int(stops.argmax()) + 1 if stops.any() else len(medians)
        times, jump.lead = np.full(count, self.time), int(leads[count - 1])
        jump.target = float(medians[:count].min(initial=jump.target, where=agree[:count]))
        if jump.lead <= 0:
            self.jump = None
        elif jump.lead >= jump.needed or (goes_on[count - 1] and jump.sooner < jump.needed):
            self._move(min(jump.target, self.time + 2 * jump.size), jump.size, scale)
            self.jump, self.is_catching_up, times[-1] = None, True, self.time
        elif jump.lead >= goal:
            jump.is_half_way, jump.target = True, math.inf
        return times

    def _move(self, time: float, step: float, scale: Scale) -> None:
        if self.time > -math.inf and time // scale.window > self.time // scale.window:
            self.counts = [*self.counts[1 - PACE_WINDOWS :], self.seen] if self.seen else self.counts
            self.steps, self.seen = [*self.steps[1 - PACE_WINDOWS :], 0.0 if self.is_catching_up else step], 0
        self.time = time
