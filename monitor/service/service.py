"""The parts of a running monitor that its worker, its source, its store and its web server share."""

import logging
import threading
import time

from edgetide.connectors.notify.delivery import key_of
from edgetide.monitor.rules.ruling import DEFAULT_ROUTE
from edgetide.monitor.service.group import WORKER_ID
from edgetide.monitor.service.health import Health, Phase
from edgetide.monitor.service.holdings import Clock, Holdings
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.main_loop_calls import MainLoopCalls
from edgetide.monitor.service.paging.notifier import Notifier
from edgetide.monitor.service.settings import NotifySettings, RunSettings
from edgetide.monitor.service.site import Site, password_of
from edgetide.monitor.service.telemetry import Telemetry

NO_DEFAULT = "only rules have receivers, so a dead feed or an incident with no owner reaches nobody; add --notify"


class Service:
    def __init__(self, settings: RunSettings, stop: threading.Event | None = None, clock: Clock = time.monotonic):
        """`stop` is set when the monitor is to save its state and exit. `clock` times the commits."""
        self.stop, self.clock = stop or threading.Event(), clock
        self.site = Site(settings.web)
        self.notifier = Notifier(NotifySettings(), lambda: self.site.url)
        self.calls = MainLoopCalls()
        self.health = Health(_monitor_id(settings), self.notifier.announce)
        self.holdings = Holdings(self.notifier, self.calls)
        self.telemetry = Telemetry(self.site, self.health, self.holdings, self.notifier)
        self.configure(settings)

    @property
    def phase(self) -> Phase:
        return self.health.phase(self.holdings.networks.values())

    def configure(self, settings: RunSettings) -> None:
        """Take up new settings. After a UsageError, all the old ones stay."""
        password = password_of(settings.web)
        own = {held: held.with_chosen(settings) for held in self.holdings.shards}
        self.notifier.configure(settings.paging, settings.ruling.rules)
        self.site.configure(settings.web, password)
        self.settings = settings
        for held, chosen in own.items():
            held.configure(chosen)
        for courier in self.notifier.couriers:
            if courier.receiver.warning:
                log("notify_warning", logging.WARNING, receiver=courier.label, why=courier.receiver.warning)
        if self.notifier.couriers and not any(DEFAULT_ROUTE in each.least for each in self.notifier.couriers):
            log("notify_warning", logging.WARNING, why=NO_DEFAULT)


def _monitor_id(settings: RunSettings) -> str:
    """Return an id for this monitor. All its workers share it, so a stall that moves between them pages only once."""
    kafka = settings.kafka
    return key_of(f"{kafka.brokers} {kafka.state_topic_name} {settings.web.public_url}") if kafka.brokers else WORKER_ID
