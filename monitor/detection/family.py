"""A family of series: one measure of all subjects of one kind, such as the events of all senders."""

from typing import NamedTuple

from edgetide.monitor.detection.measure import Measure
from edgetide.monitor.detection.subjects import Scope
from edgetide.monitor.settings import EvidenceKind

ROLES = ("sender", "receiver")


class Family(NamedTuple):
    """How the series of one measure, scope and role are judged. `Measure` explains the flags."""

    measure: Measure
    scope: Scope
    role: str | None = None  # senders and receivers are separate families
    is_count: bool = False
    rises: bool = True
    falls: bool = False
    steadiness: float | None = None  # its entry in `Measure.adds_up`, if it has one

    @classmethod
    def of(cls, measure: Measure, scope: Scope, role: str | None = None) -> "Family":
        return cls(measure, scope, role, measure.is_count, measure.rises, measure.falls, measure.adds_up.get(scope))

    @property
    def name(self) -> str:
        return f"{self.measure.name}/{self.role or self.scope}"

    @property
    def kinds(self) -> set[EvidenceKind]:
        """The kinds by which `--without` switches the family off. For the network, `totals` replaces `activity`."""
        return {*self.measure.kinds} - {"activity"} | {"totals"} if self.scope == "network" else {*self.measure.kinds}
