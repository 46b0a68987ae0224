"""The `[[rules]]` of the settings file: what each one matches, and what it then does."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from edgetide.connectors.notify.delivery import key_of
from edgetide.connectors.options import Options
from edgetide.connectors.periods import parse_maintenance
from edgetide.monitor.configuration import KEY_ONLY, BadEntry
from edgetide.monitor.detection.measures import BY_NAME
from edgetide.monitor.records import SEVERITIES, Severity
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.patterns import Patterns, check_pattern
from edgetide.monitor.telling.symptoms import Symptom

MOST_RULES, MOST_LABELS = 2000, 16
LABEL = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]{0,63}")  # as Prometheus allows
RESERVED = ("network", "incident", "kind", "vertex", "summary", "severity", "alertname", "instance", "job", "pod")
MATCHING = ("networks", "vertices", "groups", "measures", "types")
ACTING = ("labels", "notify", "severity", "min_value", "min_ratio", "page", "maintenance")
Texts = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)]


def without_severity(receiver: str) -> tuple[Severity | None, str]:
    """Split a receiver into the severity in front of it and its URL. Raises ValueError for any other prefix.

    >>> without_severity("major=https://example.org/?a=b")
    ('major', 'https://example.org/?a=b')
    """
    prefix, has_prefix, url = receiver.partition("=")
    if not has_prefix or "://" in prefix:
        return None, receiver
    if severity := next((each for each in SEVERITIES if each == prefix), None):
        return severity, url
    raise ValueError(
        "only minor=, major= or critical= may stand in front of a URL. To choose receivers by vertex, write a rule"
    )


class Rule(Options):
    """A rule matches a symptom if each of its conditions does. A condition is met by any one of its values."""

    model_config = ConfigDict(alias_generator=lambda name: name.replace("_", "-"), populate_by_name=True)

    name: str = Field(min_length=1, max_length=100)
    networks: Texts = Field(default=[])
    vertices: Texts = Field(default=[])
    groups: Texts = Field(default=[])
    measures: Texts = Field(default=[])
    types: Texts = Field(default=[])
    labels: dict[str, Annotated[str, Field(min_length=1, max_length=200)]] = Field(default={}, max_length=MOST_LABELS)
    notify: Texts | None = Field(default=None, repr=False)
    severity: Severity | None = None
    min_value: float | None = Field(default=None, ge=0)
    min_ratio: float | None = Field(default=None, ge=1)
    page: bool | None = None
    maintenance: Texts = Field(default=[])

    @field_validator(*MATCHING, "maintenance")
    @classmethod
    def _valid_values(cls, values: list[str], info: ValidationInfo) -> list[str]:
        if not values or not all(values):
            raise ValueError("give at least one value and no empty one, or leave the key out")
        if info.field_name == "measures" and (unknown := [each for each in values if each not in BY_NAME]):
            raise ValueError(f"there is no measure {unknown[0]!r}; use {', '.join(sorted(BY_NAME))}")
        for value in values:
            if info.field_name == "vertices":
                check_pattern(value)
            elif info.field_name == "maintenance":
                parse_maintenance(value, ZoneInfo("UTC"))
        return values

    @field_validator("labels", mode="before")
    @classmethod
    def _as_written(cls, labels: Any) -> Any:
        """A label is text, so `oncall = true` gives "true", as `tier = 1` gives "1"."""
        if not isinstance(labels, dict):
            raise ValueError('give a table, such as { team = "three" }')
        return {name: str(value).lower() if isinstance(value, bool) else value for name, value in labels.items()}

    @field_validator("labels")
    @classmethod
    def _valid_names(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if not LABEL.fullmatch(name):
                raise ValueError(f"{name!r} is no name of a label; use letters, digits and _, and start with a letter")
            if name in RESERVED:
                raise ValueError(f"the metrics and their alerts have a label {name!r} already; choose another name")
        return labels

    @field_validator("notify")
    @classmethod
    def _valid_receivers(cls, receivers: list[str]) -> list[str]:
        from edgetide.connectors.notify.receivers import receiver_for, urls_in  # slow to import

        for number, receiver in enumerate(receivers, 1):
            for url in urls_in(without_severity(receiver)[1]):
                receiver_for(url, f"receiver {number}")
        return receivers

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if self.model_fields_set.isdisjoint(ACTING):
            raise ValueError(f"it does nothing; give it one of {', '.join(ACTING).replace('_', '-')}")
        if self.page is False and (self.min_value, self.min_ratio) != (None, None):
            raise ValueError("page = false holds back everything; leave out either that or the least value or ratio")
        return self

    @property
    def is_general(self) -> bool:
        return not any(getattr(self, name) for name in MATCHING)

    @property
    def routes(self) -> list[str]:
        """The keys by which a saved notice finds this rule's receivers, however the rules have been edited since."""
        return list(map(key_of, self.notify or ()))

    def matches(self, symptom: Symptom, network: str, group_of: Mapping[str, str]) -> bool:
        groups = (*symptom.communities, *map(group_of.get, symptom.vertices))
        return (
            (not self.measures or symptom.measure in self.measures)
            and (not self.vertices or self._patterns["vertices"].covers(symptom.vertices))
            and (not self.groups or any(each in self.groups for each in groups))
            and (not self.types or (symptom.type is not None and self._patterns["types"].has(symptom.type)))
            and (not self.networks or self._patterns["networks"].has(network))
        )

    @cached_property
    def _patterns(self) -> dict[str, Patterns]:
        return {name: Patterns(getattr(self, name)) for name in ("vertices", "types", "networks")}


class RuleSettings(Options):
    """Rules"""

    rules: list[Rule] = Field(
        default=[],
        max_length=MOST_RULES,
        description="Rules that give incidents labels, receivers or a severity, or keep them from paging. Write each "
        "as a [[rules]] table in the settings file.",
        json_schema_extra=KEY_ONLY,
    )

    @field_validator("rules", mode="before")
    @classmethod
    def _named(cls, rules: Any) -> Any:
        if not isinstance(rules, list | tuple):
            raise ValueError("start each rule with a line [[rules]], in two pairs of brackets")
        return [{"name": f"rule {k}"} | each if isinstance(each, dict) else each for k, each in enumerate(rules, 1)]

    def check(self, settings: Settings) -> None:
        """Refuse a rule that could be mistaken for another, or that names a group that does not exist."""
        names, groups = set(), set(settings.group_of.values()) if any(each.groups for each in self.rules) else set()
        for place, rule in enumerate(self.rules):
            if rule.name in names:
                raise BadEntry("rules", place, "name", "an earlier rule has this name; give each its own")
            if unknown := [each for each in rule.groups if each not in groups]:
                fix = f"--groups has {', '.join(sorted(groups))}" if groups else "pass --groups with a file of groups"
                raise BadEntry("rules", place, "groups", f"there is no group {unknown[0]!r}; {fix}")
            names.add(rule.name)

    def warnings(self, columns: Mapping[str, object]) -> Iterator[str]:
        """Name each rule that cannot match input of which these columns are read, once advice has chosen them."""
        for rule in self.rules:
            needs = {"type": bool(rule.types), "failed": rule.measures == ["failures"]}
            for role in (role for role, is_needed in needs.items() if is_needed and not columns.get(role)):
                yield f"the rule {rule.name!r} matches nothing, since the input is read without --{role}"
