"""What --auto does for the commands that replay files, and what they say without it."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pydantic import Field

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options
from edgetide.connectors.output import say
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph.events import Events
from edgetide.monitor.commands.reading import in_order, say_layouts, say_warnings
from edgetide.monitor.commands.sources import opened_source
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice import as_flags
from edgetide.monitor.offline.advice.column_names import count_columns, weight_columns
from edgetide.monitor.settings import Settings


class AutoSettings(Options):
    """Advice"""

    auto: bool = Field(
        default=False, description="Take the advice of `inspect` for each setting that is not given, and say which."
    )


@dataclass(frozen=True, kw_only=True)
class ReplayFlags(Configuration):
    """The settings that `replay` and `evaluate` share."""

    source: CounterOptions
    detection: Settings
    advice: AutoSettings


Flags = TypeVar("Flags", bound=ReplayFlags)


def read_advised(paths: Sequence[str], flags: Flags, summary: ReadSummary) -> tuple[Iterator[Events], Flags, str]:
    """Return the events of the input in time order, the settings to judge them by, and the flags that --auto added.

    All input is read before this returns, so that bad input is refused before any output is written.
    """
    with opened_source(paths, flags.source, flags.detection) as source:
        advice = source.advice() if flags.advice.auto else None
        flags = advice.filled_into(flags) if advice else flags
        batches = in_order(source.read(flags.source, flags.detection, summary), flags.detection, summary)
    say_layouts(summary)
    if advice is None:
        say_warnings(_unused_columns(flags.source, summary))
        return batches, flags, ""
    say(f"--auto took {as_flags(advice.taken) or 'nothing, as all was given'}", sys.stderr)
    for name, value in advice.taken.items():
        say(f"  {as_flags({name: value})}: {advice.choices[name].reason}", sys.stderr)
    say_warnings(filter(None, [advice.zone_warning]))
    return batches, flags, as_flags(advice.taken)


def _unused_columns(options: InputOptions, summary: ReadSummary) -> Iterator[str]:
    """Yield a sentence for the likeliest count and weight, going by names alone, if the replay leaves them unused."""
    if summary.fields is None:
        return
    for role, candidates in (("count", count_columns(summary.fields)), ("weight", weight_columns(summary.fields))):
        if candidates and role not in options.amounts:
            column, unit, _ = candidates[0]
            flags = as_flags({role: column, "unit": unit})
            yield f"the column {column!r} looks like a {role}, and is not used. Pass {flags}, or --auto"
