"""Pages when the monitor itself has stopped making progress, whatever the cause.

It measures one thing: for how long some work has waited without a commit. It runs on a thread of its own, since the
main loop may be what is stuck.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterator

from edgetide.connectors.durations import spell
from edgetide.monitor.history.notices import Notice
from edgetide.monitor.history.timeline import iso
from edgetide.monitor.service.logs import log

LOST_SECONDS = 300  # the monitor pages after this long without brokers, even if --stuck-after is longer
TICK_SECONDS = 0.5
SUMMARIES = {
    ("broker_lost", "firing"): "The monitor cannot reach its brokers, and judges nothing",
    ("broker_lost", "resolved"): "The brokers are back",
    ("stalled", "firing"): "The monitor has committed nothing for {span}, so alerts may be held up",
    ("stalled", "resolved"): "This worker has no work left waiting",
}


class Watchdog:
    def __init__(self, monitor: str, announce: Callable[[Notice], None], clock: Callable[[], float] = time.time):
        """`monitor` is part of each incident's id, so that a pager keeps the troubles of two monitors apart."""
        self._monitor, self._announce, self._clock = monitor, announce, clock
        self._waiting: dict[Hashable, float] = {}  # since when, by partition or by the name of other work
        self._trouble: tuple[float, str] | None = None  # the last that was seen, with its time
        self._lost_since: float | None = None
        self._page: Notice | None = None

    @property
    def is_stalled(self) -> bool:
        return self._page is not None

    def waits(self, work: Hashable, since: float | None = None) -> float:
        """Take note that some work waits, and return since when. A clock that is already running is not reset."""
        began = min(self._waiting.get(work, now := self._clock()), since or now)
        self._waiting[work] = began
        return began

    def done(self, work: Hashable) -> None:
        self._waiting.pop(work, None)

    def keep_only(self, works: Collection[Hashable]) -> None:
        self._waiting = {work: since for work, since in self._waiting.items() if work in works}

    def note_trouble(self, why: str) -> None:
        """Remember what went wrong, so that a page can give it as the likely cause."""
        self._trouble = self._clock(), why

    def check(self, *, limit: float, turned: float, are_brokers_lost: bool) -> None:
        """Page if work has waited for `limit` seconds, or if the main loop last `turned` that long ago.

        The page is resolved once neither is true.
        """
        now = self._clock()
        self._lost_since = (self._lost_since or now) if are_brokers_lost else None
        lost, lost_limit = now - (self._lost_since or now), min(limit, LOST_SECONDS)
        since = min([turned, self._lost_since or now, *dict(self._waiting).values()])
        is_stalled = now - since >= limit or lost >= lost_limit
        if is_stalled and self._page is None:
            self._page = self._open("broker_lost" if lost >= lost_limit / 2 else "stalled", since, limit)
            self._announce(self._page)
        elif self._page and not is_stalled:
            page, self._page = self._page.record, None
            about = {"incident": page["incident"], "since": page["since"], "window_start": iso(now)}
            log("stall_ended")
            self._announce(
                Notice.about(page["kind"], "resolved", SUMMARIES[page["kind"], "resolved"], "critical", **about)
            )

    def _open(self, kind: str, since: float, limit: float) -> Notice:
        summary = SUMMARIES[kind, "firing"].format(span=spell(limit))
        if kind == "stalled" and self._trouble and self._trouble[0] >= since:
            summary = f"{summary}: {self._trouble[1]}"
        log("stalled", logging.ERROR, since=iso(since), summary=summary)
        incident = f"{'brokers' if kind == 'broker_lost' else kind}-{self._monitor}-{since:.0f}"
        return Notice.about(
            kind, "firing", summary, "critical", incident=incident, since=iso(since), window_start=iso(self._clock())
        )


@contextlib.contextmanager
def ticking(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` on another thread, twice a second, for the duration of the `with` block."""
    ended = threading.Event()

    def work() -> None:
        while not ended.wait(TICK_SECONDS):
            check()

    threading.Thread(target=work, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
