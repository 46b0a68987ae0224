"""The shards that a worker holds, and when each of them has to be committed."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from edgetide.core.errors import UsageError
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.main_loop_calls import MainLoopCalls
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.state.shard import Shard

Clock = Callable[[], float]  # seconds since any fixed moment, such as `time.monotonic`
URGENT_SECONDS = 0.5  # alerts force a commit at most this often, so that they do not slow down catching up


class HeldShard:
    """A shard, with what has happened to it since its last commit."""

    def __init__(self, shard: Shard, settings: RunSettings, choices: Mapping[str, Any] | None, clock: Clock) -> None:
        """`choices` are the defaults from the stored state, which `settings` already include. None awaits advice."""
        self.shard, self.settings, self._clock = shard, settings, clock
        self._has_progressed, self._longest_wait, self._committed_at = False, math.inf, clock()
        if settings.archiving.archive:
            shard.keep_contents()
        if choices is None or choices or shard.progress.advised is None:  # --no-auto keeps what advice chose before
            shard.progress.advised = None if choices is None else dict(choices)

    @property
    def awaits_advice(self) -> bool:
        return self.shard.progress.advised is None

    @property
    def chosen(self) -> dict[str, Any]:
        """The defaults that advice or the stored state gave."""
        return dict(self.shard.progress.advised or {}) if self.settings.advice.auto else {}

    def with_chosen(self, settings: RunSettings) -> RunSettings:
        """Return reloaded settings with this shard's defaults. Raises UsageError if they contradict each other."""
        try:
            return settings.with_defaults(self.chosen) if self.chosen else settings
        except ValueError:
            raise UsageError("the new settings do not fit those that the state was learned with") from None

    def configure(self, settings: RunSettings) -> None:
        """Switch to other settings. They must not change the meaning of what the shard has learned."""
        self.shard.configure(settings.detection)
        self.settings = settings
        self.commit_soon()

    @property
    def has_changes(self) -> bool:
        return self._has_progressed or any(monitored.has_changed for monitored in self.shard.watched.values())

    def note_progress(self) -> None:
        """Take note of a change that belongs to no network, such as an offset. It is saved with the next commit."""
        self._has_progressed = True

    def commit_soon(self, seconds: float = URGENT_SECONDS) -> None:
        """Ask for a commit as soon as the last one is so many seconds old."""
        self._has_progressed, self._longest_wait = True, min(self._longest_wait, seconds)

    def is_due(self, save_seconds: float) -> bool:
        return self._clock() - self._committed_at >= min(self._longest_wait, save_seconds) and self.has_changes

    def committed(self, is_saved: bool) -> None:
        """Record a commit. If the state could not be saved, the next attempt comes after the usual interval."""
        self._has_progressed, self._longest_wait, self._committed_at = not is_saved, math.inf, self._clock()


class Holdings:
    """The shards that this worker holds. Only the main loop may change them.

    `networks` and `group` are replaced and never changed in place, because the web server's threads read them.
    """

    def __init__(self, notifier: Notifier, calls: MainLoopCalls) -> None:
        self._notifier, self._calls = notifier, calls
        self.shards: list[HeldShard] = []
        self.networks: dict[str, MonitoredNetwork] = {}
        self.group = Group()
        self.to_remove: set[str] = set()  # names of networks, which the worker removes once it is between reads
        self._must_commit_together = False

    def take(self, shards: Sequence[HeldShard], group: Group, is_owner: Callable[[], bool] = lambda: True) -> None:
        """Hold newly opened shards, and deliver their saved notices for as long as `is_owner` returns True."""
        self.shards, self.group = list(shards), group
        self._notifier.resume([notice for held in shards for notice in held.shard.progress.notices], is_owner)
        self.publish()

    def release(self, group: Group) -> None:
        """Drop all shards unsaved. Nobody is notified of their incidents, since another worker may hold them now."""
        self._notifier.suspend()
        self._calls.saved(failure="this worker lost its partitions before it could save that. Try again")
        self.shards, self.networks, self.group, self._must_commit_together = [], {}, group, False
        self.to_remove.clear()

    def publish(self) -> None:
        """Show the web server the networks that the shards have now."""
        self.networks = {name: each for held in self.shards for name, each in held.shard.watched.items()}

    def bind_together(self) -> None:
        """Take note that one shard's input has changed another shard, so that their next commit must be one."""
        self._must_commit_together = True

    def due(self, save_seconds: float) -> list[list[HeldShard]]:
        """Return the shards that must be committed now, in one list for each commit."""
        due = [[held] for held in self.shards if held.is_due(save_seconds)]
        if due and self._must_commit_together:
            self._must_commit_together = False
            return [self.shards]
        return due
