"""Advises on a Prometheus: first which counters to read, and then the settings that depend on their events."""

import sys
from collections.abc import Iterator
from dataclasses import replace

from edgetide.connectors.durations import Duration
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.prometheus.history import History
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.connectors.prometheus.presets import PRESETS, preset_of
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.advice import Advice, advise
from edgetide.monitor.offline.advice.choice import Choice
from edgetide.monitor.offline.advice.window import STEPS
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar

# The history is read in at most this many steps. That bounds the memory, and the steps are still shorter than any
# advised window.
MOST_STEPS = 2500


def advise_on_counters(
    history: History, options: CounterOptions, settings: WindowSettings, is_live: bool = False
) -> Advice:
    choices = _counters(history, options)
    taken = {name: choice.value for name, choice in choices.items() if name not in (*options.model_fields_set, "unit")}
    chosen = CounterOptions.model_validate(
        options.model_dump(include=set(CounterOptions.model_fields), exclude_unset=True) | taken
    )
    history.check(chosen)
    interval, first = history.scrapes(chosen, Calendar(WindowSettings()))
    least = max(0.95 * interval, (history.end - first) / MOST_STEPS)
    step = next((each for each in STEPS if Duration.parse(each).seconds >= least), STEPS[-1])
    calendar = Calendar(WindowSettings(window=step, timezone=settings.timezone))

    def read(_: object, summary: ReadSummary) -> Iterator[Events]:
        return history.events(chosen, calendar, summary, is_spread=False)

    advice = advise(read, options, settings, is_live=lambda *_: is_live, most_rows=sys.maxsize)  # the steps bound it
    return replace(advice, choices=choices | advice.choices, given=advice.given | options.model_fields_set)


def _counters(history: History, options: CounterOptions) -> dict[str, Choice]:
    """Choose the first preset that the server has. For a known counter that was given, only its ends are chosen."""
    if options.query:
        known = preset_of(options.query)
        ends = [role for role in ("src", "dst") if known and not getattr(options, role)]
        return {role: Choice(known.settings[role], f"That is its label in {known.title}.") for role in ends if known}
    if not (found := history.presets()):
        raise UsageError(
            f"the server has no counter of calls from {', '.join(PRESETS)} with labels for both ends in the last "
            f"{options.since}. Pass --query COUNTER --src LABEL --dst LABEL"
        )
    (name, settings), *others = found.items()
    why = f"The server has {PRESETS[name].title}." + "".join(
        f" It also has {PRESETS[other].title}, for --preset {other}." for other, _ in others
    )
    if settings == PRESETS[name].settings:
        return {"preset": Choice(name, why)}
    partly = f"{why} It lacks some of --preset {name}."
    return {key: Choice(value, partly if key == "query" else "As in that preset.") for key, value in settings.items()}
