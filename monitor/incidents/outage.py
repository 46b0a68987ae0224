"""The incident of a feed that is dead or losing rows. It is updated only when it returns or its cause changes."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from edgetide.monitor.incidents.flapping import rest_windows, status_on_return, with_flaps
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.records import Alert, Status
from edgetide.monitor.stream.losses import sentence_on

SILENCE = "Events have stopped arriving; check the feed"


@dataclass
class Outage:
    page: Alert | None = None  # of the latest outage, for as long as that lasts or may come back
    flaps: int = 0
    rest: int = 0  # the windows for which it may still come back; none while it lasts
    loss: str | None = None  # the cause, while it lasts and is about lost rows
    foreseen: str | None = None  # if it was raised before its window closed, the start of that window

    def feed_is(
        self, alive: bool, stamp: Stamp, since: str | None, seconds: float, loss: str | None = None
    ) -> list[Alert]:
        """Note the state of the feed after a window of so many seconds, and return the alert that is due, if any."""
        if self.is_early(stamp):
            return []
        self.foreseen = None
        if not alive:
            return self._fail(stamp, since, loss)
        if self.page is None:
            return []
        has_lasted, self.loss = not self.rest, None
        self.rest = rest_windows(seconds) if has_lasted else self.rest - 1
        is_due = not self.rest if self.flaps else has_lasted
        due = [self._alert(stamp, self.page.incident, "resolved", self.page.since)] if is_due else []
        if not self.rest:
            self.page, self.flaps = None, 0
        return due

    def foresee(self, loss: str, stamp: Stamp, is_dated: bool) -> list[Alert]:
        """Return the alert for a loss in a window that is still open."""
        self.foreseen = stamp.start if is_dated else None
        return self._fail(stamp, stamp.start, loss)

    def is_early(self, stamp: Stamp) -> bool:
        """Return whether a window comes before a foreseen loss, and so says nothing of its end."""
        return self.foreseen is not None and datetime.fromisoformat(stamp.start) < datetime.fromisoformat(self.foreseen)

    def _fail(self, stamp: Stamp, since: str | None, loss: str | None) -> list[Alert]:
        """Open or reopen the incident, or report that a silence has turned out to be a loss of rows."""
        is_news, self.loss = bool(loss and not self.loss), self.loss or loss
        if self.page is None:
            self.page = self._alert(stamp, stamp.digest("no_data"), "firing", since)
            return [self.page]
        if self.rest:
            self.flaps, self.rest = self.flaps + 1, 0
            return [self._alert(stamp, self.page.incident, status_on_return(self.flaps), self.page.since)]
        return [self._alert(stamp, self.page.incident, "updated", self.page.since)] if is_news else []

    def _alert(self, stamp: Stamp, incident: str, status: Status, since: str | None) -> Alert:
        content: dict[str, Any] = {"summary": with_flaps(sentence_on(self.loss) if self.loss else SILENCE, self.flaps)}
        if status == "resolved":
            content = {"summary": "Events are arriving again", "reason": "recovered"}
        return stamp.alert(
            incident, status, kind="no_data", severity="critical", since=since, flaps=self.flaps, **content
        )
