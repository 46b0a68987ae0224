"""Catches SIGHUP from the first moment of `edgetide run`. By default it would end a process that is still starting."""

import contextlib
import signal
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def hangups() -> Iterator[Callable[[], bool]]:
    """Give a function that says whether SIGHUP has come since it was last asked. Afterwards the signal is ignored."""
    caught: list[int] = []  # a handler must take no lock, since it may interrupt the code that holds it

    def has_come() -> bool:
        count = len(caught)
        del caught[:count]
        return count > 0

    signal.signal(signal.SIGHUP, lambda number, _: caught.append(number))
    try:
        yield has_come
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
