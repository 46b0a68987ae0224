"""What an excuse may look at, besides the fault."""

from dataclasses import dataclass

from edgetide.monitor.detection.observation import Observation
from edgetide.monitor.incidents.incident import Incident
from edgetide.monitor.settings import Settings
from edgetide.monitor.stream.vertices import Vertices


@dataclass(frozen=True, kw_only=True)
class Scene:
    window: Observation
    clock: int  # the window's number by the local clock
    now: int  # the window's number among the windows with data, which is how `vertices` counts time
    vertices: Vertices
    settings: Settings
    open: list[Incident]

    def id(self, vertex: int) -> str:
        return str(self.vertices.ids[vertex])
