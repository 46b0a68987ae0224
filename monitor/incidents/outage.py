"""The incident of a dead feed. It has no updates while it lasts, because there is nothing new to say."""

from dataclasses import dataclass
from typing import Any

from edgetide.monitor.incidents.flapping import rest_windows, status_on_return, with_flaps
from edgetide.monitor.incidents.stamp import Stamp
from edgetide.monitor.records import Alert, Status


@dataclass
class Outage:
    page: Alert | None = None  # of the latest one, for as long as it lasts or may come back
    flaps: int = 0
    rest: int = 0  # the windows for which it may still come back; none while it lasts

    def feed_is(self, alive: bool, stamp: Stamp, since: str | None, seconds: float) -> list[Alert]:
        """Note the state of the feed after a window of so many seconds, and return the alert that is due, if any."""
        if self.page is None:
            if not alive:
                self.page = self._alert(stamp, stamp.digest("no_data"), "firing", since)
            return [self.page] if self.page else []
        incident, since, has_lasted = self.page.incident, self.page.since, not self.rest
        if not alive:
            self.flaps, self.rest = self.flaps + (not has_lasted), 0
            return [] if has_lasted else [self._alert(stamp, incident, status_on_return(self.flaps), since)]
        self.rest = rest_windows(seconds) if has_lasted else self.rest - 1
        due = [self._alert(stamp, incident, "resolved", since)] if (not self.rest if self.flaps else has_lasted) else []
        if not self.rest:
            self.page, self.flaps = None, 0
        return due

    def _alert(self, stamp: Stamp, incident: str, status: Status, since: str | None) -> Alert:
        content: dict[str, Any] = {"summary": with_flaps("Events have stopped arriving; check the feed", self.flaps)}
        if status == "resolved":
            content = {"summary": "Events are arriving again", "reason": "recovered"}
        return stamp.alert(
            incident, status, kind="no_data", severity="critical", since=since, flaps=self.flaps, **content
        )
