"""Applies the rules and the maintenance of some vertices to an incident's symptoms."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from edgetide.connectors.periods import Once, parse_maintenance
from edgetide.monitor.records import SEVERITIES, Severity
from edgetide.monitor.rules.controls import Controls
from edgetide.monitor.rules.rule import Rule
from edgetide.monitor.settings import Settings
from edgetide.monitor.telling.symptoms import Symptom

DEFAULT_ROUTE = ""  # leads to the receivers of --notify
MAINTENANCE = "maintenance"  # the value of `held_by` for maintenance that was started through the API
SETTLING = 2  # windows after their maintenance in which vertices are still held, since their return is a change too
MOST_OWNERS = 20  # sets of labels that one incident shows


@dataclass(frozen=True)
class Ruling:
    """What the rules make of one incident. With its defaults, no rule has matched."""

    owners: list[dict[str, str]] = field(default_factory=list)  # each distinct set of labels, the first culprit's first
    routes: list[str] = field(default_factory=lambda: [DEFAULT_ROUTE])
    labels_by_route: dict[str, dict[str, str]] = field(default_factory=dict)  # if there are several owners
    severity: Severity | None = None  # the incident is raised to at least this severity
    held_by: str | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The labels of all owners. Where they differ, those of the first culprit count."""
        return {name: value for labels in reversed(self.owners) for name, value in labels.items()}

    @property
    def pairs(self) -> list[str]:
        """Every label of every owner, as `name=value`."""
        return list(dict.fromkeys(f"{name}={value}" for labels in self.owners for name, value in labels.items()))

    def raised(self, severity: Severity | None) -> Severity | None:
        return max(filter(None, (severity, self.severity)), key=SEVERITIES.index, default=None)


@dataclass
class Effect:
    """What the rules that match one symptom do together. A later rule overrides what an earlier one has set."""

    matched: list[Rule] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    notifier: Rule | None = None  # the rule whose receivers are told
    severity: Severity | None = None
    # By key (`page`, `min_value` or `min_ratio`), the rule that last set it.
    holds: dict[str, Rule] = field(default_factory=dict)

    @property
    def routes(self) -> list[str]:
        return self.notifier.routes if self.notifier else [DEFAULT_ROUTE]

    def add(self, rule: Rule) -> None:
        self.matched.append(rule)
        self.labels, self.severity = self.labels | rule.labels, rule.severity or self.severity
        if rule.notify is not None:
            self.notifier = rule if rule.notify else None
        if rule.page is not None:
            self.holds = {} if rule.page else {"page": rule}
        if least := {key: rule for key in ("min_value", "min_ratio") if getattr(rule, key) is not None}:
            self.holds = {key: each for key, each in self.holds.items() if key != "page"} | least

    def holder_of(self, symptom: Symptom) -> str | None:
        """Return the name of a rule whose `page`, `min-value` or `min-ratio` holds a symptom back, if there is one."""
        figures = {"min_value": symptom.value, "min_ratio": symptom.ratio}
        return next(
            (rule.name for key, rule in self.holds.items() if key == "page" or figures[key] < getattr(rule, key)), None
        )


@dataclass(frozen=True)
class Rulebook:
    """All that people have decided about the incidents of one network."""

    rules: Sequence[Rule]
    network: str
    settings: Settings
    controls: Controls = field(default_factory=Controls)

    def effect_on(self, symptom: Symptom) -> Effect:
        effect = Effect()
        for rule in self.rules:
            if rule.matches(symptom, self.network, self.settings.group_of):
                effect.add(rule)
        return effect

    def ruling_on(self, symptoms: Sequence[Symptom], window: Once) -> Ruling:
        """An incident is held if all its symptoms are. Otherwise it goes to the owners of those that are not."""
        if not (self.rules or self.controls.maintenance):
            return Ruling()
        period = Once(window.start - SETTLING * self.settings.length.seconds, window.end)
        judged = [(each, self.effect_on(each)) for each in symptoms or [Symptom()]]
        holders = [effect.holder_of(each) or self._maintainer(each, effect, period) for each, effect in judged]
        effects = [effect for (_, effect), holder in zip(judged, holders, strict=True) if all(holders) or not holder]
        owners = list({tuple(sorted(each.labels.items())): each.labels for each in effects}.values())
        return Ruling(
            owners=owners[:MOST_OWNERS] if any(owners) else [],
            routes=list(dict.fromkeys(route for each in effects for route in each.routes)),
            labels_by_route={
                route: each.labels for each in reversed(effects) for route in each.routes if len(owners) > 1 and route
            },
            severity=max(filter(None, (each.severity for each in effects)), key=SEVERITIES.index, default=None),
            held_by=holders[0] if all(holders) else None,
        )

    def _maintainer(self, symptom: Symptom, effect: Effect, period: Once) -> str | None:
        """Return the name of the rule whose maintenance covers a symptom, or MAINTENANCE for that of the API."""
        for rule in effect.matched:
            periods = (parse_maintenance(each, self.settings.zone) for each in rule.maintenance)
            if any(each.overlaps(period.start, period.end) for each in periods):
                return rule.name
        started = (each for each in self.controls.maintenance if each.vertex and period.overlaps(each.start, each.end))
        return MAINTENANCE if any(each.covers(symptom.vertices) for each in started) else None
