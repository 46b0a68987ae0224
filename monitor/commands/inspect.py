"""Show what was understood of a file, and suggest settings for it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from edgetide.connectors.durations import spell
from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.output import say, without_logins
from edgetide.connectors.output_files import write_output
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph import compiled
from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.monitor.commands.reading import JsonSettings, say_warnings
from edgetide.monitor.commands.sources import opened_source
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice import Advice, as_flags
from edgetide.monitor.offline.advice.memory import memory_bytes
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.outputs import INSPECTION, ReplacingSettings, check_outputs
from edgetide.monitor.records import SCHEMA, Record
from edgetide.monitor.settings import Settings, WindowSettings

INPUTS = "[FILE]..."
EXAMPLE = "edgetide inspect events.csv --timezone Europe/Paris"
COMMON = (
    "time",
    "src",
    "dst",
    "weight",
    "count",
    "type",
    "failed",
    "window",
    "directed",
    "timezone",
    "prometheus",
    "json",
)
TITLES = {"timezone": "Time zone"}  # of the settings whose name is not their title


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    omitted = ("min_weight", "max_vertices", "max_edges")
    source: CounterOptions
    windows: WindowSettings
    advice: AutoSettings
    result: JsonSettings
    replacing: ReplacingSettings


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
    reasons: dict[str, str]  # for each setting that was considered, why it is suggested or left unset


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, print what they contain, and end with a `replay` command that uses the suggested settings."""
    check_outputs(inputs, (flags.result.json_file, INSPECTION), force=flags.replacing.force)
    with opened_source(inputs, flags.source, flags.windows, as_written=not flags.advice.auto) as source:
        advice = source.advice(None)
        survey, summary = source.survey(advice)
    advice = replace(advice, survey=survey, summary=summary)
    warnings = [*summary.warnings(), *id_warnings(survey.ids)]
    warnings += filter(None, [advice.zone_warning])
    if survey.stragglers:
        start, lead = (
            datetime.fromtimestamp(survey.first, flags.windows.zone).isoformat(),
            spell(survey.first - survey.earliest),
        )
        warnings.append(
            f"{survey.stragglers:,} stragglers, such as long flows, are dated up to {lead} before the stream really "
            f"began at {start}. The advice leaves them out, and warm-up starts anew after them"
        )
    say_warnings(warnings)
    result = Inspection(
        events=survey.events,
        vertices=len(survey.ids),
        pairs=survey.pairs,
        weight=survey.weight,
        first=datetime.fromtimestamp(survey.earliest, flags.windows.zone).isoformat(),
        last=datetime.fromtimestamp(survey.last, flags.windows.zone).isoformat(),
        rejected=summary.rejected.total(),
        skipped=summary.skipped,
        formats=list(summary.layouts),
        warnings=warnings,
        suggested=advice.suggested,
        reasons={name: choice.reason for name, choice in advice.choices.items()},
    )
    if flags.result.json_file:
        write_output(flags.result.json_file, result.to_json() + b"\n")
    _print(result, advice)
    say()
    values = {**flags.given, **{name: value for name, value in flags.values().items() if value is not None}}
    settings = {name: values[name] for name in flags.given if name not in ("json", "force", "prometheus_password")}
    settings |= advice.suggested
    say(without_logins(" ".join(["edgetide replay", *map(shlex.quote, inputs), as_flags(settings)])))
    return 0


def _print(result: Inspection, advice: Advice) -> None:
    survey, summary = advice.survey, advice.summary
    settings = Settings.model_validate({k: v for k, v in result.suggested.items() if k in Settings.model_fields})
    length, warmup = settings.length.seconds, settings.warmup_windows
    counts = survey.by_window(length)
    typical, ignored = float(np.median(counts[counts > 0])), summary.events - survey.stragglers - int(counts.sum())
    memory = memory_bytes(
        nodes=result.vertices * nodes_per_vertex(settings.directed),
        edges=min(typical, result.pairs),
        events=summary.events,
        season_windows=settings.season_windows,
    )
    seasons = f"; network totals after two seasons, {spell(2 * settings.season_windows * length)}"
    disorder = f"{survey.out_of_order:,} rows are behind an earlier one, 99% of them by up to {spell(survey.lag)}"
    lines = {
        "Format": "; ".join(result.formats),
        "Columns": ", ".join(summary.columns) or "none",
        "Events": summary.describe() + f", {ignored:,} ignored" * bool(ignored),
        "Time span": f"{result.first} to {result.last} ({spell(survey.last - survey.earliest)})",
        "Vertices": f"{result.vertices:,}",
        "Edges": f"{result.pairs:,} distinct",
        "Disorder": f"{disorder}; replay sorts them" if survey.out_of_order else "none: the rows are in time order",
        **{
            TITLES.get(name, name.capitalize().replace("_", " ")): _with_reason(advice, name) for name in advice.choices
        },
        "Windows": f"{np.count_nonzero(counts):,} with data, typically of {typical:,.0f} rows each",
        "Warm-up": f"{warmup} windows with data, at least {spell(warmup * length)}{seasons * bool(settings.season)}",
        "Memory": f"up to about {memory / 2**30:.2f} GiB",
    }
    for title, text in lines.items():
        say(f"{title + ':':<10} {text}")
    if np.count_nonzero(counts) <= warmup:
        say("This is too little data to get past warm-up.")
    if not compiled.AVAILABLE:
        say("This install had no C compiler, so it runs more slowly. Install one, then Edgetide again.")


def _with_reason(advice: Advice, name: str) -> str:
    value, reason, _ = advice.choices[name]
    if name == "timezone":
        return reason
    return f"{'yes' if value is True else 'no' if value is False else value or 'none'}. {reason}"
