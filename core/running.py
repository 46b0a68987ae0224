"""A running average in which older windows count for less and less."""

from dataclasses import dataclass
from typing import SupportsFloat

MEMORY = 150  # windows; long enough to learn a rate to a few percent, and short enough to follow drift


@dataclass
class Pooled:
    """The ratio of two exponentially fading sums. If each `bottom` that is added is 1, it is a moving average."""

    top: float = 0.0
    bottom: float = 0.0

    def value(self, default: float = 0.0) -> float:
        return self.top / self.bottom if self.bottom > 0 else default

    def add(self, top: SupportsFloat, bottom: SupportsFloat, memory: float = MEMORY) -> None:
        self.top += float(top) - self.top / memory
        self.bottom += float(bottom) - self.bottom / memory
