"""Reads the input of the commands that replay files, and takes advice on the settings that were not given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.ordering import OrderedEvents
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph.events import Events
from edgetide.monitor.commands.reading import judged_in_order, say_chosen, say_layouts, say_warnings
from edgetide.monitor.commands.sources import opened_source
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.choice import Value
from edgetide.monitor.offline.advice.options import AutoSettings
from edgetide.monitor.rules.rule import RuleSettings
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.shard import columns_of
from edgetide.monitor.stream.watermark import sorted_by_time
from edgetide.monitor.stream.windows import MAX_EMPTY_RUN


@dataclass(frozen=True, kw_only=True)
class ReplayFlags(Configuration):
    """The settings that `replay` and `evaluate` share."""

    source: CounterOptions
    detection: Settings
    advice: AutoSettings
    ruling: RuleSettings

    def __post_init__(self) -> None:
        self.ruling.check(self.detection)


Flags = TypeVar("Flags", bound=ReplayFlags)


def read_advised(
    paths: Sequence[str], flags: Flags, summary: ReadSummary, unused: Sequence[str] = ()
) -> tuple[Iterator[Events], Flags, dict[str, Value]]:
    """Return the events of the input in time order, the settings to judge them by, and those that advice chose.

    All input is read before this returns, so that bad input is refused before any output is written. The advice on
    `unused` settings is not printed.
    """
    read: list[OrderedEvents] = []
    with opened_source(paths, flags.source, flags.detection) as source:

        def whole(options: Any) -> OrderedEvents:
            """Read all of the input. The advice on a long one needs that too, and it is done only once."""
            batches = source.read(options, flags.detection, summary)
            read.append(sorted_by_time(batches, flags.detection.length.seconds, summary))
            return read[0]

        advice = source.advice(whole) if flags.advice.auto else None
        flags = advice.filled_into(flags) if advice else flags
        ordered = read[0] if read else whole(flags.source)
    ordered.check_window(flags.detection.length.seconds, MAX_EMPTY_RUN)
    batches = judged_in_order(ordered, summary)
    say_layouts(summary)
    say_warnings(flags.ruling.warnings(columns_of(flags.source)))
    if advice is None or not advice.taken:
        return batches, flags, {}
    say_chosen({name: advice.choices[name] for name in advice.taken if name not in (*flags.omitted, *unused)})
    say_warnings(filter(None, [advice.zone_warning]))
    return batches, flags, advice.taken


def nothing_judged(settings: Settings) -> str:
    needed = f"{settings.warmup_windows} windows of {settings.window} with data"
    return f"Nothing was judged: warm-up takes at least {needed}. Pass a longer recording, or a shorter --window."
