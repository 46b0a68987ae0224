"""Score settings against your own list of known incidents."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.monitor.commands.reading import check_outputs, read_ordered, say_layouts
from edgetide.monitor.commands.replay import replayed
from edgetide.monitor.network import Network
from edgetide.monitor.offline.evaluation import evaluate, read_known
from edgetide.monitor.settings import Settings

INPUTS = "+"
EXAMPLE = "edgetide evaluate events.csv --window 10m --incidents known.csv"


class JsonSettings(Options):
    """Result"""

    json_file: Path | None = Field(
        default=None, alias="json", description="Also write the result to this file, as JSON."
    )


class KnownSettings(Options):
    """Known incidents"""

    incidents: Path = Field(description="File of `start,end,label` lines, or the ground truth of `simulate`.")


class Flags(JsonSettings, KnownSettings, Settings, InputOptions):
    """All settings of `edgetide evaluate`"""


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Replay the files, and print which known incidents were found or missed, and which pages were false."""
    check_outputs([*inputs, flags.incidents], flags.json_file)
    known, alerts, judged = read_known(flags.incidents, flags.zone), [], 0
    network, summary = Network(flags), ReadSummary()
    batches = read_ordered(inputs, flags, flags, summary)
    say_layouts(summary)
    for outcome in replayed(network, batches):
        alerts += outcome.alerts
        judged += outcome.window.score is not None
    result = evaluate(alerts, known, window_seconds=flags.length.seconds, judged_windows=judged)
    for match in result.incidents:
        say(
            f"found   {match.label}, {match.delay_windows} windows late: {match.summary}"
            if match.found
            else f"MISSED  {match.label}"
        )
    for window in result.false_page_windows:
        say(f"false   page at {window}")
    say()
    say(
        f"{result.found} found, {result.missed} missed, {result.false_pages} false pages in {judged:,} judged windows "
        f"(the budget allows about {flags.false_alarms * judged:.2g})"
    )
    if flags.json_file:
        flags.json_file.write_bytes(result.to_json() + b"\n")
    return 0
