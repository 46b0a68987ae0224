"""Run the paper's tests on a chosen baseline and targets."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
from pydantic import Field

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.monitor.commands.reading import JsonSettings, read_ordered, say_chosen, say_layouts, say_warnings
from edgetide.monitor.commands.replay import ReportSettings
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.offline.analysis import Analysis, AnalysisSettings, TargetResult, run_analysis
from edgetide.monitor.offline.ranges import chosen_snapshots, parse_ranges
from edgetide.monitor.outputs import ANALYSIS, REPORT, ReplacingSettings, check_outputs
from edgetide.monitor.page.analysis_view import analysis_view
from edgetide.monitor.page.render import write_report
from edgetide.monitor.settings import WindowSettings

INPUTS = "FILE..."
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


@dataclass(frozen=True, kw_only=True)
class Flags(Configuration):
    source: InputOptions
    windows: WindowSettings
    advice: AutoSettings
    ranges: RangeSettings
    analysis: AnalysisSettings
    result: JsonSettings
    page: ReportSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Read the files, test the target transitions against the baseline, and print and write the result."""
    outputs = (flags.result.json_file, ANALYSIS), (flags.page.report, REPORT)
    check_outputs([*inputs, flags.analysis.groups_file], *outputs, force=flags.replacing.force)
    windows, summary = flags.windows, ReadSummary()
    baseline = parse_ranges(flags.ranges.baseline, windows, "--baseline")
    targets = parse_ranges(flags.ranges.target, windows, "--target")
    batches, mends = read_ordered(inputs, flags.source, windows, summary, flags.advice.auto)
    run = run_analysis(*chosen_snapshots(batches, baseline, targets, windows), flags.analysis)
    say_layouts(summary)
    say_chosen(mends)
    say_warnings(id_warnings(pa.array(run.snapshots.ids, pa.string())))
    _print_result(run.record)
    if flags.result.json_file:
        write_output(flags.result.json_file, run.record.to_json() + b"\n")
    if flags.page.report:
        write_report(flags.page.report, analysis_view(run, windows))
    return 0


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
    for each in sorted(target.communities, key=lambda each: (each.p_value, -each.strength)):
        if each.p_value < level:
            found.setdefault(each.kind, []).append(each.vertex or "+".join(each.communities))
    return "; ".join(f"{kind} {first_few(items)}" for kind, items in found.items() if items)
