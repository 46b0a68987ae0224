"""Helpers for the commands that read files: sorting events by time, showing progress and reporting bad rows."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from pydantic import Field
from tqdm import tqdm

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import printable, say
from edgetide.core.graph.events import Events
from edgetide.core.threads import ahead
from edgetide.monitor.commands.inputs import opened_inputs
from edgetide.monitor.offline.advice import as_flags, mended
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.watermark import sorted_by_time


class JsonSettings(Options):
    """Result"""

    json_file: Path | None = Field(
        default=None, alias="json", description="Also write the result to this file, as JSON."
    )


def read_ordered(
    paths: Sequence[str], options: InputOptions, settings: WindowSettings, summary: ReadSummary, is_auto: bool
) -> tuple[Iterator[Events], dict[str, Choice]]:
    """Return the events of the files in time order, and the settings by which advice has mended their reading.

    All input is read before this returns, so that bad input is refused before any output is written.
    """
    with opened_inputs(paths) as read_files:

        def read(chosen: InputOptions, found: ReadSummary) -> Iterator[Events]:
            return with_progress(read_files(chosen, settings, found), "reading")

        mends: dict[str, Choice] = {}
        if is_auto:
            sample, mends = mended(read, options, settings)
            options = sample.options
        return judged_in_order(sorted_by_time(read(options, summary), settings.length.seconds, summary), summary), mends


def say_chosen(choices: Mapping[str, Choice]) -> None:
    if flags := as_flags({name: choice.value for name, choice in choices.items()}):
        say(f"Chose {flags}. A flag that you give comes first, and --no-auto chooses nothing.", sys.stderr)
    for name, choice in choices.items():
        say(f"  {as_flags({name: choice.value})}: {choice.reason}", sys.stderr)


def say_layouts(summary: ReadSummary) -> None:
    """Print the formats that were detected.

    Call this once the input can no longer be refused, so that an error message is never mixed with other output.
    """
    say(f"Read as {'; '.join(summary.layouts)}", sys.stderr)


def judged_in_order(ordered: Iterable[Events], summary: ReadSummary) -> Iterator[Events]:
    """Print warnings about the rejected rows, and pass on the events with a progress bar."""
    say_warnings(summary.warnings())
    return with_progress(ahead(ordered), "judging", summary.events)


def say_warnings(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        say(f"warning: {sentence}", sys.stderr)


def say_table(rows: Iterable[Mapping[str, str | None]]) -> None:
    """Print rows under their keys, after an empty line. A column that has no value at all is left out."""
    table = [{name: printable(text or "") for name, text in row.items()} for row in rows]
    columns = [name for name in (table[0] if table else ()) if any(row[name] for row in table)]
    widths = {name: max(len(name), *(len(row[name]) for row in table)) for name in columns}
    for row in [dict.fromkeys(columns, ""), {name: name for name in columns}, *table] if table else ():
        say("  ".join(row[name].ljust(width) for name, width in widths.items()).rstrip())


def with_progress(batches: Iterable[Events], doing: str, total: int | None = None) -> Iterator[Events]:
    """Pass the events on, showing a progress bar on standard error if that is a terminal."""
    with tqdm(desc=doing, total=total, unit=" events", unit_scale=True, leave=False, disable=None) as bar:
        for batch in batches:
            step = len(batch) if bar.disable or total is None else max(1000, total // 200)
            for low in range(0, len(batch), max(1, step)):
                yield (part := batch[low : low + step])
                bar.update(len(part))
