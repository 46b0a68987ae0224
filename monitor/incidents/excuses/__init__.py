"""The reasons why a fault that is strong enough to page does not. They are tried in the order of `Excuses.find`."""

from dataclasses import dataclass, field

from edgetide.monitor.incidents.excuses.habits import Habits
from edgetide.monitor.incidents.excuses.parts import is_of_changed_part
from edgetide.monitor.incidents.excuses.reported import Reported
from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.excuses.successors import Successors
from edgetide.monitor.incidents.faults import Fault


@dataclass
class Excuses:
    habits: Habits = field(default_factory=Habits)
    successors: Successors = field(default_factory=Successors)
    reported: Reported = field(default_factory=Reported)

    def find(self, fault: Fault, scene: Scene) -> str | None:
        """Return the name of the first excuse that covers a fault."""
        excuses = {"habit": self.habits.covers, "successor": self.successors.covers, "part": is_of_changed_part}
        excuses["reported"] = self.reported.covers
        return next((name for name, covers in excuses.items() if covers(fault, scene)), None)
