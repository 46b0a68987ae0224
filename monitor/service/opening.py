"""Opens a stored shard for `run`. With --relearn, one that has other settings learns anew from the archive."""

import time
from collections.abc import Callable, Mapping

from edgetide.core.errors import UsageError
from edgetide.monitor.archive import writing
from edgetide.monitor.archive.relearning import relearned
from edgetide.monitor.service.advising import Choices, learned_with, with_choices
from edgetide.monitor.service.holdings import HeldShard
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.checkpoint import StateError
from edgetide.monitor.state.shard import Fingerprint, OtherSettings, Shard, columns_of, fingerprint, stored_progress

# These can be relearned, as they do not change the archived rows.
RELEARNED = ("window", "timezone", "season", "directed", "min-weight")
PULSE_SECONDS, REPORT_SECONDS = 0.5, 30


class Abandoned(Exception):
    """A shard is no longer wanted, so its relearning has stopped. Nothing has been saved."""


def open_held(
    service: Service,
    pieces: Mapping[str, bytes],
    choices: Choices,
    own: Fingerprint,
    fresh: bool = False,
    keep_alive: Callable[[], None] = lambda: None,
) -> HeldShard:
    """Open a shard's pieces, or with `fresh` discard them. Raises StateError, or UsageError for an unfit archive.

    `own` is the store's part of the fingerprint. During a relearn, `keep_alive` is called about twice a second.
    """
    settings = with_choices(service.settings, choices)
    expected = fingerprint(settings.detection, **columns_of(settings.source)) | own
    shard = open_shard(settings, expected, pieces, Pulse(service, keep_alive), fresh)
    held = HeldShard(shard, settings, choices, service.clock)
    if shard.is_relearned:  # a later start that lacks a flag must not go back to the old choice
        in_force, advised = settings.values(), shard.progress.advised or {}
        shard.progress.advised = {name: value for name, value in advised.items() if in_force.get(name) == value}
        held.commit_soon(0)
    if archive := settings.archiving.archive:
        given = {name.replace("_", "-") for name in service.settings.given} if held.awaits_advice else None
        for name in filter(None, {own["network"], *shard.watched}):
            writing.check_fit(archive, str(name), expected, only=given)
    return held


def open_shard(
    settings: RunSettings,
    expected: Fingerprint,
    pieces: Mapping[str, bytes],
    after_window: Callable[[], None],
    fresh: bool = False,
) -> Shard:
    """Return the shard with these settings. A relearned one replaces the stored one when it is first saved."""
    try:
        return Shard(settings.detection, expected, pieces, fresh)
    except OtherSettings as other:
        check_relearnable(other, settings)
    assert settings.archiving.archive
    stored, began = stored_progress(pieces), time.monotonic()
    kept = {name: value for name, value in learned_with(stored).items() if name in RELEARNED}
    before = Settings(**kept, timezone=str(stored.fingerprint["timezone"]), adopt_season=True)
    shard = Shard(before, stored.fingerprint, pieces)
    log("relearning", networks=len(shard.watched), archive=settings.archiving.archive)
    try:
        networks = [
            relearned(old, settings.detection, expected, settings.archiving.archive, after_window)
            for old in shard.watched.values()
        ]
    except UsageError as error:
        raise StateError(f"--relearn failed: {error}") from None
    shard.replace_networks(settings.detection, expected, networks)
    warming = [each.network.name for each in networks if each.network.facts.warmup < 1]
    log("relearned", seconds=round(time.monotonic() - began, 1), still_warming_up=warming)
    return shard


def check_relearnable(other: OtherSettings, settings: RunSettings) -> None:
    """Raise StateError unless the user wants a state that has other settings to be relearned, and it can be."""
    if fixed := [f"--{name}" for name in other.names if name not in RELEARNED]:
        raise StateError(f"{other}, since --relearn cannot change {' or '.join(fixed)}")
    if not settings.stream.relearn:
        raise StateError(f"{other}, or pass --relearn to learn anew from an --archive")


class Pulse:
    """Called after each relearned window. It keeps the health checks passing, and raises Abandoned on a stop."""

    def __init__(self, service: Service, keep_alive: Callable[[], None] = lambda: None) -> None:
        self._service, self._keep_alive, self._windows = service, keep_alive, 0
        self._beaten_at, self._reported_at = -PULSE_SECONDS, time.monotonic()

    def __call__(self) -> None:
        health, now, self._windows = self._service.health, time.monotonic(), self._windows + 1
        if self._service.stop.is_set():
            raise Abandoned("the monitor was told to stop")
        if now - self._beaten_at >= PULSE_SECONDS:
            self._beaten_at = now
            health.turn()
            health.report("catching_up")
            health.watchdog.keep_only(())
            self._keep_alive()
        if now - self._reported_at >= REPORT_SECONDS:
            self._reported_at = now
            log("relearning", windows=self._windows)
