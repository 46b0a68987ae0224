"""Lets the web server's threads have work done by the main loop, which alone may touch what the engine has learned."""

import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")
WAIT_SECONDS = 20


class Unavailable(Exception):
    """The main loop did not get to a call, or could not save what it changed."""


class MainLoopCalls:
    def __init__(self) -> None:
        self._asked: queue.SimpleQueue[tuple[Callable[[], Any], bool, Future[Any]]] = queue.SimpleQueue()
        self._unsaved: list[tuple[Future[Any], Any]] = []

    @property
    def needs_saving(self) -> bool:
        return bool(self._unsaved)

    def ask(self, work: Callable[[], T], writes: bool = False, seconds: float = WAIT_SECONDS) -> T:
        """Return what `work` returns on the main loop. If it `writes`, wait until the state has been saved too."""
        future: Future[T] = Future()
        self._asked.put((work, writes, future))
        try:
            return future.result(seconds)
        except TimeoutError:
            outcome = "nothing was done" if future.cancel() else "the change may not have been saved"
            raise Unavailable(f"the monitor is busy, and {outcome}. Try again") from None

    def run(self) -> None:
        """Do the calls that wait now. The main loop calls this between windows."""
        for _ in range(self._asked.qsize()):
            work, writes, future = self._asked.get()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                result = work()
            except Exception as error:  # it belongs to the request, and must not stop the monitor
                future.set_exception(error)
                continue
            if writes:
                self._unsaved.append((future, result))
            else:
                future.set_result(result)

    def saved(self, failure: str | None = None) -> None:
        """Answer the calls that wrote, now that the state is saved or, with a `failure`, is not."""
        for future, result in self._unsaved:
            if failure:
                future.set_exception(Unavailable(failure))
            else:
                future.set_result(result)
        self._unsaved = []
