"""The input of a command that reads once: files, or the history in a Prometheus."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.prometheus.history import History
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.core.graph.events import Events
from edgetide.monitor.commands.inputs import opened_inputs
from edgetide.monitor.commands.reading import with_progress
from edgetide.monitor.offline.advice import MOST_SAMPLED, Advice, Whole, advise, survey_of
from edgetide.monitor.offline.advice.counters import advise_on_counters
from edgetide.monitor.offline.survey import Survey
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar


class Source(NamedTuple):
    advice: Callable[[Whole | None], Advice]
    read: Callable[[CounterOptions, WindowSettings, ReadSummary], Iterator[Events]]  # perhaps with the advice taken
    survey: Callable[[Advice], tuple[Survey, ReadSummary]]  # of all the input, of which the advice may know a sample


@contextlib.contextmanager
def opened_source(
    paths: Sequence[str], options: CounterOptions, settings: WindowSettings, as_written: bool = False
) -> Iterator[Source]:
    options.check_source(has_other=bool(paths), others="a file")
    if options.prometheus:
        history = History(options)

        def query(chosen: CounterOptions, windows: WindowSettings, summary: ReadSummary) -> Iterator[Events]:
            return with_progress(history.events(chosen, Calendar(windows), summary), "reading")

        yield Source(
            advice=lambda _: advise_on_counters(history, options, settings),
            read=query,
            survey=lambda advice: (advice.survey, advice.summary),
        )
        return
    with opened_inputs(paths) as read_files:

        def read(chosen: InputOptions, summary: ReadSummary) -> Iterator[Events]:
            return with_progress(read_files(chosen, settings, summary), "reading")

        def survey(advice: Advice) -> tuple[Survey, ReadSummary]:
            is_whole = advice.summary.events < MOST_SAMPLED
            return (advice.survey, advice.summary) if is_whole else survey_of(read, advice.options, settings)

        yield Source(
            advice=lambda whole: advise(read, options, settings, whole, as_written=as_written),
            read=lambda chosen, _, summary: read(chosen, summary),
            survey=survey,
        )
