"""Run the paper's tests on a chosen baseline and targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.monitor.commands.reading import (
    JsonSettings,
    read_ordered,
    say_chosen,
    say_layouts,
    say_table,
    say_warnings,
)
from edgetide.monitor.commands.replay import ReportSettings
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.offline.analysis import AnalysisSettings, run_analysis
from edgetide.monitor.offline.ranges import chosen_snapshots, parse_ranges
from edgetide.monitor.outputs import ANALYSIS, REPORT, ReplacingSettings, check_outputs
from edgetide.monitor.page.analysis_summary import Summary, Target, p_text
from edgetide.monitor.page.analysis_view import Origin, analysis_report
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
    """Read the files, test the target transitions against the baseline, and write and print the result."""
    outputs = (flags.result.json_file, ANALYSIS), (flags.page.report, REPORT)
    check_outputs([*inputs, flags.analysis.groups_file], *outputs, force=flags.replacing.force)
    windows, summary = flags.windows, ReadSummary()
    baseline = parse_ranges(flags.ranges.baseline, windows, "--baseline")
    targets = parse_ranges(flags.ranges.target, windows, "--target")
    batches, mends = read_ordered(inputs, flags.source, windows, summary, flags.advice.auto)
    run = run_analysis(*chosen_snapshots(batches, baseline, targets, windows, summary), flags.analysis)
    say_layouts(summary)
    say_chosen(mends)
    told = Summary(run)
    if flags.result.json_file:
        write_output(flags.result.json_file, run.record.to_json() + b"\n")
    if flags.page.report:
        given = {name: value for name, value in flags.given.items() if name not in ("json", "report", "force")}
        given |= {"groups": flags.analysis.groups} if flags.analysis.groups else {}
        chosen = {name: each.value for name, each in mends.items()}
        files = ", ".join("standard input" if each == "-" else Path(each).name for each in inputs)
        origin = Origin(files, {"window": windows.window, "timezone": windows.timezone} | chosen | given)
        write_output(flags.page.report, analysis_report(told, origin).encode())
    _print_result(told)
    say_warnings(each for each in run.record.warnings if each not in summary.warnings())  # those were told on reading
    if flags.page.report:
        say(f"Report: {flags.page.report}")
    return 0


def _print_result(summary: Summary) -> None:
    """Print the strongest result, the check of the baseline, and a table with a row for each target."""
    result, baseline = summary.run.record, summary.run.record.baseline
    say(summary.headline)
    say(summary.tally)
    say()
    say(summary.baseline)
    for fault in baseline.faults:
        say(f"  at fault: {fault.window_start} ({fault.family} family, adjusted p = {fault.adjusted_p_value:.2g})")
    if baseline.faults:
        say("  Leave these out of --baseline before you trust the p-values below.")
    say(f"Rates: formation {baseline.formation_rate:.2g}, dissolution {baseline.dissolution_rate:.2g} per window.")
    say(summary.embedding)
    say("Communities: " + ", ".join(f"{name} ({len(members)})" for name, members in result.communities.items()))
    say_table(map(_row, summary.targets))
    say()
    say(f"The figures are the network test's p-values, with * below {result.level}. They are pointwise, as are those")
    say("of the vertices: about that share of tests falls below it by chance. The communities' p-values are adjusted.")


def _row(target: Target) -> dict[str, str]:
    level = target.summary.run.record.level
    p_values = {channel: p_text(p) + "*" * (p < level) for channel, p in target.result.p_value.items()}
    return {
        "transition": target.when,
        **p_values,
        "vertices": target.vertices_in_brief,
        "communities": target.communities_in_brief,
    }
