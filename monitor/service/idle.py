"""Telling a quiet stream from one that we are not hearing: only time in which the source vouched for silence counts."""

from collections.abc import Collection
from dataclasses import dataclass, field


@dataclass
class IdleTimer:
    """For one network: how long each of its lanes has been known to have nothing new."""

    lanes: Collection[int]
    idle_seconds: float
    _seconds: dict[int, float] = field(default_factory=dict)
    _credited: float = 0.0  # of the present silence, to event time

    @property
    def awaited(self) -> list[int]:
        return [lane for lane in self.lanes if self._seconds.get(lane, 0) < self.idle_seconds]

    def heard(self, lane: int) -> None:
        """When a silent stream wakes, all of its lanes get time to wake too."""
        if not self.awaited:
            self._seconds = {}
        self._seconds[lane], self._credited = 0.0, 0.0

    def passed(self, seconds: float, caught_up: Collection[int]) -> float:
        """Count time for the lanes that have nothing waiting. Returns how far event time may run on."""
        self._seconds = {lane: self._seconds.get(lane, 0) + seconds if lane in caught_up else 0 for lane in self.lanes}
        silent = 0.0 if self.awaited else min(self._seconds.values())
        step, self._credited = max(0.0, silent - self._credited), silent
        return step
