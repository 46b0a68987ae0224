"""List everyone that a vertex met in a range of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from pydantic import Field

from edgetide.connectors.durations import Duration, parse_range, spell
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.core.errors import UsageError
from edgetide.monitor.archive.events import check_unchanged
from edgetide.monitor.commands.auto import ReplayFlags, read_advised
from edgetide.monitor.commands.inputs import archive_among
from edgetide.monitor.commands.reading import JsonSettings, say_table, say_warnings
from edgetide.monitor.configuration import FLAG_ONLY, fields_of
from edgetide.monitor.detection.measure import plain_number
from edgetide.monitor.outputs import PARTNERS, PARTNERS_CSV, ReplacingSettings, check_outputs
from edgetide.monitor.page.spreadsheets import partners_as_csv
from edgetide.monitor.questions.partners import Partners, Question, partners_in_archive, partners_in_events
from edgetide.monitor.settings import Settings, Span

INPUTS = "[FILE]..."
EXAMPLE = "edgetide partners archive --vertex 1426 --during 2025-03-17..2025-03-19 --csv contacts.csv"
COMMON = ("vertex", "during", "event_length", "names", "groups", "timezone", "csv", "json")
USED = {"window", "names", "groups", "unit", "encoding", "timezone", "directed", "ignore", *fields_of(IdOptions)}


class PartnerSettings(Options):
    """Partners"""

    vertex: str = Field(min_length=1, description="The vertex whose partners are listed.", json_schema_extra=FLAG_ONLY)
    during: str | None = Field(default=None, description="Range FROM..TO, which includes FROM. Unset: all the time.")
    event_length: Span | None = Field(
        default=None,
        description="How long a contact one event stands for, such as the 20s of a badge. Unset: contacts have a "
        "length only if the weight is a duration.",
    )
    csv: Path | None = Field(default=None, description="Also write the partners to this file, as CSV.")


@dataclass(frozen=True, kw_only=True)
class Flags(ReplayFlags):
    omitted = ("rules", "type", "failed", *fields_of(Settings).keys() - USED)
    asked: PartnerSettings
    result: JsonSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Write the complete list as JSON or CSV, and then print it, so that a pipe into `head` loses no file."""
    outputs = (flags.result.json_file, PARTNERS), (flags.asked.csv, PARTNERS_CSV)
    check_outputs([*inputs, flags.detection.names, flags.detection.groups_file], *outputs, force=flags.replacing.force)
    question, archive = _question(flags), archive_among(inputs)
    if archive:
        check_unchanged(archive, flags.source)
        found = partners_in_archive(archive, question)
    else:
        unused = () if flags.source.prometheus else ("window",)  # the events of a file are not cut into windows
        batches, flags, _ = read_advised(inputs, flags, summary := ReadSummary(), unused)
        question = replace(question, settings=flags.detection, has_weights=bool(flags.source.weight))
        found = partners_in_events(batches, question, summary.rejected.total())
    if flags.result.json_file:
        write_output(flags.result.json_file, found.to_json() + b"\n")
    if flags.asked.csv:
        write_output(flags.asked.csv, partners_as_csv(found).encode())
    _print(found)
    return 0


def _question(flags: Flags) -> Question:
    asked = flags.asked
    try:
        start, end = parse_range(asked.during, flags.detection.zone) if asked.during else (-math.inf, math.inf)
    except ValueError as error:
        raise UsageError(f"--during: {error}") from None
    return Question(
        vertex=asked.vertex,
        start=start,
        end=end,
        settings=flags.detection,
        has_weights=bool(flags.source.weight),
        event_seconds=Duration.parse(asked.event_length).seconds if asked.event_length else None,
    )


def _print(found: Partners) -> None:
    def moment(label: str) -> str:
        return f"{datetime.fromisoformat(label):%Y-%m-%d %H:%M:%S}"

    say_warnings(found.caveats)
    count = f"{len(found.partners):,} partner{'s' * (len(found.partners) != 1)}"
    say(f"{found.vertex} had {count} from {found.start} to {found.end}.{' Check the id.' * (not found.partners)}")
    say_table(
        {
            "partner": each.id,
            "name": each.name,
            "group": each.group,
            "events": f"{each.events:,}",
            "sent": None if each.sent is None else f"{each.sent:,}",
            found.unit or "weight": None if each.weight is None else plain_number(each.weight),
            "length": None if each.seconds is None else spell(each.seconds),
            "first": moment(each.first),
            "last": moment(each.last),
        }
        for each in found.partners
    )
