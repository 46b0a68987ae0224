"""List what deserves a look but no page."""

import sys
import tempfile
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from edgetide.connectors.durations import Duration, parse_moment
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.output_files import write_output
from edgetide.core.errors import UsageError
from edgetide.monitor.archive.events import check_unchanged
from edgetide.monitor.archive.layout import folder_of
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.archive.writing import Writer
from edgetide.monitor.commands.auto import ReplayFlags, read_advised
from edgetide.monitor.commands.inputs import archive_among
from edgetide.monitor.commands.reading import JsonSettings
from edgetide.monitor.network import DEFAULT_NETWORK, Network
from edgetide.monitor.outputs import DIGEST, ReplacingSettings, check_outputs
from edgetide.monitor.questions.digest import MOST, digest_of
from edgetide.monitor.questions.digest.text import lines_of
from edgetide.monitor.questions.membership import groups_of_network
from edgetide.monitor.settings import Settings, Span
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import columns_of, fingerprint

INPUTS = "[FILE]..."
EXAMPLE = "edgetide digest archive --last 1d"
COMMON = ("last", "until", "most", "groups", "names", "window", "directed", "type", "timezone", "json")
IN_JSON = 100  # items of one kind


class PeriodSettings(Options):
    """Period and length"""

    last: Span = Field(default="1d", description="The length of the period that the digest covers.")
    until: str | None = Field(
        default=None, description="The end of that period, in seconds or ISO 8601. Unset: the end of the data."
    )
    most: int = Field(
        default=MOST,
        ge=1,
        description=f"Most items of one kind that are printed. The JSON has {IN_JSON}, if that is more.",
    )


@dataclass(frozen=True, kw_only=True)
class Flags(ReplayFlags):
    omitted = ("late", "max_open_windows")
    asked: PeriodSettings
    result: JsonSettings
    replacing: ReplacingSettings


def main(inputs: Sequence[str], flags: Flags) -> int:
    """Print the digest of an archive. Files, or an archive with other settings, are judged first."""
    asked, settings, output = flags.asked, flags.detection, flags.result.json_file
    check_outputs([*inputs, settings.names, settings.groups_file], (output, DIGEST), force=flags.replacing.force)
    try:
        until = parse_moment(asked.until, settings.zone) if asked.until else None
    except ValueError as error:
        raise UsageError(f"--until: {error}") from None
    if archive := archive_among(inputs):
        check_unchanged(archive, flags.source)
    last, most = Duration.parse(asked.last).seconds, max(asked.most, IN_JSON)
    if archive and archive.was_made_with(flags.source, settings):
        found = digest_of(archive, settings, last, until, most=most)
    else:
        with tempfile.TemporaryDirectory(prefix="edgetide-") as folder:
            name = archive.description.network if archive else DEFAULT_NETWORK
            judged, settings, groups = _judged(inputs, flags, Path(folder), name)
            found = digest_of(archive or judged, settings, last, until, most=most, judged=judged, group_of=groups)
    if output:
        write_output(output, found.to_json() + b"\n")
    for line in lines_of(shown := found.shortened(asked.most)):
        say(line)
    if shown.left_out:
        say("--most lists more.", sys.stderr)
    return 0


def _judged(
    inputs: Sequence[str], flags: Flags, folder: Path, name: str
) -> tuple[Archive, Settings, Mapping[str, str]]:
    """Replay the inputs into an archive. Return it, the settings after advice, and the group of each vertex."""
    batches, flags, _ = read_advised(inputs, flags, summary := ReadSummary())
    network = Network(flags.detection, name)
    network.keep_contents()
    network.note_lost_rows(summary.lost)
    outcomes = MonitoredNetwork(network).record(network.replay(batches), flags.ruling.rules)
    columns = fingerprint(flags.detection, **columns_of(flags.source), network=name)
    deque(Writer(folder, name, keeps_states=False).passing_on(outcomes, network, columns), maxlen=0)
    return Archive.at(folder_of(folder, name)), flags.detection, groups_of_network(network)
