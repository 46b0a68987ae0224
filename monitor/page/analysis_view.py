"""The result of `analyze` in the terms of the page: each target with a significant test is one entry."""

import math

import numpy as np
import pyarrow as pa

from edgetide.core.edges import nodes_per_vertex, touching
from edgetide.core.transition import CHANNELS, Channel, Transition
from edgetide.monitor.alerts.explanation import (
    DRAWN_CULPRITS,
    DRAWN_EDGES,
    EXAMPLES,
    MAX_COMMUNITY_FINDINGS,
    Explanation,
    example_edge,
)
from edgetide.monitor.alerts.history import STATES, IncidentEntry, Timeline
from edgetide.monitor.alerts.incidents import Stamp
from edgetide.monitor.offline.analysis import Analysis, Snapshots, TargetResult
from edgetide.monitor.page.render import View
from edgetide.monitor.records import CommunityFinding, Memory, VertexFinding
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from edgetide.monitor.stream.vertices import Directory


def analysis_view(
    result: Analysis, snapshots: Snapshots, baseline: list[int], calendar: Calendar, settings: WindowSettings
) -> View:
    targets, rows, stories = {target.window_start: target for target in result.targets}, [], []
    usual = list(snapshots.transitions(baseline).values())
    for window in sorted({t + step for t in snapshots.edges for step in (-1, 0, 1)})[1:-1]:  # a gap falls to zero
        target, edges = targets.get(calendar.label(window)), snapshots.edges.get(window, ())
        p_values = {_channel(name): p for name, p in target.p_value.items() if name != "joint"} if target else {}
        scores = [-math.log10(p_values.get(channel, math.nan)) for channel in CHANNELS]
        state = STATES.index("normal" if target else "warming_up")
        rows.append([calendar.start(window), calendar.start(window + 1), state, *scores, math.nan, len(edges), 0])
        if target and (
            explanation := _explain(target, result, snapshots, [*usual, snapshots.transitions([window])[window]])
        ):
            stamp = Stamp("analysis", target.window_start, calendar.label(window + 1))
            alert = stamp.alert(stamp.digest(), "firing", **explanation.as_alert_fields())
            stories.append(IncidentEntry(alert, explanation, alert))
    faults = ", ".join(dict.fromkeys(fault.window_start for fault in result.baseline.faults))
    check = f"FAILED the stationarity check at {faults}" if faults else "passed the stationarity check"
    return View(
        name="analysis",
        settings=settings,
        timeline=Timeline([np.array(rows)]),
        stories=stories[::-1],
        threshold=-math.log10(result.level),
        notes=[f"The paper's pointwise tests at {result.level}. The baseline of {len(usual)} transitions {check}."],
        pointwise=True,
    )


def _channel(name: str) -> Channel:
    return "dissolution" if name == "dissolution" else "formation"


def _explain(
    target: TargetResult, result: Analysis, snapshots: Snapshots, layers: list[Transition]
) -> Explanation | None:
    moved = {name: p for name, p in target.p_value.items() if p < result.level and name != "joint"}
    groups = sorted((each for each in target.communities if each.p_value < result.level), key=lambda each: each.p_value)
    merges = [each for each in groups if each.kind == "merge"]
    if not moved and not merges:
        return None
    directory, ends = Directory(pa.array(snapshots.ids), snapshots.directed, {}), nodes_per_vertex(snapshots.directed)
    vertices, recent, edges = [], {}, []
    for each in list({each.id: each for each in reversed(target.vertices)}.values())[::-1][:DRAWN_CULPRITS]:
        channel, first = _channel(each.channel), snapshots.ids.index(each.id) * ends
        found = [getattr(layer, channel) for layer in layers]
        own = [np.concatenate([keys[touching(keys, node)] for node in range(first, first + ends)]) for keys in found]
        recent[each.id] = counts = [float(len(keys)) for keys in own]
        figures = {"observed": counts[-1], "expected": float(np.mean(counts[:-1])), "p_value": each.p_value}
        vertices.append(VertexFinding(id=each.id, name=None, role=None, channel=channel, test="paper", **figures))
        edges += [example_edge(key, channel, directory) for key in own[-1][: DRAWN_EDGES // DRAWN_CULPRITS].tolist()]
    summary = f"The network's {' and '.join(moved)} changed" if moved else _merge_summary(merges)
    rates = {"formation_rate": result.baseline.formation_rate, "dissolution_rate": result.baseline.dissolution_rate}
    memory, p_value = Memory(**rates, burn_in_windows=target.burn_in_windows), min(moved.values(), default=None)
    channels = [_channel(name) for name in moved]
    groups = [*merges, *(each for each in groups if each.kind != "merge")][:MAX_COMMUNITY_FINDINGS]
    members = {name: result.communities[name][:EXAMPLES] for each in groups for name in each.communities}
    p_value = p_value or merges[0].p_value
    return Explanation(summary, channels, p_value, vertices, groups, [], edges, memory, recent, members)


def _merge_summary(merges: list[CommunityFinding]) -> str:
    more = f" ({len(merges)} merges in all)" if len(merges) > 1 else ""
    return f"Communities {' and '.join(merges[0].communities)} drew together{more}"
