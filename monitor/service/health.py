"""How a worker is doing, for /healthz, /readyz, the metrics and the watchdog."""

import time
from collections.abc import Callable, Iterable
from typing import Literal

from edgetide.monitor.history.notices import Notice
from edgetide.monitor.service.paging.watchdog import Watchdog
from edgetide.monitor.state.monitored import MonitoredNetwork

Phase = Literal["starting", "broker_lost", "standby", "catching_up", "warming_up", "ready"]


class Health:
    def __init__(self, monitor: str, announce: Callable[[Notice], None]) -> None:
        self.watchdog = Watchdog(monitor, announce)
        self.activity: Phase = "starting"
        self.lag = self.uncommitted = 0  # messages that are unread, and those in a producer's open transaction
        self.has_bad_config = False  # the last reload was refused
        self.turned_at = time.time()

    def turn(self) -> None:
        """Record that the main loop is making progress, which keeps /healthz passing."""
        self.turned_at = time.time()

    def report(self, activity: Phase, lag: int | None = None, uncommitted: int | None = None) -> None:
        """Record what the source is doing, and how far behind it is if it has found that out."""
        self.activity = activity
        self.lag = self.lag if lag is None else lag
        self.uncommitted = self.uncommitted if uncommitted is None else uncommitted

    def phase(self, networks: Iterable[MonitoredNetwork]) -> Phase:
        """Return the activity, except that a ready worker is `warming_up` until one of its networks is warm."""
        is_warming = all(monitored.network.facts.warmup < 1 for monitored in networks)
        return "warming_up" if self.activity == "ready" and is_warming else self.activity

    def is_stuck(self, seconds: float) -> bool:
        return time.time() - self.turned_at > seconds

    def check(self, seconds: float) -> None:
        """Have the watchdog page if work has waited so long, or resolve its page. This runs on a thread of its own."""
        self.watchdog.check(limit=seconds, turned=self.turned_at, are_brokers_lost=self.activity == "broker_lost")
