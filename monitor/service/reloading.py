"""Reloads the configuration, the names and the groups on SIGHUP. If any of it is bad, all the old settings stay."""

import logging
from collections.abc import Callable, Iterable

from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.monitor.network import Network
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.settings import NotifySettings, RunSettings, WebSettings
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.settings import Settings
from edgetide.monitor.state.shard import Shard

RELOADED = {*Settings.model_fields, *NotifySettings.model_fields, *WebSettings.model_fields} - {
    *("window", "timezone", "season", "directed", "min_weight", *IdOptions.model_fields),
    *("encoding", "listen", "stuck_after"),
}


class Reloader:
    def __init__(
        self, settings: RunSettings, load: Callable[[], RunSettings], is_asked: Callable[[], bool], status: WorkerStatus
    ) -> None:
        self.settings, self._load, self._is_asked, self._status = settings, load, is_asked, status

    def reload_if_asked(self, shards: Iterable[Shard]) -> bool:
        """Return whether new settings are in force. Call this between batches of events."""
        if not self._is_asked():
            return False
        try:
            settings, changed = self._checked()
            self._status.configure(settings, settings)
        except UsageError as error:
            self._status.has_bad_config = True
            log("reload_failed", logging.ERROR, why=str(error), effect="the old settings stay")
            return False
        for shard in shards:
            shard.configure(settings)
        self.settings, self._status.has_bad_config = settings, False
        log("reloaded", changed=changed, names=len(settings.name_of), grouped=len(settings.group_of))
        return True

    def _checked(self) -> tuple[RunSettings, list[str]]:
        settings = self._load()
        changed = [name for name in RunSettings.model_fields if getattr(settings, name) != getattr(self.settings, name)]
        if fixed := [flag_of(name) for name in changed if name not in RELOADED]:
            raise UsageError(f"{', '.join(fixed)} can only change at a restart")
        Network(settings)  # reads the files of names and groups
        return settings, changed
