"""Run the paper's tests on a chosen baseline and targets."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from pydantic import Field

from edgetide.connectors.durations import parse_range
from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options, flag_of
from edgetide.connectors.output import say
from edgetide.core.errors import UsageError
from edgetide.core.graph.edges import Edges, at_any_node, degrees, no_edges, nodes_per_vertex, renumbered
from edgetide.core.graph.events import Events
from edgetide.monitor.commands.reading import JsonSettings, check_outputs, read_ordered, say_layouts, say_warnings
from edgetide.monitor.commands.replay import ReportSettings
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings, Snapshots, TargetResult, run_analysis
from edgetide.monitor.page.analysis_view import analysis_view
from edgetide.monitor.page.render import write_report
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.snapshot import take_snapshots
from edgetide.monitor.stream.vertices import Vertices
from edgetide.monitor.stream.windows import OpenWindows, Window

INPUTS = "+"
EXAMPLE = "edgetide analyze events.csv --window 1d --baseline 2024-01-01..2024-03-01 --target 2024-03-01..2024-03-08"
COMMON = (
    "time",
    "src",
    "dst",
    "window",
    "directed",
    "baseline",
    "target",
    "dim",
    "communities",
    "groups",
    "json",
    "report",
)


class RangeSettings(Options):
    """Baseline and targets"""

    baseline: list[str] = Field(description="Range FROM..TO of transitions that are known to be normal.")
    target: list[str] = Field(description="Range FROM..TO of transitions to test.")


class Flags(ReportSettings, JsonSettings, AnalysisSettings, RangeSettings, WindowSettings, InputOptions):
    """All settings of `edgetide analyze`"""


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, test the target transitions against the baseline, and print and write the result."""
    check_outputs([*inputs, flags.groups], flags.json_file, flags.report)
    calendar, ranges = Calendar(flags), [_ranges(flags, "baseline"), _ranges(flags, "target")]
    summary = ReadSummary()
    edges, vertices = _snapshots(read_ordered(inputs, flags, flags, summary), calendar, flags)
    baseline, targets = ([t for t in edges if any(a <= calendar.start(t) < b for a, b in each)] for each in ranges)
    snapshots = _among_active(
        edges, chosen=[*baseline, *targets], vertices=vertices, calendar=calendar, directed=flags.directed
    )
    result = run_analysis(snapshots, baseline, targets, flags)
    say_layouts(summary)
    say_warnings(id_warnings(vertices.ids))
    _print_result(result)
    if flags.json_file:
        flags.json_file.write_bytes(result.to_json() + b"\n")
    if flags.report:
        write_report(
            flags.report,
            analysis_view(result, snapshots=snapshots, baseline=baseline, calendar=calendar, settings=flags),
        )
    return 0


def _ranges(flags: Flags, name: str) -> list[tuple[float, float]]:
    """Parse the FROM..TO ranges of the setting `name` into pairs of timestamps."""
    try:
        return [parse_range(text, flags.zone) for text in getattr(flags, name)]
    except ValueError as error:
        raise UsageError(f"--{name}: {error}") from None


def closed_windows(batches: Iterable[Events], calendar: Calendar, max_edges: int) -> Iterator[Window]:
    """Group events that are already in time order into windows, and yield each window once it is complete."""
    windows = OpenWindows()
    for batch in batches:
        windows.add(
            batch, clocks=batch.time, calendar=calendar, grace=0, max_windows=len(batch) + 1, max_edges=max_edges
        )
        yield from windows.close(calendar.index(batch.time[-1]))
    yield from windows.close(max(windows.windows) + 1)


def _snapshots(batches: Iterable[Events], calendar: Calendar, flags: Flags) -> tuple[dict[int, Edges], Vertices]:
    """Return the edges of each non-empty window by its index, and the vertices that they refer to.

    Exceeding a limit is an error here, since tests on part of the data would mislead.
    """
    edges, vertices = {}, Vertices()
    for index, snapshot in take_snapshots(closed_windows(batches, calendar, flags.max_edges), vertices, flags):
        for limit in snapshot.over_limit:
            raise UsageError(f"the data are past a limit at {calendar.label(index)}. Raise {flag_of(limit)}")
        if len(snapshot.edges):
            edges[index] = snapshot.edges
    return edges, vertices


def _among_active(
    edges: dict[int, Edges], chosen: list[int], vertices: Vertices, calendar: Calendar, directed: bool
) -> Snapshots:
    """Restrict the snapshots to the vertices that have an edge in a window of the `chosen` transitions."""
    ends, used = nodes_per_vertex(directed), [edges[t] for t in {*chosen, *(t - 1 for t in chosen)} if t in edges]
    active = at_any_node(degrees(np.concatenate([no_edges(), *used]), ends * len(vertices)), directed)
    active |= not used
    kept = {t: renumbered(found, np.repeat(active, ends)) for t, found in edges.items()}
    return Snapshots(
        edges=kept,
        labels={t: calendar.label(t) for t in kept},
        ids=vertices.ids.filter(active).to_pylist(),
        directed=directed,
    )


def _print_result(result: Analysis) -> None:
    """Print the check of the baseline, then a table of p-values and findings with a row for each target."""
    baseline = result.baseline
    verdict = "passed the stationarity check" if baseline.stationary else "FAILED the stationarity check"
    say(f"Baseline: {baseline.transitions} transitions, {verdict}. Dimension {result.dim}.")
    for fault in baseline.faults:
        say(f"  at fault: {fault.window_start} ({fault.family} family, adjusted p = {fault.adjusted_p_value:.2g})")
    if baseline.faults:
        say("  Leave these out of --baseline before you trust the p-values below.")
    say(f"Rates: formation {baseline.formation_rate:.2g}, dissolution {baseline.dissolution_rate:.2g} per window.")
    say("Communities: " + ", ".join(f"{name} ({len(members)})" for name, members in result.communities.items()))
    say()
    say(f"{'transition':<26}" + "".join(f"{channel:>13}" for channel in result.targets[0].p_value) + "  findings")
    for target in result.targets:
        cells = "".join(
            f"{p_value:>12.3f}{'*' if p_value < result.level else ' '}" for p_value in target.p_value.values()
        )
        say(f"{target.window_start:<26}{cells}  {_findings(target, result.level)}".rstrip())
    say()
    say(f"* below {result.level}. All p-values are pointwise: about that share of tests falls below it by chance.")


def _findings(target: TargetResult, level: float) -> str:
    """Summarise a target's flagged vertices and significant community tests in one line."""

    def first_few(items: list[str]) -> str:
        return ", ".join(items[:3]) + (f" and {len(items) - 3} more" if len(items) > 3 else "")

    found = {"vertices": list(dict.fromkeys(vertex.id for vertex in target.vertices))}
    for each in sorted(target.communities, key=lambda each: each.p_value):
        if each.p_value < level:
            found.setdefault(each.kind, []).append(each.vertex or "+".join(each.communities))
    return "; ".join(f"{kind} {first_few(items)}" for kind, items in found.items() if items)
