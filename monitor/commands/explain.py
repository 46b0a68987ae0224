"""Show why a vertex did or did not page at some time."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from edgetide.connectors.durations import parse_moment
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.core.errors import UsageError
from edgetide.monitor.commands.auto import ReplayFlags, read_advised
from edgetide.monitor.commands.inputs import archive_among
from edgetide.monitor.commands.reading import JsonSettings, say_table
from edgetide.monitor.configuration import FLAG_ONLY
from edgetide.monitor.network import DEFAULT_NETWORK, Network
from edgetide.monitor.outputs import EXPLANATION, ReplacingSettings, check_outputs
from edgetide.monitor.page.wording import figure
from edgetide.monitor.questions.explanation import VertexExplanation, explain_archived, explain_events
from edgetide.monitor.telling.sentences import Units

INPUTS = "[FILE]..."
EXAMPLE = "edgetide explain archive --vertex 10.0.0.7 --at 2025-03-17T14:05"
COMMON = ("vertex", "at", "window", "directed", "season", "timezone", "false_alarms", "json")
PAIRS_SHOWN = 20  # measures of pairs; the JSON has them all


class MomentSettings(Options):
    """Vertex and time"""

    vertex: str = Field(min_length=1, description="The vertex to explain.", json_schema_extra=FLAG_ONLY)
    at: str = Field(description="A time in the window to explain, in seconds or ISO 8601.")


@dataclass(frozen=True, kw_only=True)
class Flags(ReplayFlags):
    omitted = ("late", "max_open_windows")
    asked: MomentSettings
    result: JsonSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Explain what an archive's monitor did, or what these settings would have done."""
    check_outputs([*inputs, flags.detection.names], (flags.result.json_file, EXPLANATION), force=flags.replacing.force)
    try:
        vertex, moment = flags.asked.vertex, parse_moment(flags.asked.at, flags.detection.zone)
    except ValueError as error:
        raise UsageError(f"--at: {error}") from None
    if (archive := archive_among(inputs)) and archive.was_made_with(flags.source, flags.detection):
        found = explain_archived(archive, vertex, moment)
    else:
        batches, flags, _ = read_advised(inputs, flags, summary := ReadSummary())
        network = Network(flags.detection, archive.description.network if archive else DEFAULT_NETWORK)
        network.note_lost_rows(summary.lost)
        found = explain_events(batches, network, vertex, moment, flags.ruling.rules)
    if flags.result.json_file:
        write_output(flags.result.json_file, found.to_json() + b"\n")
    _print(found, Units(flags.detection.unit, flags.detection.type_noun), " -> " if flags.detection.directed else " - ")
    return 0


def _print(found: VertexExplanation, units: Units, between: str) -> None:
    def shown(value: float | None, measure: str) -> str | None:
        return None if value is None else figure(value, measure, units)

    say(f"{found.vertex}, in the window from {found.window_start} to {found.window_end}")
    say(found.verdict)
    own, pairs = ([each for each in found.measures if len(each.vertices) == count] for count in (1, 2))
    say_table(
        {
            "measure": each.measure,
            "of": between.join(each.vertices) + (f", as {each.role}" if each.role else ""),
            "observed": shown(each.observed, each.measure),
            "usual": shown(each.usual, each.measure),
            "pages from": shown(None if each.pages_at == each.pages_below else each.pages_at, each.measure),
            "pages under": shown(each.pages_below, each.measure),
            "strength (1 pages)": f"{each.strength:.2f}",
        }
        for each in (*own, *pairs[:PAIRS_SHOWN])
    )
    if len(pairs) > PAIRS_SHOWN:
        say(f"and {len(pairs) - PAIRS_SHOWN:,} calmer measures of its pairs, which --json lists")
