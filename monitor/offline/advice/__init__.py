"""Suggests settings from the data, each with its reason. `inspect` prints this advice, and --auto takes it."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from edgetide.connectors.durations import DAY, MINUTE, MONTH, Duration, spell
from edgetide.connectors.events.input_options import AMOUNTS, EXTRAS, InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.options import flag_of
from edgetide.core.errors import DoubtfulInput, UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.configuration import Configuration
from edgetide.monitor.offline.advice.amounts import Amounts
from edgetide.monitor.offline.advice.choice import Choice, Value, given
from edgetide.monitor.offline.advice.details import DetailColumns
from edgetide.monitor.offline.advice.direction import choose_direction
from edgetide.monitor.offline.advice.flaws import flaws_of
from edgetide.monitor.offline.advice.sample import Read, Sample
from edgetide.monitor.offline.advice.season import choose_season
from edgetide.monitor.offline.advice.timezone import zone_warning
from edgetide.monitor.offline.advice.window import STEPS, choose_live_window, choose_window
from edgetide.monitor.offline.survey import Survey
from edgetide.monitor.settings import Settings, WindowSettings
from edgetide.monitor.stream.watermark import sorted_by_time

MOST_SAMPLED = 2**20  # rows
Whole = Callable[[InputOptions], Iterable[Events]]
Source = TypeVar("Source", bound=InputOptions)
Kind = TypeVar("Kind", bound=Configuration)


@dataclass(frozen=True)
class Advice:
    choices: dict[str, Choice]  # by the name of the setting
    given: frozenset[str]  # the settings that the user chose, and that the advice on the others builds on
    zone_warning: str | None
    survey: Survey
    summary: ReadSummary  # of reading the sample with these options
    options: InputOptions  # those that were given, plus the settings that fix problems in the input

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
            flags = as_flags(self.taken)
            raise UsageError(f"the given settings do not fit the advice ({flags}). Pass --window as well") from None


def mended(
    read: Read, options: InputOptions, settings: WindowSettings, most_rows: int = MOST_SAMPLED, as_written: bool = False
) -> tuple[Sample, dict[str, Choice]]:
    """Return the first rows of an input with their problems fixed, and the settings that fix them.

    Raises DoubtfulInput if a problem has no clear fix. A problem is ignored if the user has given its setting.
    """
    read, mends = partial(_first_rows, read, most_rows), dict[str, Choice]()
    while True:
        sample = Sample(read, options, *survey_of(read, options, settings))
        flaws = flaws_of(sample) if sample.summary.fields and not as_written else ()
        if not (flaw := next((each for each in flaws if each.setting not in options.model_fields_set), None)):
            return sample, mends
        if not flaw.setting or not flaw.is_plain:
            raise DoubtfulInput(flaw.sentence + ". --no-auto reads the input as it is written" * (not flaw.setting))
        mends[flaw.setting] = Choice(flaw.value, f"{flaw.what[0].upper()}{flaw.what[1:]}.")
        options = with_settings(options, {flaw.setting: flaw.value})


def with_settings(options: Source, values: Mapping[str, Any]) -> Source:
    """Return changed options. A plain copy would keep what the old ones had worked out and cached."""
    return type(options).model_construct(
        **{name: getattr(options, name) for name in options.model_fields_set} | dict(values)
    )


def advise(
    read: Read,
    options: InputOptions,
    settings: WindowSettings,
    whole: Whole | None = None,
    is_live: Callable[[float, float], bool] = lambda first, last: False,
    most_rows: int = MOST_SAMPLED,
    as_written: bool = False,
) -> Advice:
    """Choose each setting that is not given, by reading the input's first `most_rows` rows a few times.

    If the input is longer, the window and the season are chosen from all its rows. `whole` returns those in time order,
    and is called once. `is_live` gets the sample's first and last time, and says whether more input will follow. With
    `as_written`, the input is not checked for problems.
    """
    sample, mends = mended(read, options, settings, most_rows, as_written)
    whole, survey, summary = whole or partial(_all_rows, read, settings), sample.survey, sample.summary
    known = {name: getattr(settings, name) for name in settings.model_fields_set} | {
        role: getattr(options, role) for role in EXTRAS if role in options.model_fields_set
    }

    def kept(name: str) -> Choice | None:
        return given(known[name]) if name in known else None

    amounts, columns = Amounts(sample), dict[str, Choice]()
    if summary.fields:  # counters have no columns to choose among
        columns = amounts.choose() | DetailColumns(sample).choose()
        columns |= {name: choice for name in columns if (choice := kept(name))}
    tallies = amounts.tallies
    if summary.events >= most_rows:
        extras = {role: columns[role].value for role in EXTRAS if role in columns}
        tallies = survey.extend(whole(with_settings(sample.options, extras)))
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
    choices |= {"directed": directed, **mends, **columns, "timezone": _zone(settings, warning)}
    return Advice(choices, frozenset(known), warning, survey, summary, sample.options)


def for_live(taken: Mapping[str, Value], is_season_given: bool) -> dict[str, Value]:
    """Return the part of the advice that a live monitor stores.

    The grace is left out, because it adapts to a live stream. Unless a season was given, one may be adopted later.
    """
    kept = {name: value for name, value in taken.items() if name != "grace"}
    return kept if is_season_given else kept | {"adopt_season": True}


def as_flags(settings: Mapping[str, Any]) -> str:
    """
    >>> as_flags({"directed": True, "auto": False, "season": None, "weight": "", "ignore": ["-", "a b"]})
    "--directed --no-auto --weight '' --ignore=- --ignore 'a b'"
    """
    words = []
    for name, value in settings.items():
        flag = flag_of(name)
        for each in value if isinstance(value, list) else [] if value is None else [value]:
            if isinstance(each, bool):
                words += [flag if each else f"--no-{flag[2:]}"]
            else:
                words += [f"{flag}={each}"] if str(each).startswith("-") else [flag, str(each)]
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
