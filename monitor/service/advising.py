"""Chooses the settings that a live monitor was not given: those of its stored state, or else advice from a sample.

A new shard waits for advice. Its source collects a sample without judging it, and feeds all of it afterwards.
"""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from edgetide.connectors.durations import HOUR, MINUTE, Duration
from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.events.input_options import EXTRAS, InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.prometheus.presets import labels_kept
from edgetide.core.errors import DoubtfulInput, UsageError
from edgetide.core.graph.events import Events
from edgetide.monitor.offline.advice import MOST_SAMPLED, Advice, advise, as_flags, for_live
from edgetide.monitor.offline.advice.sample import Read
from edgetide.monitor.offline.advice.window import LEAST_LIVE
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import complain, log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Progress, columns_of, fingerprint, stored_progress

MOST_BYTES = 2**27  # of a sample
ENOUGH_ROWS, PATIENCE = 1000, 10  # if the window is given: the rows, or else the seconds, that a sample needs
LONGEST_BACKLOG = MINUTE  # a backlog that keeps arriving is sampled for at most this long
LONGEST_SPAN = 12 * HOUR  # the most event time that is sampled while no window length suits a live stream
PRESENT = 15 * MINUTE  # a sample whose last event is no older than this has reached the present
GROWTH, RETRY_SECONDS = 1.2, 2  # advice is tried again when the sample has grown so much, or every so often

Choices = Mapping[str, Any] | None  # defaults for the settings that were not given; None if advice is still to come


def stored_choices(settings: RunSettings, pieces: Mapping[str, bytes]) -> Choices:
    """Return the defaults that a stored state gives, or None if the shard has to wait for advice."""
    try:
        progress = stored_progress(pieces)
    except StateError:  # it is empty, or opening it will say what is wrong
        return None if settings.advice.auto else {}
    kept = labels_kept(settings.source.preset, progress.fingerprint)
    if not settings.advice.auto:
        return kept
    if progress.advised is None:
        return None
    choices = progress.advised | learned_with(progress) | kept
    try:
        settings.with_defaults(choices)
    except ValueError:  # the season is no whole number of the windows that are given now
        choices.pop("season", None)
    return choices | {"adopt_season": False} if "season" in settings.given else choices


def with_choices(settings: RunSettings, choices: Choices) -> RunSettings:
    """Return the settings with the choices as defaults.

    If the choices contradict a given setting, they are all ignored, so that opening the state reports the difference.
    """
    with contextlib.suppress(ValueError):
        kept = labels_kept(settings.source.preset, choices or {})  # these come before the preset's own
        return settings.of(**{**kept, **settings.given}).with_defaults(choices) if choices else settings
    return settings


def take_advice(shards: Sequence[HeldShard], advice: Advice | None) -> None:
    """Give waiting shards their settings, and say what they are."""
    taken = for_live(advice.taken if advice else {}, is_season_given="season" in shards[0].settings.given)
    for held in shards:
        settle(held, taken)
    why = {name: advice.choices[name].reason for name in taken if advice and name in advice.choices}
    log("advice_taken", flags=as_flags(taken), why=why)
    if advice and advice.zone_warning:
        complain("input_warning", message=advice.zone_warning)


def settle(held: HeldShard, choices: Mapping[str, Any]) -> None:
    """End a shard's wait for advice. Its networks have seen no event, so any setting may still change."""
    try:
        settings = held.settings.with_defaults(choices)
    except ValueError:
        raise UsageError(f"the given settings do not fit the advice ({as_flags(choices)}). Pass --window too") from None
    held.shard.progress.advised = dict(choices)
    held.shard.progress.fingerprint |= fingerprint(settings.detection, **columns_of(settings.source))
    held.configure(settings)


class Sampler:
    """Decides when the events that a source has collected are enough for advice."""

    def __init__(self, settings: RunSettings, service: Service) -> None:
        self._settings, self._clock = settings, service.clock
        self.rows = self._bytes = self._tried_rows = 0
        self._began = self._tried_at = math.inf

    def add(self, rows: int, size: int) -> None:
        if rows and not self.rows:
            self._began = self._tried_at = self._clock()
            log("sampling", why="the settings that were not given are chosen from the first events")
        self.rows, self._bytes = self.rows + rows, self._bytes + size

    def advice(self, read: Read, is_paused: bool, has_ended: bool = False) -> Advice | None:
        """Return the advice, or None while more events are needed. Raises UsageError if the sample has no event.

        `is_paused` says that the source has no more events for now.
        """
        is_full, waited = self.rows >= MOST_SAMPLED or self._bytes >= MOST_BYTES, self._clock() - self._began
        if not (is_full or has_ended or self._is_worth_trying(is_paused, waited)):
            return None
        self._tried_rows, self._tried_at = self.rows, self._clock()
        ask = partial(advise, partial(_readable, read), self._settings.source, self._settings.detection)

        def is_live(first: float, last: float) -> bool:
            return not has_ended and (abs(time.time() - last) < PRESENT or last - first < 2 * waited)

        try:
            advice = ask(is_live=is_live)
        except DoubtfulInput:
            if has_ended or is_full or self.rows >= ENOUGH_ROWS or waited >= PATIENCE:
                raise
            return None  # more rows may end the doubt
        if not has_ended and Duration.parse(str(advice.taken.get("window", "1h"))).seconds < LEAST_LIVE:
            advice = ask(is_live=lambda *_: True)  # a backlog that is brief or dense, of a stream that goes on
        survey, has_rows = advice.survey, self.rows >= ENOUGH_ROWS
        if "window" in advice.given and not has_rows:
            is_enough = waited >= PATIENCE
        elif is_live(survey.first, survey.last) or not advice.choices["window"].is_sure:
            is_enough = advice.choices["window"].is_sure or survey.last - survey.first >= LONGEST_SPAN
        else:
            is_enough = (is_paused and has_rows) or waited >= LONGEST_BACKLOG
        return advice if is_enough or is_full or has_ended else None

    def _is_worth_trying(self, is_paused: bool, waited: float) -> bool:
        """Advice costs more as the sample grows, so it is tried less and less often."""
        since = self._clock() - self._tried_at
        has_grown = self.rows > GROWTH * self._tried_rows
        return since >= max(RETRY_SECONDS, 0 if has_grown else waited / 5) or (is_paused and has_grown)


def _readable(read: Read, options: InputOptions, summary: ReadSummary) -> Iterator[Events]:
    """Yield a sample's events, even if most of its rows are bad. The monitor reports those when it reads them."""
    try:
        yield from read(options, summary)
    except UsageError:
        if not summary.events:
            raise


def learned_with(progress: Progress) -> dict[str, Any]:
    """Return the settings that a state was learned with, among those that advice can choose."""
    stored, saved = progress.fingerprint, progress.settings
    window = str(saved.get("window", stored["window"]))
    found = {"window": window, "directed": stored["directed"], "unit": saved.get("unit")}
    if stored["season"]:
        count, length = int(str(stored["season"]).split()[0]), Duration.parse(window)
        found["season"] = saved.get("season") or (
            f"{count * length.months}mo" if length.months else f"{count * length.seconds:.0f}s"
        )
    columns = () if "query" in stored else EXTRAS
    found |= {
        name: stored.get(name.replace("_", "-")) for name in IdOptions.model_fields if name not in ("fold", "own")
    }
    return {name: value for name, value in (found | {role: stored.get(role) for role in columns}).items() if value}
