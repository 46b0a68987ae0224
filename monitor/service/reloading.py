"""Reloads the configuration, the names and the groups on SIGHUP. If any of it is bad, all the old settings stay."""

import logging
from collections.abc import Callable

from edgetide.connectors.events.id_options import IdOptions
from edgetide.connectors.options import flag_of
from edgetide.core.errors import UsageError
from edgetide.monitor.network import Network
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.settings import NotifySettings, RunSettings, WebSettings
from edgetide.monitor.settings import Settings

RELOADED = {"rules", *Settings.model_fields, *NotifySettings.model_fields, *WebSettings.model_fields} - {
    *("window", "timezone", "season", "directed", "min_weight", *IdOptions.model_fields),
    *("encoding", "listen", "stuck_after"),
}


def reload_if_asked(service: Service, is_asked: Callable[[], bool], load: Callable[[], RunSettings]) -> None:
    """Call this between batches of events."""
    if not is_asked():
        return
    try:
        settings, old = load(), service.settings.values()
        changed = [name for name, value in settings.values().items() if value != old[name]]
        for held in service.holdings.shards:  # a new value may equal the default, and yet replace the advice
            in_force, new = held.settings.values(), held.with_chosen(settings).values()
            changed += [name for name in new if new[name] != in_force[name] and name not in changed]
        if fixed := [flag_of(name) for name in changed if name not in RELOADED]:
            raise UsageError(f"{', '.join(fixed)} can only change at a restart")
        Network(detection := settings.detection)  # reads the files of names and groups
        service.configure(settings)
    except UsageError as error:
        service.health.has_bad_config = True
        log("reload_failed", logging.ERROR, why=str(error), effect="the old settings stay")
    else:
        service.health.has_bad_config = False
        log("reloaded", changed=changed, names=len(detection.name_of), grouped=len(detection.group_of))
