"""Decides how long a worker waits for a call to the brokers."""

import time
from collections.abc import Callable

from edgetide.monitor.service.service import Service

SLOW_SECONDS = 3.0  # a call to the brokers that takes longer puts the worker in the `broker_lost` phase
STOP_SECONDS = 5.0  # how long such a call may still take once the worker has been told to stop


class Timeouts:
    def __init__(self, service: Service) -> None:
        self._health, self._stop, self._seconds = service.health, service.stop, service.settings.commit_seconds
        self._stopping_since: float | None = None

    def __call__(self, seconds: float | None = None, slow: float = SLOW_SECONDS) -> Callable[[], bool]:
        """Return a callback that says whether to keep waiting for a call that starts now.

        It gives up after `seconds`, or soon after the worker is told to stop, and reports the brokers as lost after
        `slow` seconds. It also keeps /healthz passing, because a worker that waits for the brokers is not stuck.
        """
        started, limit = time.monotonic(), seconds or self._seconds

        def keep_waiting() -> bool:
            now = time.monotonic()
            self._health.turn()
            if now - started > slow:
                self._health.report("broker_lost")
            if self._stop.is_set():
                self._stopping_since = self._stopping_since or now
            return now - started < limit and now - (self._stopping_since or now) < STOP_SECONDS

        return keep_waiting
