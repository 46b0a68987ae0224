"""Makes each incident one alert at a paging service, by using the incident's id as the alert's key."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any
from urllib.parse import parse_qs, quote, urlencode

import requests

KEYS = ("dedup", "alias", "entity_id")  # the names that Apprise's plugins have for an alert's key
NEVER_CLOSED = ("NotifyBetterStack", "NotifySpike", "NotifyXMatters")  # these plugins can only open alerts
# These two close only the alerts that Apprise's own store remembers, so they are closed by their alias here.
ALERT_APIS = {"NotifyOpsgenie": "OPSGENIE_API_LOOKUP", "NotifyJira": "JIRA_API_LOOKUP"}
PRIORITIES = {"critical": 1, "major": 2, "minor": 3}  # for Opsgenie and Jira
# A minor incident is a warning, for which VictorOps opens an incident only if the account is set to.
PARAMETERS = {"NotifySplunk": {":warning": "critical"}}


@dataclass(frozen=True)
class Pager:
    url: str
    plugin: str  # the name of its class
    key: str | None  # the URL parameter that holds an alert's key

    @classmethod
    def of(cls, service: Any, url: str) -> "Pager | None":
        """Return the Pager for an Apprise plugin, or None if it is not a paging service.

        The plugins that can close an alert are recognised by having a key argument and the action `map`.
        """
        plugin, arguments = type(service).__name__, service.template_args
        if plugin in NEVER_CLOSED and getattr(service, "mode", None) != "logs":
            return cls(url, plugin, key=None)
        key = next((name for name in KEYS if name in arguments), None)
        return cls(url, plugin, key) if key and "map" in arguments.get("action", {}).get("values", ()) else None

    @property
    def can_close(self) -> bool:
        return self.key is not None and self._given.get("action", ["map"])[-1].lower() == "map"

    @property
    def warning(self) -> str | None:
        if self.key is None:
            return "this service cannot be told that an incident has ended. Close its alerts by hand"
        if not self.can_close:
            return "its URL sets action, so its alerts are never closed. Take action out of the URL"
        if self.key in self._given:
            return f"its URL sets {self.key}, so all incidents are one alert there. Take {self.key} out of the URL"
        return None

    def url_for(self, record: dict[str, Any]) -> str:
        """Return the URL that sends this record to its incident's alert. What the user's URL sets comes first."""
        if self.key is None:
            return self.url
        ours = {"action": "map", self.key: record.get("incident", record["id"]), "click": record["url"]}
        ours |= PARAMETERS.get(self.plugin, {})
        if self.plugin in ALERT_APIS:
            # `map` would add a test message as a note to no alert. Without `batch`, each responder would get a request
            # of its own, and all but the first would count as repeats of one alert.
            ours |= {"action": "new", "batch": "yes", "priority": PRIORITIES[record["severity"]]}
        base, _, query = self.url.partition("?")
        added = {name: value for name, value in ours.items() if name not in self._given}
        added |= {"action": ours["action"]} if self.can_close else {}
        return f"{base}?{'&'.join(filter(None, (query, urlencode(added, quote_via=quote))))}"

    def closes_by_alias(self, record: dict[str, Any]) -> bool:
        return self.plugin in ALERT_APIS and record["status"] == "resolved"

    def close_by_alias(self, service: Any, note: str) -> bool:
        alerts = getattr(import_module(type(service).__module__), ALERT_APIS[self.plugin])[service.region_name]
        url, payload = f"{alerts}/{quote(service.alias, safe='')}/close", {"source": service.app_desc, "note": note}
        return bool(service._fetch(requests.post, url, payload, {"identifierType": "alias"})[0])

    @property
    def _given(self) -> dict[str, list[str]]:
        return {name.lower(): values for name, values in parse_qs(self.url.partition("?")[2]).items()}
