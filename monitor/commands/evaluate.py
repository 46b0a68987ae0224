"""Score settings against your own list of known incidents."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from edgetide.connectors.events.id_advice import id_warnings
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.monitor.commands.auto import ReplayFlags, nothing_judged, read_advised
from edgetide.monitor.commands.reading import JsonSettings, say_warnings
from edgetide.monitor.network import Network
from edgetide.monitor.offline.evaluation import Match, Seen, evaluate, read_known
from edgetide.monitor.outputs import EVALUATION, ReplacingSettings, check_outputs
from edgetide.monitor.state.monitored import MonitoredNetwork

INPUTS = "[FILE]..."
EXAMPLE = "edgetide evaluate events.csv --incidents known.csv"
COMMON = (
    "count",
    "time",
    "src",
    "dst",
    "weight",
    "window",
    "directed",
    "season",
    "timezone",
    "false_alarms",
    "incidents",
    "json",
)


class KnownSettings(Options):
    """Known incidents"""

    incidents: Path = Field(description="File of `start,end,label` lines, or the ground truth of `simulate`.")


@dataclass(frozen=True, kw_only=True)
class Flags(ReplayFlags):
    omitted = ("late", "max_open_windows")
    known: KnownSettings
    result: JsonSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Replay the files, and print which known incidents were found or missed, and which pages were false."""
    check_outputs([*inputs, flags.known.incidents], (flags.result.json_file, EVALUATION), force=flags.replacing.force)
    known, alerts, windows = read_known(flags.known.incidents, flags.detection.zone, flags.detection.encoding), [], []
    Network(flags.detection)  # refuses a bad file of names or groups before the events are read
    batches, flags, _ = read_advised(inputs, flags, summary := ReadSummary())
    network = Network(flags.detection)
    network.note_lost_rows(summary.lost)
    for outcome in MonitoredNetwork(network).record(network.replay(batches), flags.ruling.rules):
        alerts += outcome.alerts
        windows.append(Seen.of(outcome.window))
    result = evaluate(alerts, known, windows, window_seconds=flags.detection.length.seconds)
    judged = result.judged_windows
    if flags.result.json_file:
        write_output(flags.result.json_file, result.to_json() + b"\n")
    say_warnings(id_warnings(network.facts.ids))
    for match in result.incidents:
        say(_describe(match))
    for window in result.false_page_windows:
        say(f"false   page at {window}")
    say()
    say(
        f"{result.found} found, {result.missed} missed, {result.false_pages} false pages in {judged:,} judged windows "
        f"(the budget allows about {flags.detection.threshold * judged:.2g})"
    )
    if result.outside:
        say(f"{result.outside} more lie outside the data, which run from {result.data_start} to {result.data_end}")
    if not judged:
        say(nothing_judged(flags.detection))
    return 0 if judged else 2


def _describe(match: Match) -> str:
    if match.found:
        return f"found   {match.label}, {match.delay_windows} windows late: {match.summary}"
    if match.outside:
        return f"outside {match.label}"
    return f"MISSED  {match.label}" + ("" if match.judged else " (none of its windows was judged, as in warm-up)")
