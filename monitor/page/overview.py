"""How each network stands, for the list that a monitor with many networks shows first."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from edgetide.monitor.history.notices import rank
from edgetide.monitor.records import Severity
from edgetide.monitor.state.monitored import MonitoredNetwork

Condition = Literal["firing", "no_data", "acknowledged", "muted", "warming_up", "normal"]  # from the worst


@dataclass(frozen=True)
class Standing:
    network: str
    condition: Condition
    severity: Severity | None  # of the worst open incident
    open: int
    incident: str | None
    summary: str | None
    last_window: str | None


def worst_first(standings: Iterable[Standing]) -> list[Standing]:
    order = get_args(Condition)

    def badness(each: Standing) -> tuple[int, int, str]:
        return max(1, order.index(each.condition)), -rank(each.severity), each.network

    return sorted(standings, key=badness)


def standing_of(monitored: MonitoredNetwork, label: str | None = None) -> Standing:
    """With a `label`, only the incidents that have it count."""
    entries = [each for each in monitored.incident_history.open if each.has_label(label)]
    latest = monitored.timeline.latest
    worst = max(entries, key=lambda each: (not each.muted, not each.acknowledged, rank(each.severity)), default=None)
    condition: Condition = "warming_up" if monitored.network.facts.warmup < 1 else "normal"
    if worst:
        loud: Condition = "no_data" if worst.page.kind == "no_data" else "firing"
        condition = "muted" if worst.muted else "acknowledged" if worst.acknowledged else loud
    return Standing(
        network=monitored.network.name,
        condition=condition,
        severity=worst.severity if worst else None,
        open=len(entries),
        incident=worst.id if worst else None,
        summary=worst.strongest.summary if worst else None,
        last_window=latest.window_start if latest else None,
    )
