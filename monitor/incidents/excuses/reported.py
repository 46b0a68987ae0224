"""A fault that paged and was resolved before the settings changed does not page again when the new ones see it."""

from dataclasses import dataclass, field

from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.faults import CROWD, Fault
from edgetide.monitor.incidents.incident import MOST_CALM

WIDE = ""  # stands for the culprit of a change of the network, or of many vertices at once


@dataclass
class Reported:
    last: dict[str, int] = field(default_factory=dict)  # by culprit, the index of the last window that was reported

    def covers(self, fault: Fault, scene: Scene) -> bool:
        """Return whether a fault is in a window that was reported, or is the dissolution of that window's edges."""
        now, lead = scene.window.index, fault.lead
        self.last = {name: index for name, index in self.last.items() if now - index <= MOST_CALM}
        is_echo = lead.is_rise and "dissolution" in lead.channels and not lead.is_silence
        known = {name for name, index in self.last.items() if is_echo or index >= now}
        if fault.broad or len(fault.culprits) >= CROWD:
            return WIDE in known
        return bool(known) and known.issuperset(map(scene.id, fault.culprits))
