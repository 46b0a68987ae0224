"""A part of the network that changed as one: a subnet, a family of names, or a domain.

This happens when a sensor starts or stops, or when all instances of a service die. The incident names the part. The
change takes longer to show in the part's small members, and they do not page again when it does.
"""

from dataclasses import dataclass

import numpy as np

from edgetide.core.graph.arrays import Floats, Ints, indices
from edgetide.monitor.incidents.excuses.groupings import as_range, groupings
from edgetide.monitor.incidents.excuses.scene import Scene
from edgetide.monitor.incidents.faults import CROWD, Fault

CHANGE = 1.5  # the factor by which a member's events have risen or fallen
MOST = 0.7  # this share of a part's members must have changed, and this share of the culprits must be members


@dataclass(frozen=True)
class Part:
    name: str  # a CIDR range, or a pattern of ids
    members: Ints  # vertices
    changed: int  # how many of the members changed
    observed: float  # their events
    usual: float


def find_part(fault: Fault, scene: Scene) -> Part | None:
    """Return the narrowest group of ids that holds most culprits of a wide fault, and has changed as a whole."""
    if len(fault.culprits) < CROWD:
        return None
    now, usual = _volumes(scene)
    for groups, names in groupings(scene.vertices.ids):
        counts = np.bincount(groups[list(fault.culprits)] + 1)[1:]
        if counts.max(initial=0) < MOST * len(fault.culprits):
            continue
        is_inside = groups == counts.argmax()
        members = indices(is_inside & ((now > 0) | (usual >= 1)))
        rise, fall = (int((high[members] > CHANGE * low[members]).sum()) for high, low in ((now, usual), (usual, now)))
        if max(rise, fall) >= max(MOST * len(members), CROWD) and now[~is_inside].any():
            volumes = float(now[members].sum()), float(usual[members].sum())
            return Part(as_range(names[counts.argmax()]), members, max(rise, fall), *volumes)
    return None


def is_of_changed_part(fault: Fault, scene: Scene) -> bool:
    """Return whether a fault is just one more member of an open incident's part, doing as the others did."""
    return not fault.broad and any(
        incident.part
        and set(fault.culprits) <= set(incident.part)
        and fault.lead.is_rise != bool(incident.dead)
        and fault.lead.measure.name in incident.measures
        and fault.strength <= incident.peak
        for incident in scene.open
    )


def _volumes(scene: Scene) -> tuple[Floats, Floats]:
    """Return each vertex's events in both its roles, and its usual events."""
    window = scene.window
    usual = window.usual_of("events", "node", window.subjects("node"))
    now = window.sums("node", window.edges, window.events)
    return now.reshape(-1, window.roles).sum(axis=1), usual.reshape(-1, window.roles).sum(axis=1)
