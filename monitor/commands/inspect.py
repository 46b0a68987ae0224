"""Show what was understood of a file, and suggest settings for it."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgetide.connectors.durations import DAY, MINUTE, MONTH, Duration, spell
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.options import flag_of
from edgetide.connectors.output import say
from edgetide.core import compiled
from edgetide.core.arrays import Floats, Strings
from edgetide.core.events import Events
from edgetide.core.ids import spelled_out
from edgetide.monitor.commands.reading import in_order, with_progress
from edgetide.monitor.offline.advice import WINDOWS, memory_bytes, suggest_season
from edgetide.monitor.settings import Settings, WindowSettings

INPUTS = "+"
ENOUGH_EVENTS = 200  # in a typical window, or one for each vertex in a smaller network
ENOUGH_WINDOWS = 100  # with data, so that half of the file is judged
MOST_WINDOWS = 20_000


class Flags(WindowSettings, InputOptions):
    pass


@dataclass
class Survey:
    seconds: Counter[int] = field(default_factory=Counter)  # events by `resolution` seconds
    resolution: int = 1
    ids: Strings = field(default_factory=lambda: pa.array([], pa.string()))
    latest: float = -np.inf
    behind: list[Floats] = field(default_factory=list)  # a sample of how far rows lag the rows before them
    out_of_order: int = 0

    def note_order(self, batches: Iterator[Events]) -> Iterator[Events]:
        for batch in filter(len, batches):
            front = np.maximum.accumulate(np.maximum(batch.time, self.latest))
            lag, self.latest = (front - batch.time)[batch.time < front], front[-1]
            self.out_of_order += len(lag)
            self.behind.append(lag[:: len(lag) // 1000 + 1])
            yield batch

    def add(self, batch: Events) -> None:
        self.ids = pc.unique(pa.chunked_array([self.ids, spelled_out(batch.src), spelled_out(batch.dst)]))
        ticks, counts = np.unique(
            (batch.time // self.resolution).astype(np.int64) * self.resolution, return_counts=True
        )
        self.seconds.update(dict(zip(ticks.tolist(), counts.tolist(), strict=True)))
        if len(self.seconds) > 10**6:
            fine, self.seconds, self.resolution = self.seconds, Counter(), self.resolution * 60
            for tick, count in fine.items():
                self.seconds[tick // self.resolution * self.resolution] += count

    def by_window(self, window: str) -> Floats:
        length, ticks = Duration.parse(window).seconds, np.array(list(self.seconds))
        numbers = (
            np.round((ticks - ticks.min()) / length) if length >= MONTH else ticks // length - ticks.min() // length
        )
        return np.bincount(numbers.astype(int), list(self.seconds.values())).astype(float)

    def suggest_window(self) -> str:
        """The shortest window that is usually well filled, unless that leaves too few to judge."""
        ticks = np.sort(list(self.seconds))
        step = max(np.median(np.diff(ticks)) if len(ticks) > 1 else 1, (ticks[-1] - ticks[0]) / MOST_WINDOWS)
        fitting = [window for window in WINDOWS if Duration.parse(window).seconds >= 0.9 * step] or [WINDOWS[-1]]
        filled = {window: counts[counts > 0] for window in fitting for counts in [self.by_window(window)]}
        long_enough = [window for window in fitting if len(filled[window]) >= ENOUGH_WINDOWS] or fitting[:1]
        wanted = min(ENOUGH_EVENTS, len(self.ids) / 2)
        return next((window for window in long_enough if np.median(filled[window]) >= wanted), long_enough[-1])


def main(inputs: Sequence[str], flags: Flags) -> int:
    survey, tally = Survey(), ReadSummary()
    batches = with_progress(survey.note_order(read_files(inputs, flags, flags.zone, tally)), "reading")
    for batch in in_order(batches, flags, tally):
        survey.add(batch)
    window = flags.window if "window" in flags.model_fields_set else survey.suggest_window()
    counts, length = survey.by_window(window), Duration.parse(window).seconds
    season, typical = suggest_season(counts, length), float(np.median(counts[counts > 0]))
    first, last = (datetime.fromtimestamp(pick(survey.seconds), flags.zone) for pick in (min, max))
    lag = float(np.quantile(np.concatenate(survey.behind), 0.99)) if survey.out_of_order else 0.0
    shuffled = lag > max(10 * length, DAY)
    wait = max(min(MINUTE, length), 0 if shuffled else min(lag, MONTH))
    grace = next(each for each in WINDOWS if Duration.parse(each).seconds >= wait)
    settings = Settings(window=window, season=season)
    memory = memory_bytes(len(survey.ids), min(typical, len(survey.ids) ** 2), flags.directed, settings.season_windows)
    seasonal = f"; network totals after two seasons, {spell(2 * settings.season_windows * length)}" if season else ""
    disorder = f"{survey.out_of_order:,} rows are behind an earlier one, 99% of them by up to {spell(lag)}"
    lines = {
        "Format": "; ".join(tally.layouts),
        "Columns": ", ".join(tally.columns),
        "Events": tally.describe(),
        "Time span": f"{first.isoformat()} to {last.isoformat()} ({spell((last - first).total_seconds())})",
        "Vertices": f"{len(survey.ids):,}",
        "Disorder": f"{disorder}; replay sorts them" if survey.out_of_order else "none: the rows are in time order",
        "Window": f"{window}: {np.count_nonzero(counts):,} with data, typically {typical:,.0f} events each",
        "Grace": f"{grace}, for a live stream" + " (the order of this file says nothing of one)" * shuffled,
        "Season": season or "none seen",
        "Warm-up": f"{settings.warmup} windows with data, at least {spell(settings.warmup * length)}{seasonal}",
        "Memory": f"roughly {memory / 2**30:.1f} GiB",
    }
    for title, text in lines.items():
        say(f"{title + ':':<11}{text}")
    if np.count_nonzero(counts) <= settings.warmup:
        say("This is too little data to get past warm-up.")
    if not compiled.AVAILABLE:
        say("This install had no C compiler, so it reads files more slowly. Install one, then Edgetide again.")
    say()
    say(_command(inputs, flags, {"window": window, "grace": grace, "season": season}))
    return 0


def _command(inputs: Sequence[str], flags: Flags, suggested: dict[str, str | None]) -> str:
    words = ["edgetide", "replay", *inputs]
    for name, value in (flags.model_dump(exclude_unset=True) | suggested).items():
        flag = flag_of(name)
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, str(each)] if each else []
    return shlex.join(words)
