"""A forecast of one number per window: a level that follows drift, plus an offset for the slot of the season."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from edgetide.core.running import Pooled, Slot

GAINS = (0.02, 0.1, 0.3, 0.8)  # a level is followed at each speed; the one that has forecast best is used
SLOT_MEMORY = 16
CLIP = 3.5  # standard deviations; a larger error teaches no more than this


@dataclass(frozen=True)
class Prediction:
    mean: float
    spread: float
    freedom: float  # of the Student distribution of the error; 0 when there is too little history to judge
    learn: Callable[[], None]


@dataclass
class SlotHistory:
    visits: int
    offset: float
    squares: float = 0.0  # the fading mean of squared standard scores


@dataclass
class Series:
    levels: list[float] = field(default_factory=list)
    losses: list[float] = field(default_factory=lambda: [0.0] * len(GAINS))
    slots: dict[int, SlotHistory] = field(default_factory=dict)
    extra: Pooled = field(default_factory=Pooled)  # variance beyond the sampling noise
    noise: Pooled = field(default_factory=Pooled)  # the typical sampling noise; noisier windows teach less
    errors: int = 0
    restart: bool = False  # the level has changed for good: take it from the next value

    def predict(self, value: float, noise: Callable[[float], float], slot: Slot | None) -> Prediction:
        """`noise` gives the variance that sampling alone has at a forecast mean."""
        level = self.levels[self.losses.index(min(self.losses))] if self.levels else value
        history = self.slots.get(slot.index) if slot else SlotHistory(10**6, 0.0)
        if history is None or not self.levels:
            return Prediction(value, 1.0, 0.0, lambda: self._start(value, level, slot))
        mean, inflation = level + history.offset, 1 + 1 / history.visits
        sampling = noise(mean)
        variance = (sampling + max(0.0, self.extra.value())) * inflation
        seen = min(history.visits - 1, SLOT_MEMORY) if slot else 0
        spread = math.sqrt(variance * max(1.0, (seen * history.squares + 6) / (seen + 6)))

        def learn() -> None:
            limit = CLIP * spread if self.errors >= 8 else math.inf
            error = max(-limit, min(limit, value - mean))
            if self.restart:
                self.levels, self.restart = [value - history.offset] * len(GAINS), False
                return
            trust = 1 / (1 + sampling / max(self.extra.value(), self.noise.value(sampling)))
            self.extra.add(trust**2 * (error**2 / inflation - sampling), trust**2)
            self.noise.add(1, 1 / sampling)
            self.errors += 1
            self._follow(level + error, trust, variance)
            history.visits += 1
            history.offset += error / min(history.visits, SLOT_MEMORY)
            history.squares += (error**2 / variance - history.squares) / min(history.visits - 1, SLOT_MEMORY)

        ready = self.errors >= 8 and history.visits >= 2
        return Prediction(mean, spread, min(self.errors, 150) if ready else 0.0, learn)

    def _start(self, value: float, level: float, slot: Slot | None) -> None:
        self.levels = self.levels or [level] * len(GAINS)
        if slot:
            self.slots[slot.index] = SlotHistory(1, value - level)

    def _follow(self, target: float, trust: float, variance: float) -> None:
        for index, gain in enumerate(GAINS):
            miss = target - self.levels[index]
            self.losses[index] += (min(miss**2 / variance, CLIP**2) - self.losses[index]) / 100
            self.levels[index] += max(gain * trust, 1 / (self.errors + 1)) * miss
