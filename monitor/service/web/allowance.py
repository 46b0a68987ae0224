"""Holds the clients that read to a small share of one core, since the routes and the main loop share an interpreter."""

import threading
import time
from collections.abc import Callable

SHARE = 0.08  # of the time that passes
BURST = 1.0  # CPU seconds that may be used at once, so that people never wait unless a client asks without pause
OVERHEAD = 0.001  # CPU seconds that the server spends on a request outside its route
LONGEST_WAIT = 5.0


class Allowance:
    """A token bucket of CPU seconds."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._paid_at = clock()  # the time by which all that was used will have been earned

    def spend(self, seconds: float) -> None:
        with self._lock:
            now = self._clock()
            self._paid_at = min(max(self._paid_at, now) + seconds / SHARE, now + BURST / SHARE + LONGEST_WAIT)

    def wait(self) -> float:
        """Return the seconds for which the next request has to wait."""
        return max(self._paid_at - BURST / SHARE - self._clock(), 0)
