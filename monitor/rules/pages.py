"""Tells which records of a replay would have paged somebody."""

from dataclasses import dataclass, field

from edgetide.monitor.records import Alert


@dataclass
class Pages:
    """Follows the alerts of one replay in their order."""

    _waiting: set[str] = field(default_factory=set)  # incidents that have fired, and have been held ever since
    _kinds: dict[str, str] = field(default_factory=dict)  # of the incidents that have paged

    @property
    def held(self) -> int:
        """The number of incidents that never paged."""
        return len(self._waiting - self._kinds.keys())

    def count(self, kind: str) -> int:
        """Return the number of incidents of one kind that paged. One that flapped counts once."""
        return list(self._kinds.values()).count(kind)

    def is_page(self, alert: Alert) -> bool:
        """Take note of the next alert. An incident pages with its first record that is not held."""
        if alert.status == "firing":
            self._waiting.add(alert.incident)
        if alert.muted or alert.status == "resolved" or alert.incident not in self._waiting:
            return False
        self._waiting.remove(alert.incident)
        self._kinds[alert.incident] = alert.kind
        return True
