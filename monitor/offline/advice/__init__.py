"""Suggests settings from the data, each with its reason. `inspect` prints this advice, and --auto takes it."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from edgetide.connectors.durations import DAY, MINUTE, MONTH, Duration, spell
from edgetide.connectors.events.input_options import AMOUNTS, EXTRAS, InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import Options, flag_of
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.amounts import Amounts, Read
from edgetide.monitor.offline.advice.choice import Choice, Value, given
from edgetide.monitor.offline.advice.details import DetailColumns
from edgetide.monitor.offline.advice.direction import choose_direction
from edgetide.monitor.offline.advice.season import choose_season
from edgetide.monitor.offline.advice.timezone import zone_warning
from edgetide.monitor.offline.advice.window import STEPS, choose_live_window, choose_window
from edgetide.monitor.offline.survey import Survey
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.stream.watermark import sorted_by_time

MOST_SAMPLED = 2**20  # rows
Whole = Callable[[InputOptions], Iterable[Events]]
Model = TypeVar("Model", bound=Options)
Kind = TypeVar("Kind", bound=Configuration)


@dataclass(frozen=True)
class Advice:
    choices: dict[str, Choice]  # by the name of the setting
    given: frozenset[str]  # the settings that the user chose, and that the advice on the others builds on
    zone_warning: str | None
    survey: Survey
    summary: ReadSummary  # of reading the sample with the given settings

    @property
    def suggested(self) -> dict[str, Value]:
        return {name: choice.value for name, choice in self.choices.items() if choice.value}

    @property
    def taken(self) -> dict[str, Value]:
        """The suggested settings that the user has not given."""
        return {name: value for name, value in self.suggested.items() if name not in self.given}

    def filled_into(self, configuration: Kind) -> Kind:
        """Return a command's configuration with the advice filled in."""
        try:
            return configuration.with_defaults(self.taken)
        except ValueError:
            raise self._misfit() from None

    def applied_to(self, model: Model) -> Model:
        """Return one model with the advice filled in. A rate such as 1/week is converted for the new window."""
        fields = type(model).model_fields
        values = {fields[name].alias or name: getattr(model, name) for name in model.model_fields_set}
        if isinstance(model, Settings) and model.written_rate:
            values["false_alarms"] = model.written_rate
        try:
            return type(model)(**values | {name: value for name, value in self.taken.items() if name in fields})
        except ValueError:
            raise self._misfit() from None

    def _misfit(self) -> UsageError:
        return UsageError(f"the given settings do not fit the advice ({as_flags(self.taken)}). Pass --window as well")


def advise(
    read: Read,
    options: InputOptions,
    settings: WindowSettings,
    whole: Whole | None = None,
    is_live: Callable[[float, float], bool] = lambda first, last: False,
    most_rows: int = MOST_SAMPLED,
) -> Advice:
    """Choose each setting that is not given, by reading the input's first `most_rows` rows a few times.

    Of a longer input, the window and the season also need the times and the amounts of all rows. `whole` gives those in
    time order, and is called once. `is_live` says, given the sample's first and last time, whether the input goes on.
    """
    whole, read = whole or partial(_all_rows, read, settings), partial(_first_rows, read, most_rows)
    survey, summary = survey_of(read, options, settings)
    known = {name: getattr(settings, name) for name in settings.model_fields_set} | {
        role: getattr(options, role) for role in EXTRAS if role in options.model_fields_set
    }

    def kept(name: str) -> Choice | None:
        return given(known[name]) if name in known else None

    amounts, columns = Amounts(read, options, survey, summary), dict[str, Choice]()
    if summary.fields:  # counters have no columns to choose among
        columns = amounts.choose() | DetailColumns(read, options, summary.fields).choose()
        columns |= {name: choice for name in columns if (choice := kept(name))}
    tallies = amounts.tallies
    if summary.events >= most_rows:
        tallies = survey.extend(whole(options.model_copy(update={r: columns[r].value for r in EXTRAS if r in columns})))
    unit, has_amounts = (
        (columns.get("unit") or given(None)).value,
        any(columns[r].value for r in AMOUNTS if r in columns),
    )
    directed = kept("directed") or choose_direction(survey, summary.is_traffic, str(unit), has_amounts)
    warmup = (settings if isinstance(settings, Settings) else Settings()).warmup_windows
    if is_live(survey.first, survey.last):
        window = kept("window") or choose_live_window(survey, known.get("season"))
    else:
        window = kept("window") or choose_window(survey, warmup, known.get("season"))
    seconds = Duration.parse(str(window.value)).seconds
    season = kept("season") or choose_season([survey.rows, *tallies], seconds, survey.utc_offset)
    cycle = Duration.parse(str(season.value or "0s")).seconds
    warning = None if "timezone" in known else zone_warning(survey.rows, summary.has_local_times, seconds, cycle)
    choices = {"window": window, "grace": kept("grace") or _grace(survey, seconds), "season": season}
    choices |= {"directed": directed, **columns, "timezone": _zone(settings, warning)}
    return Advice(choices, frozenset(known), warning, survey, summary)


