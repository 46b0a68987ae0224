"""Decides when a partition or a stream is idle, so that windows can close without new events.

An idle source and an unreachable one both deliver nothing. Time therefore counts as idle only while the source confirms
that it has nothing new.
"""

from collections.abc import Collection
from dataclasses import dataclass, field


@dataclass
class IdleTimer:
    """Tracks how long each lane (a partition, or a whole stream) of one network is known to have had nothing new."""

    lanes: Collection[int]
    idle_seconds: float
    _silent_seconds: dict[int, float] = field(default_factory=dict)
    _last_heard: int | None = None
    _credited: float = 0.0  # seconds of the present silence that have already been added to event time

    @property
    def awaited(self) -> list[int]:
        """The lanes that are not idle, and that the watermark must therefore wait for."""
        return [lane for lane in self.lanes if self._silent_seconds.get(lane, 0) < self.idle_seconds]

    def forget_idle(self) -> None:
        """Stop tracking the lanes that are idle, or if they all are, all but the last that delivered."""
        self.lanes = self.awaited or (self.lanes if self._last_heard is None else [self._last_heard])

    def heard(self, lane: int) -> None:
        """Record that a lane delivered events, and track it from now on if it is new.

        If every lane was idle, all their timers restart, so that the others get time to resume too.
        """
        if not self.awaited:
            self._silent_seconds = {}
        if lane not in self.lanes:
            self.lanes = [*self.lanes, lane]
        self._silent_seconds[lane], self._credited, self._last_heard = 0.0, 0.0, lane

    def passed(self, seconds: float, caught_up: Collection[int]) -> float:
        """Add `seconds` to the lanes that have nothing waiting, and restart the timers of the others.

        Returns the seconds by which event time may advance, which is 0 unless every lane is idle.
        """
        self._silent_seconds = {
            lane: self._silent_seconds.get(lane, 0) + seconds if lane in caught_up else 0 for lane in self.lanes
        }
        silent = 0.0 if self.awaited else min(self._silent_seconds.values())
        step, self._credited = max(0.0, silent - self._credited), silent
        return step
