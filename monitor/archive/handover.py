"""Moves a network's incidents, and what was learned from their marks, to the relearned network that replaces it.

An open incident stays open under its id. From then on the new settings judge it, so it is updated while they detect it,
and is resolved when they do not.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from edgetide.core.graph.edges import nodes_per_vertex
from edgetide.monitor.history.entries import IncidentEntry, IncidentHistory
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.incidents.excuses.reported import WIDE
from edgetide.monitor.incidents.faults import CROWD
from edgetide.monitor.incidents.incident import LEAST_CALM, MOST_CALM, Incident
from edgetide.monitor.state.monitored import MonitoredNetwork
from edgetide.monitor.stream.patterns import Patterns


class Handover:
    def __init__(self, old: MonitoredNetwork, new: MonitoredNetwork) -> None:
        """`new` must not have seen a window yet. It gets the allowances of expected incidents now, before it learns."""
        self._old, self._new = old, new
        self._before, self._after = old.network.learned, new.network.learned
        entries = old.incident_history.by_incident.values()
        self._ended = [each for each in entries if each.resolution and each.page.kind == "anomaly"]
        self._after.excuses.habits.allowances = list(self._before.excuses.habits.allowances)

    def keep_baselines(self, now: float) -> None:
        """Call this after each window, with the window's end as `now`.

        If the old network had accepted a change as its new baseline by then, the new network accepts it too.
        """
        for incident in self._after.incidents.open:
            endings = (each.resolution for each in self._ended_as(incident))
            incident.is_expected |= any(
                each and each.reason == "new_baseline" and seconds(each.window_end) <= now for each in endings
            )

    def finish(self, first_open: int) -> None:
        """Call this when the archive has been learned, up to the window with the index `first_open`."""
        before, after = self._before, self._after
        self._hand_over_incidents()
        after.incidents.outage = outage = before.incidents.outage
        after.silence.dead |= bool(outage.page and not (outage.rest or outage.loss))
        called = sorted(before.knowledge.calibration.false_pages.items(), key=lambda item: -item[1])
        after.knowledge.calibration.false_pages = {self._index(index): p_value for index, p_value in called}
        for entry in sorted(self._ended, key=lambda each: seconds(each.latest.window_start)):
            if (last := self._new.network.calendar.index(seconds(entry.latest.window_start))) >= first_open - MOST_CALM:
                after.excuses.reported.last |= dict.fromkeys(_named_in(entry), last)

    def _hand_over_incidents(self) -> None:
        """Carry the incidents over. One that only the new settings detect is history, and pages only if it goes on."""
        incidents, found = self._after.incidents, self._new.incident_history.by_incident
        entries, own = self._old.incident_history.by_incident, incidents.open
        incidents.resting = list(map(self._renumbered, self._before.incidents.resting))
        incidents.open = []
        for incident in map(self._renumbered, self._before.incidents.open):
            same = [each for each in own if self._culprits(each) & self._culprits(incident)]
            own = [each for each in own if each not in same]
            incidents.open.append(_continued(incident, same))
        unheard = [each for each in own if each.id not in entries and not self._ended_as(each)]
        incidents.open += unheard
        added = {each.id: replace(found[each.id], historical=True) for each in unheard}
        self._new.incident_history = IncidentHistory(entries | added)

    def _ended_as(self, incident: Incident) -> list[IncidentEntry]:
        """Return the resolved incidents that had a culprit and a time in common with one of the new network."""
        began, culprits = self._new.network.calendar.start(incident.began), self._culprits(incident)
        return [each for each in self._ended if seconds(each.latest.window_end) > began and culprits & _named_in(each)]

    def _culprits(self, incident: Incident) -> set[str]:
        named = self._after.vertices.ids.take(np.array(incident.culprits, int)).to_pylist()
        return {*named, *[WIDE] * incident.is_wide}

    def _index(self, old_index: int) -> int:
        return self._new.network.calendar.index(self._old.network.calendar.start(old_index))

    def _renumbered(self, incident: Incident) -> Incident:
        """Return an old incident in the new network's numbers of vertices and windows."""
        old, new = self._old.network.settings, self._new.network.settings
        roles, longer = nodes_per_vertex(old.directed), max(1, round(new.length.seconds / old.length.seconds))

        def nodes(numbers: list[int]) -> list[int]:
            """Return the new numbers of some nodes, or none if --directed has changed what a node is."""
            found = zip(self._vertices([node // roles for node in numbers]), numbers, strict=True)
            return [
                roles * vertex + node % roles for vertex, node in found if vertex >= 0 and old.directed == new.directed
            ]

        return replace(
            incident,
            began=self._index(incident.began),
            culprits=[each for each in self._vertices(incident.culprits) if each >= 0],
            part=[each for each in self._vertices(incident.part) if each >= 0],
            dead=nodes(incident.dead),
            failing=nodes(incident.failing),
            windows=incident.windows // longer,
            calm=incident.calm // longer,
            calm_needed=max(LEAST_CALM, incident.calm_needed // longer),
            rest=-(-incident.rest // longer),
        )

    def _vertices(self, old_numbers: list[int]) -> list[int]:
        """Return the new numbers of some vertices, or a negative one for each that is left out.

        A culprit that first appeared in the window that is still open gets its number here.
        """
        if not old_numbers:
            return []
        ids, settings = self._before.vertices.ids.take(pa.array(old_numbers)), self._new.network.settings
        numbers = self._after.vertices.number(
            [ids, ids], np.ones(len(ids)), Patterns(settings.ignore), settings.max_vertices
        )
        return [int(each) for each in numbers[: len(ids)]]


def _continued(old: Incident, same: list[Incident]) -> Incident:
    """Return an old incident, with what the new settings have seen of it."""
    if not same:
        return old
    return replace(
        old,
        culprits=list(dict.fromkeys(vertex for each in (old, *same) for vertex in each.culprits)),
        measures=sorted({measure for each in (old, *same) for measure in each.measures}),
        dead=sorted({node for each in (old, *same) for node in each.dead}),
        failing=sorted({node for each in (old, *same) for node in each.failing}),
        has_had_dead=any(each.has_had_dead for each in (old, *same)),
        is_wide=any(each.is_wide for each in (old, *same)),
        peak=max(each.peak for each in same),
        calm=min(each.calm for each in (old, *same)),
        calm_needed=max(each.calm_needed for each in same),
    )


def _named_in(entry: IncidentEntry) -> set[str]:
    named = {vertex.id for alert in (entry.page, entry.strongest, entry.latest) for vertex in alert.vertices}
    return named | {WIDE} if [] in entry.causes or not 0 < len(named) < CROWD else named