def for_live(taken: Mapping[str, Value], is_season_given: bool) -> dict[str, Value]:
    """Return the advice that a state keeps. A live grace follows the stream, and a season may still show."""
    kept = {name: value for name, value in taken.items() if name != "grace"}
    return kept if is_season_given else kept | {"adopt_season": True}


def as_flags(settings: Mapping[str, Any]) -> str:
    """
    >>> as_flags({"directed": True, "season": None, "weight": "bytes sent", "ignore": ["-", "a"]})
    "--directed --weight 'bytes sent' --ignore=- --ignore a"
    """
    words = []
    for name, value in settings.items():
        flag = flag_of(name)
        for each in filter(None, value if isinstance(value, list) else [value]):
            words += [flag] if each is True else [f"{flag}={each}"] if str(each)[0] == "-" else [flag, str(each)]
    return shlex.join(words)


def _all_rows(read: Read, settings: WindowSettings, options: InputOptions) -> Iterable[Events]:
    return sorted_by_time(read(options, summary := ReadSummary()), settings.length.seconds, summary)


def _first_rows(read: Read, room: int, options: InputOptions, summary: ReadSummary) -> Iterator[Events]:
    for batch in read(options, summary):
        yield batch[:room]
        if (room := room - len(batch)) <= 0:
            return


def survey_of(read: Read, options: InputOptions, settings: WindowSettings) -> tuple[Survey, ReadSummary]:
    survey, summary = Survey(settings), ReadSummary()
    for batch in sorted_by_time(survey.note_order(read(options, summary)), settings.length.seconds, summary):
        survey.add(batch)
    if not survey.events:
        raise UsageError("--ignore leaves out every event. Pass a narrower pattern")
    survey.leave_out_stragglers()
    return survey, summary


def _grace(survey: Survey, window_seconds: float) -> Choice:
    usual = min(MINUTE, window_seconds)
    if survey.lag > max(10 * window_seconds, DAY):
        wait, why = usual, "The rows are shuffled, so their order says nothing of that."
    elif survey.out_of_order:
        wait, why = max(usual, min(survey.lag, MONTH)), f"Late rows lag by up to {spell(survey.lag)}."
    else:
        wait, why = usual, "No row is late."
    grace = next(each for each in STEPS if Duration.parse(each).seconds >= wait)
    return Choice(grace, f"A live stream waits this long for late events. {why}")


def _zone(settings: WindowSettings, warning: str | None) -> Choice:
    if warning:
        return Choice(None, f"{warning[0].upper()}{warning[1:]}.")
    if "timezone" in settings.model_fields_set:
        return Choice(None, f"Windows and seasons follow the clock in {settings.timezone}, as was given.")
    return Choice(None, "It would only change how times are shown, so UTC will do.")
