"""Simulates a network as a stream of timestamped events, with a record of the anomalies planted in it."""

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
from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Ints, Strings
from edgetide.core.graph.edges import ends
from edgetide.core.graph.events import Events
from edgetide.core.simulation import Frame, Truth, latent
from edgetide.core.simulation.traffic import FAULTS, Traffic
from edgetide.monitor.offline.evaluation import Planted
from edgetide.monitor.settings import WindowLength, WindowSettings
from edgetide.monitor.stream.calendar import Calendar

ANOMALIES = {"traffic": FAULTS, "dot-product": latent.DotProduct.ANOMALIES, "blocks": latent.Blocks.ANOMALIES}
_KINDS_BY_MODEL = " ".join(f"For {model}: {', '.join(kinds)}." for model, kinds in ANOMALIES.items())
MAX_DENSE = 5000  # the most vertices for the paper's models, which are dense
PACE_SECONDS = 0.1  # how often a paced stream releases the events that are due


class Scenario(Options):
    """Simulation"""

    model: Literal["traffic", "dot-product", "blocks"] = Field(
        default="traffic", description="Model that generates the network."
    )
    anomaly: list[str] = Field(
        default=[],
        description="Plant an anomaly: KIND@N in window N, KIND@N..M from window N to just before M, or KIND@N/M "
        f"in window N and every M windows after it. KIND depends on --model. {_KINDS_BY_MODEL}",
    )
    duration: int = Field(default=200, ge=2, description="Number of windows.")
    window: WindowLength = Field(default="1h", description="Length of a window.")
    start: str | None = Field(default=None, description="Time of window 0. Unset: 2024-01-01, or now with --pace.")
    seed: int = Field(default=1, ge=0, description="Seed of the random numbers.")
    vertices: int = Field(default=300, ge=10, le=10**7, description="Number of vertices.")
    blocks: int = Field(default=5, ge=1, le=64, description="Number of communities, in the traffic and blocks models.")
    degree: float = Field(default=12, gt=0, le=1000, description="Mean degree, in the traffic model.")
    cycle: float = Field(
        default=0, ge=0, lt=1, description="Relative amplitude of a 24-window cycle, in the traffic model."
    )
    churn: float = Field(
        default=0, ge=0, le=10**6, description="Vertices replaced in each window, in the traffic model."
    )

    def simulate(self, live: bool = False) -> Iterator[tuple[Events, Planted | None]]:
        """Return an iterator over each window's events, in time order, and the anomaly planted in that window.

        Bad settings raise at the call and not during iteration, so that they are refused before output is written.
        """
        calendar, rng = Calendar(settings := WindowSettings(window=self.window)), np.random.default_rng(self.seed)
        try:
            start = parse_moment(self.start, settings.zone) if self.start else time.time() if live else 1_704_067_200
        except ValueError as error:
            raise UsageError(f"--start: {error}") from None
        return stream(self._frames(self._plan(), rng), calendar, calendar.index(start), rng)

    def _frames(self, plan: dict[int, str], rng: np.random.Generator) -> Iterator[Frame]:
        """Check the settings of the chosen model, and return its frames: the edges of each window."""
        if self.model != "dot-product" and not (3 if self.model == "blocks" else 1) <= self.blocks <= self.vertices / 2:
            raise UsageError("--blocks: use at most half as many as vertices, and at least 3 for --model blocks")
        if self.model == "traffic":
            traffic = Traffic(
                vertices=self.vertices, groups=self.blocks, degree=self.degree, cycle=self.cycle, churn=self.churn
            )
            return traffic.frames(self.duration, plan, rng)
        if self.vertices > MAX_DENSE:
            raise UsageError(f"--vertices: the paper's models are dense; use at most {MAX_DENSE}, or --model traffic")
        blocks = self.model == "blocks"
        model = latent.Blocks(self.vertices, self.blocks, rng) if blocks else latent.DotProduct(self.vertices, rng)
        return latent.frames(model, self.duration, plan, rng)

    def _plan(self) -> dict[int, str]:
        """Parse --anomaly into the kind of anomaly to plant in each window, by window number."""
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
    """Turn frames into events at random times in their windows, to the millisecond. Vertex k gets the id `vk`."""
    for index, frame in enumerate(frames, first):
        one, other = ends(rng.permutation(np.repeat(frame.edges, frame.repeats)))
        flip, start, end = rng.random(len(one)) < 0.5, calendar.start(index), calendar.start(index + 1)
        gaps = np.cumsum(rng.exponential(size=len(one) + 1))
        times = (start * 1000 + np.floor(gaps[:-1] / gaps[-1] * (end - start) * 1000)) / 1000
        events = Events(
            time=times,
            src=_ids(np.where(flip, one, other)),
            dst=_ids(np.where(flip, other, one)),
            weight=np.ones(len(times)),
        )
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
    """Yield events as their time comes, with event time running at `speed` times the wall clock.

    At speed 1, a stream with recent timestamps is aligned with the wall clock itself, as live traffic would be.
    """
    began, origin = time.time(), None
    for batch in filter(len, batches):
        origin = origin or (began if speed == 1 and began - 86400 < batch.time[0] <= began + 60 else batch.time[0])
        while len(batch):
            due = int(np.searchsorted(batch.time, origin + (time.time() - began) * speed, "right"))
            if due:
                yield batch[:due]
            batch = batch[due:]
            time.sleep(PACE_SECONDS * bool(len(batch)))
