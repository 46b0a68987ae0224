"""A simulated network as a stream of timestamped events, with its ground truth."""

import re
import time
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from edgetide.connectors.durations import parse_moment
from edgetide.connectors.options import Options
from edgetide.core.arrays import Ints, Strings
from edgetide.core.edges import ends
from edgetide.core.errors import UsageError
from edgetide.core.events import Events
from edgetide.core.simulation import Frame, Truth, latent
from edgetide.core.simulation.traffic import FAULTS, Traffic
from edgetide.monitor.offline.evaluation import Planted
from edgetide.monitor.settings import WindowLength, WindowSettings
from edgetide.monitor.stream.calendar import Calendar

ANOMALIES = {"traffic": FAULTS, "dot-product": latent.DotProduct.ANOMALIES, "blocks": latent.Blocks.ANOMALIES}
MAX_DENSE = 5000  # vertices
PACE_SECONDS = 0.1


class Scenario(Options):
    """Simulation"""

    model: Literal["traffic", "dot-product", "blocks"] = Field(
        default="traffic", description=f"One of {', '.join(ANOMALIES)}."
    )
    anomaly: list[str] = Field(
        default=[], description="Plant KIND@N in window N, KIND@N..M up to M, or KIND@N/M every M."
    )
    duration: int = Field(default=200, ge=2, description="Number of windows.")
    window: WindowLength = Field(default="1h", description="Length of a window.")
    start: str | None = Field(default=None, description="Time of window 0. Unset: 2024-01-01, or now with --pace.")
    seed: int = Field(default=1, ge=0, description="Seed of the random numbers.")
    vertices: int = Field(default=300, ge=10, le=10**7, description="Number of vertices.")
    blocks: int = Field(default=5, ge=1, le=64, description="Number of communities, for traffic and blocks.")
    degree: float = Field(default=12, gt=0, le=1000, description="Mean degree, for traffic.")
    cycle: float = Field(default=0, ge=0, lt=1, description="Depth of a 24-window cycle, for traffic.")
    churn: float = Field(default=0, ge=0, le=10**6, description="Vertices replaced in each window, for traffic.")

    def simulate(self, live: bool = False) -> Iterator[tuple[Events, Planted | None]]:
        """Each window's events in time order, and what was planted in it. Bad settings raise at once."""
        calendar, rng = Calendar(settings := WindowSettings(window=self.window)), np.random.default_rng(self.seed)
        try:
            start = parse_moment(self.start, settings.zone) if self.start else time.time() if live else 1_704_067_200
        except ValueError as error:
            raise UsageError(f"--start: {error}") from None
        return stream(self._frames(self._plan(), rng), calendar, calendar.index(start), rng)

    def _frames(self, plan: dict[int, str], rng: np.random.Generator) -> Iterator[Frame]:
        if self.model != "dot-product" and not (3 if self.model == "blocks" else 1) <= self.blocks <= self.vertices / 2:
            raise UsageError("--blocks: use at most half as many as vertices, and at least 3 for --model blocks")
        if self.model == "traffic":
            traffic = Traffic(self.vertices, self.blocks, self.degree, cycle=self.cycle, churn=self.churn)
            return traffic.frames(self.duration, plan, rng)
        if self.vertices > MAX_DENSE:
            raise UsageError(f"--vertices: the paper's models are dense; use at most {MAX_DENSE}, or --model traffic")
        blocks = self.model == "blocks"
        model = latent.Blocks(self.vertices, self.blocks, rng) if blocks else latent.DotProduct(self.vertices, rng)
        return latent.frames(model, self.duration, plan, rng)

    def _plan(self) -> dict[int, str]:
        plan: dict[int, str] = {}
        for text in self.anomaly:
            found = re.fullmatch(r"(\w+)@(\d+)(?:\.\.(\d+)|/([1-9]\d*))?", text)
            if not found or found[1] not in ANOMALIES[self.model] or not 0 < int(found[2]) < self.duration:
                kinds = ", ".join(ANOMALIES[self.model])
                raise UsageError(
                    f"--anomaly {text!r}: write KIND@N, with N from 1 to {self.duration - 1} and KIND one of {kinds}"
                )
            end = self.duration if found[4] else min(self.duration, int(found[3] or int(found[2]) + 1))
            plan |= dict.fromkeys(range(int(found[2]), end, int(found[4] or 1)), found[1])
        return plan


def stream(
    frames: Iterable[Frame], calendar: Calendar, first: int, rng: np.random.Generator
) -> Iterator[tuple[Events, Planted | None]]:
    """Spread each frame's events over its window, to the millisecond. Vertex k is called `vk`."""
    for index, frame in enumerate(frames, first):
        one, other = ends(rng.permutation(np.repeat(frame.edges, frame.repeats)))
        flip, start, end = rng.random(len(one)) < 0.5, calendar.start(index), calendar.start(index + 1)
        gaps = np.cumsum(rng.exponential(size=len(one) + 1))
        times = (start * 1000 + np.floor(gaps[:-1] / gaps[-1] * (end - start) * 1000)) / 1000
        events = Events(times, _ids(np.where(flip, one, other)), _ids(np.where(flip, other, one)), np.ones(len(times)))
        yield events, _planted(frame.truth, calendar, index) if frame.truth else None


def _ids(vertices: Ints) -> Strings:
    return pc.binary_replace_slice(pa.array(vertices).cast(pa.string()), 0, 0, "v")


def _planted(truth: Truth, calendar: Calendar, index: int) -> Planted:
    return Planted(
        window_start=calendar.label(index),
        window_end=calendar.label(index + 1),
        kind=truth.kind,
        channels=list(truth.channels),
        vertices=[f"v{vertex}" for vertex in truth.vertices],
    )


def paced(batches: Iterable[Events], speed: float) -> Iterator[Events]:
    """Release events as their time comes, at `speed` times the clock. At speed 1, recent times are the clock's own."""
    began, origin = time.time(), None
    for batch in filter(len, batches):
        origin = origin or (began if speed == 1 and began - 86400 < batch.time[0] <= began + 60 else batch.time[0])
        while len(batch):
            due = int(np.searchsorted(batch.time, origin + (time.time() - began) * speed, "right"))
            if due:
                yield batch[:due]
            batch = batch[due:]
            time.sleep(PACE_SECONDS * bool(len(batch)))
