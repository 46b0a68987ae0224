"""The input of a command that reads once: files, or the history in a Prometheus."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files.reader import opened_files
from edgetide.connectors.prometheus.history import History
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph.events import Events
from edgetide.monitor.commands.reading import with_progress
from edgetide.monitor.offline.advice import Advice, advise
from edgetide.monitor.offline.advice.counters import advise_on_counters
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar


class Source(NamedTuple):
    advice: Callable[[], Advice]
    read: Callable[[CounterOptions, WindowSettings, ReadSummary], Iterator[Events]]  # perhaps with the advice taken


@contextlib.contextmanager
def opened_source(paths: Sequence[str], options: CounterOptions, settings: WindowSettings) -> Iterator[Source]:
    options.check_source(has_other=bool(paths), others="a file")
    if options.prometheus:
        history = History(options)

        def query(chosen: CounterOptions, windows: WindowSettings, summary: ReadSummary) -> Iterator[Events]:
            return with_progress(history.events(chosen, Calendar(windows), summary), "reading")

        yield Source(advice=lambda: advise_on_counters(history, options, settings), read=query)
        return
    with opened_files(paths) as read_files:

        def read(chosen: InputOptions, windows: WindowSettings, summary: ReadSummary) -> Iterator[Events]:
            return with_progress(read_files(chosen, windows.zone, summary), "reading")

        yield Source(
            advice=lambda: advise(lambda tried, found: read(tried, settings, found), options, settings), read=read
        )
