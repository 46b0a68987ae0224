"""Shows the result of `analyze` on the page, where each target with a significant test is listed like an incident."""

import math

import numpy as np
import pyarrow as pa

from edgetide.core.forecast.positions import Axes
from edgetide.core.graph.edges import nodes_per_vertex, touching
from edgetide.core.graph.transition import CHANNELS, Channel, Transition
from edgetide.core.paper.communities import UNPLACED
from edgetide.monitor.alerts.incidents.history import STATES, IncidentEntry, Timeline
from edgetide.monitor.alerts.incidents.lifecycle import Stamp
from edgetide.monitor.alerts.telling.explanation import (
    DRAWN_CULPRITS,
    DRAWN_EDGES,
    EXAMPLES,
    MAX_COMMUNITY_FINDINGS,
    Explanation,
    example_edge,
)
from edgetide.monitor.alerts.telling.pictures import UNGROUPED, GroupEdges, as_group_edges
from edgetide.monitor.offline.analysis import Analysis, Snapshots, TargetResult
from edgetide.monitor.page.analysis_summary import merge_summary
from edgetide.monitor.page.view import View
from edgetide.monitor.records import CommunityFinding, Memory, VertexFinding
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.vertices import Directory


def analysis_view(
    result: Analysis, snapshots: Snapshots, baseline: list[int], calendar: Calendar, settings: WindowSettings
) -> View:
    """Build the page's view of an analysis: a timeline of the targets' scores, and an entry for each flagged one."""
    targets, rows, entries = {target.window_start: target for target in result.targets}, [], []
    usual = list(snapshots.transitions(baseline).values())
    # The windows beside those with data get a row too, so that the chart falls to zero in a gap.
    for window in sorted({t + step for t in snapshots.edges for step in (-1, 0, 1)})[1:-1]:
        target, edges = targets.get(calendar.label(window)), snapshots.edges.get(window, ())
        p_values = {_channel(name): p for name, p in target.p_value.items() if name != "joint"} if target else {}
        scores = [-math.log10(p_values.get(channel, math.nan)) for channel in CHANNELS]
        state = STATES.index("normal" if target else "warming_up")
        rows.append(
            [
                calendar.start(window),
                calendar.start(window + 1),
                state,
                *scores,
                math.nan,
                len(edges),
                0,
                *[math.nan] * 6,
            ]
        )
        if target and (
            explanation := _explain(target, result, snapshots, [*usual, snapshots.transitions([window])[window]])
        ):
            stamp = Stamp(network="analysis", start=target.window_start, end=calendar.label(window + 1))
            alert = stamp.alert(stamp.digest(), "firing", **explanation.as_alert_fields())
            entries.append(IncidentEntry(page=alert, explanation=explanation, latest=alert))
    faults = ", ".join(dict.fromkeys(fault.window_start for fault in result.baseline.faults))
    check = f"FAILED the stationarity check at {faults}" if faults else "passed the stationarity check"
    return View(
        name="analysis",
        settings=settings,
        timeline=Timeline([np.array(rows)]),
        incidents=entries[::-1],
        threshold=-math.log10(result.level),
        notes=[f"The paper's pointwise tests at {result.level}. The baseline of {len(usual)} transitions {check}."],
        pointwise=True,
    )


def _channel(name: str) -> Channel:
    """Return the channel in which a test is drawn. The adjacency test has none of its own, and uses formation."""
    return "dissolution" if name == "dissolution" else "formation"


def _explain(
    target: TargetResult, result: Analysis, snapshots: Snapshots, layers: list[Transition]
) -> Explanation | None:
    """Explain a target as the monitor explains an alert. Returns None unless a network or merge test is significant.

    `layers` holds the baseline's transitions, followed by the target's.
    """
    moved = {name: p for name, p in target.p_value.items() if p < result.level and name != "joint"}
    groups = sorted((each for each in target.communities if each.p_value < result.level), key=lambda each: each.p_value)
    merges = [each for each in groups if each.kind == "merge"]
    if not moved and not merges:
        return None
    directory, ends = (
        Directory(ids=pa.array(snapshots.ids), directed=snapshots.directed, names={}),
        nodes_per_vertex(snapshots.directed),
    )
    vertices, recent, edges = [], {}, []
    for each in list({each.id: each for each in reversed(target.vertices)}.values())[::-1][:DRAWN_CULPRITS]:
        channel, first = _channel(each.channel), snapshots.ids.index(each.id) * ends
        found = [getattr(layer, channel) for layer in layers]
        own = [np.concatenate([keys[touching(keys, node)] for node in range(first, first + ends)]) for keys in found]
        recent[each.id] = counts = [float(len(keys)) for keys in own]
        vertices.append(
            VertexFinding(
                id=each.id,
                name=None,
                role=None,
                channel=channel,
                test="paper",
                observed=counts[-1],
                expected=float(np.mean(counts[:-1])),
                p_value=each.p_value,
            )
        )
        edges += [example_edge(key, channel, directory) for key in own[-1][: DRAWN_EDGES // DRAWN_CULPRITS].tolist()]
    summary = (
        f"The network's {' and '.join(moved)} changed"
        if moved
        else merge_summary(merges, result.communities, layers, directory)
    )
    memory = Memory(
        formation_rate=result.baseline.formation_rate,
        dissolution_rate=result.baseline.dissolution_rate,
        burn_in_windows=target.burn_in_windows,
    )
    p_value = min(moved.values(), default=None)
    channels = [_channel(name) for name in moved]
    groups = [*merges, *(each for each in groups if each.kind != "merge")][:MAX_COMMUNITY_FINDINGS]
    members = {name: result.communities[name][:EXAMPLES] for each in groups for name in each.communities}
    p_value = p_value or merges[0].p_value
    return Explanation(
        summary=summary,
        channels=channels,
        p_value=p_value,
        vertices=vertices,
        communities=groups,
        totals=[],
        edges=edges,
        memory=memory,
        recent=recent,
        members=members,
        between_groups=_between_groups(channels[0] if channels else "formation", result, snapshots, layers, groups),
    )


def _between_groups(
    channel: Channel, result: Analysis, snapshots: Snapshots, layers: list[Transition], found: list[CommunityFinding]
) -> GroupEdges:
    """Return the target's edges between communities, against their mean over the baseline."""
    names, roles = list(result.communities), nodes_per_vertex(snapshots.directed)
    label_of = {vertex: label for label, members in enumerate(result.communities.values()) for vertex in members}
    axes = Axes.of(np.repeat([label_of.get(each, UNPLACED) for each in snapshots.ids], roles), len(names), roles)
    *usual, seen = (axes.between_groups(axes.project(getattr(layer, channel))) for layer in layers)
    involved = [names.index(name) for each in found for name in each.communities]
    return as_group_edges(channel, [*names, UNGROUPED], seen, np.mean(usual, axis=0), involved)
