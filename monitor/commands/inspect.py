"""Show what was understood of a file, and suggest settings for it."""

import shlex
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from edgetide.connectors.durations import DAY, MINUTE, MONTH, Duration, spell
from edgetide.connectors.events.id_advice import are_addresses, id_warnings
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.options import flag_of
from edgetide.connectors.output import say
from edgetide.core.errors import UsageError
from edgetide.core.graph import compiled
from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.monitor.commands.reading import JsonSettings, check_outputs, in_order, say_warnings, with_progress
from edgetide.monitor.offline.advice import WINDOWS, memory_bytes, suggest_season
from edgetide.monitor.offline.survey import Survey
from edgetide.monitor.records import SCHEMA, Record
from edgetide.monitor.settings import Settings, WindowSettings

INPUTS = "+"
EXAMPLE = "edgetide inspect events.csv --timezone Europe/Paris"
COMMON = ("time", "src", "dst", "weight", "window", "directed", "timezone", "json")
UNUSED = ("min_weight", "max_vertices", "max_edges")


class Flags(JsonSettings, WindowSettings, InputOptions):
    """All settings of `edgetide inspect`"""


class Inspection(Record, frozen=True, kw_only=True):
    """The result of `inspect`."""

    schema: int = SCHEMA
    events: int
    vertices: int
    pairs: int
    weight: float
    first: str
    last: str
    rejected: int
    skipped: int
    formats: list[str]
    warnings: list[str]
    suggested: dict[str, str | bool]  # settings, by name


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, print what they contain, and end with a `replay` command that uses the suggested settings."""
    check_outputs(inputs, flags.json_file)
    survey, summary = Survey(flags), ReadSummary()
    batches = with_progress(survey.note_order(read_files(inputs, flags, flags.zone, summary)), "reading")
    for batch in in_order(batches, flags, summary):
        survey.add(batch)
    if not survey.events:
        raise UsageError("--ignore leaves out every event. Pass a narrower pattern")
    suggested = _suggest(survey, summary, flags)
    advice = [*id_warnings(survey.ids), *_advice(summary, suggested, flags)]
    say_warnings(advice)
    result = Inspection(
        events=survey.events,
        vertices=len(survey.ids),
        pairs=survey.pairs,
        weight=survey.weight,
        first=datetime.fromtimestamp(survey.first, flags.zone).isoformat(),
        last=datetime.fromtimestamp(survey.last, flags.zone).isoformat(),
        rejected=summary.rejected.total(),
        skipped=summary.skipped,
        formats=list(summary.layouts),
        warnings=[*summary.warnings(), *advice],
        suggested=suggested,
    )
    _print(result, survey, summary)
    say()
    say(_command(inputs, flags, suggested))
    if flags.json_file:
        flags.json_file.write_bytes(result.to_json() + b"\n")
    return 0


def _suggest(survey: Survey, summary: ReadSummary, flags: Flags) -> dict[str, str | bool]:
    window = flags.window if "window" in flags.model_fields_set else survey.suggest_window()
    length = Duration.parse(window).seconds
    wait = max(min(MINUTE, length), 0 if _is_shuffled(survey, length) else min(survey.lag, MONTH))
    is_traffic = summary.is_traffic or are_addresses(survey.ids)
    suggested: dict[str, str | bool | None] = {
        "window": window,
        "grace": next(each for each in WINDOWS if Duration.parse(each).seconds >= wait),
        "season": suggest_season(survey.by_window(window), length),
        "directed": flags.directed if "directed" in flags.model_fields_set else is_traffic,
    }
    return {name: value for name, value in suggested.items() if value}


def _advice(summary: ReadSummary, suggested: dict[str, str | bool], flags: Flags) -> Iterator[str]:
    if "directed" in suggested and not flags.directed:
        yield "this looks like network traffic, where it matters who called whom. Pass --directed"
    if "timezone" in flags.model_fields_set:
        return
    season, window = (Duration.parse(str(suggested.get(name, "0s"))).seconds for name in ("season", "window"))
    if summary.has_local_times and window < DAY:
        yield "the times have no UTC offset, and were read as UTC. If they are local, pass --timezone with your zone"
    elif max(season, window) >= DAY and not summary.has_local_times:
        yield "days start at midnight UTC, and daylight saving would shift the cycle. Pass --timezone with your zone"


def _is_shuffled(survey: Survey, window_seconds: float) -> bool:
    return survey.lag > max(10 * window_seconds, DAY)


def _print(result: Inspection, survey: Survey, summary: ReadSummary) -> None:
    settings = Settings.model_validate(result.suggested)
    counts, length, warmup = survey.by_window(settings.window), settings.length.seconds, settings.warmup_windows
    typical, ignored = float(np.median(counts[counts > 0])), summary.events - result.events
    memory = memory_bytes(
        nodes=result.vertices * nodes_per_vertex(settings.directed),
        edges=min(typical, result.pairs),
        events=result.events,
        season_windows=settings.season_windows,
    )
    seasons = f"; network totals after two seasons, {spell(2 * settings.season_windows * length)}"
    disorder = f"{survey.out_of_order:,} rows are behind an earlier one, 99% of them by up to {spell(survey.lag)}"
    unknown_grace = " (the order of this file says nothing of one)" * _is_shuffled(survey, length)
    lines = {
        "Format": "; ".join(result.formats),
        "Columns": ", ".join(summary.columns),
        "Events": summary.describe() + f", {ignored:,} ignored" * bool(ignored),
        "Time span": f"{result.first} to {result.last} ({spell(survey.last - survey.first)})",
        "Vertices": f"{result.vertices:,}",
        "Edges": f"{result.pairs:,} distinct",
        "Disorder": f"{disorder}; replay sorts them" if survey.out_of_order else "none: the rows are in time order",
        "Window": f"{settings.window}: {np.count_nonzero(counts):,} with data, typically {typical:,.0f} events each",
        "Grace": f"{settings.grace}, for a live stream{unknown_grace}",
        "Season": settings.season or "none seen",
        "Warm-up": f"{warmup} windows with data, at least {spell(warmup * length)}{seasons * bool(settings.season)}",
        "Memory": f"up to about {memory / 2**30:.2f} GiB",
    }
    for title, text in lines.items():
        say(f"{title + ':':<11}{text}")
    if np.count_nonzero(counts) <= warmup:
        say("This is too little data to get past warm-up.")
    if not compiled.AVAILABLE:
        say("This install had no C compiler, so it runs more slowly. Install one, then Edgetide again.")


def _command(inputs: Sequence[str], flags: Flags, suggested: dict[str, str | bool]) -> str:
    """Return a `replay` command line with the settings that the user gave and the suggested ones."""
    words = ["edgetide", "replay", *inputs]
    for name, value in (flags.model_dump(exclude_unset=True, exclude={"json_file"}) | suggested).items():
        flag = flag_of(name)
        for each in value if isinstance(value, list) else [value]:
            if each is True or (each and not str(each).startswith("-")):
                words += [flag] if each is True else [flag, str(each)]
            elif each:
                words.append(f"{flag}={each}")
    return shlex.join(words)
