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
EXAMPLE = "edgetide inspect events.csv --timezone Europe/Paris"
ENOUGH_EVENTS = 200  # wanted in a typical window; a smaller network needs only one event for every two vertices
ENOUGH_WINDOWS = 100  # windows with data that are wanted, so that half of the file is judged after warm-up
MOST_WINDOWS = 20_000  # a suggested window cuts the file into at most about this many


class Flags(WindowSettings, InputOptions):
    """All settings of `edgetide inspect`"""


@dataclass
class Survey:
    """Statistics of the input from which settings are suggested: event counts over time, vertex ids and disorder."""

    seconds: Counter[int] = field(default_factory=Counter)  # event counts in bins of `resolution` seconds
    resolution: int = 1
    ids: Strings = field(default_factory=lambda: pa.array([], pa.string()))
    latest: float = -np.inf
    behind: list[Floats] = field(default_factory=list)  # a sample of how far rows lag the rows before them
    out_of_order: int = 0

    def note_order(self, batches: Iterator[Events]) -> Iterator[Events]:
        """Pass on batches in file order, measuring how far each row lags behind the latest time before it."""
        for batch in filter(len, batches):
            front = np.maximum.accumulate(np.maximum(batch.time, self.latest))
            lag, self.latest = (front - batch.time)[batch.time < front], front[-1]
            self.out_of_order += len(lag)
            self.behind.append(lag[:: len(lag) // 1000 + 1])
            yield batch

    def add(self, batch: Events) -> None:
        """Add a batch's ids and event counts. The time bins are widened when there are too many, to bound memory."""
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
        """Return the number of events in each consecutive window of the given length."""
        length, ticks = Duration.parse(window).seconds, np.array(list(self.seconds))
        numbers = (
            np.round((ticks - ticks.min()) / length) if length >= MONTH else ticks // length - ticks.min() // length
        )
        return np.bincount(numbers.astype(int), list(self.seconds.values())).astype(float)

    def suggest_window(self) -> str:
        """Return the shortest window that usually has enough events, unless that leaves too few windows to judge."""
        ticks = np.sort(list(self.seconds))
        step = max(np.median(np.diff(ticks)) if len(ticks) > 1 else 1, (ticks[-1] - ticks[0]) / MOST_WINDOWS)
        fitting = [window for window in WINDOWS if Duration.parse(window).seconds >= 0.9 * step] or [WINDOWS[-1]]
        filled = {window: counts[counts > 0] for window in fitting for counts in [self.by_window(window)]}
        long_enough = [window for window in fitting if len(filled[window]) >= ENOUGH_WINDOWS] or fitting[:1]
        wanted = min(ENOUGH_EVENTS, len(self.ids) / 2)
        return next((window for window in long_enough if np.median(filled[window]) >= wanted), long_enough[-1])


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, print what they contain, and end with a `replay` command that uses the suggested settings."""
    survey, summary = Survey(), ReadSummary()
    batches = with_progress(survey.note_order(read_files(inputs, flags, flags.zone, summary)), "reading")
    for batch in in_order(batches, flags, summary):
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
    warmup = settings.warmup_windows
    lines = {
        "Format": "; ".join(summary.layouts),
        "Columns": ", ".join(summary.columns),
        "Events": summary.describe(),
        "Time span": f"{first.isoformat()} to {last.isoformat()} ({spell((last - first).total_seconds())})",
        "Vertices": f"{len(survey.ids):,}",
        "Disorder": f"{disorder}; replay sorts them" if survey.out_of_order else "none: the rows are in time order",
        "Window": f"{window}: {np.count_nonzero(counts):,} with data, typically {typical:,.0f} events each",
        "Grace": f"{grace}, for a live stream" + " (the order of this file says nothing of one)" * shuffled,
        "Season": season or "none seen",
        "Warm-up": f"{warmup} windows with data, at least {spell(warmup * length)}{seasonal}",
        "Memory": f"roughly {memory / 2**30:.1f} GiB",
    }
    for title, text in lines.items():
        say(f"{title + ':':<11}{text}")
    if np.count_nonzero(counts) <= warmup:
        say("This is too little data to get past warm-up.")
    if not compiled.AVAILABLE:
        say("This install had no C compiler, so it reads files more slowly. Install one, then Edgetide again.")
    say()
    say(_command(inputs, flags, {"window": window, "grace": grace, "season": season}))
    return 0


def _command(inputs: Sequence[str], flags: Flags, suggested: dict[str, str | None]) -> str:
    """Return a `replay` command line with the settings that the user gave and the suggested ones."""
    words = ["edgetide", "replay", *inputs]
    for name, value in (flags.model_dump(exclude_unset=True) | suggested).items():
        flag = flag_of(name)
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, str(each)] if each else []
    return shlex.join(words)
