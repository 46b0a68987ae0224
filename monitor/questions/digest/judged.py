"""The items that come from what the monitor made of the windows: incidents, near misses and excused findings."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from edgetide.monitor.archive.layout import Judged
from edgetide.monitor.detection.measure import several
from edgetide.monitor.detection.measures import BY_NAME
from edgetide.monitor.history.timeline import seconds
from edgetide.monitor.questions.digest.records import Item, Words
from edgetide.monitor.questions.explanation import EXCUSES
from edgetide.monitor.records import SEVERITIES, Alert, ExcusedFinding
from edgetide.monitor.telling.oddities import Oddity

NEAR = 1.0  # in log10 of the p-value; a finding this near would have paged at ten times the false-alarm rate


def incidents(windows: Sequence[Judged], words: Words) -> list[Item]:
    """Those that paged come before those that were held back, and then the more severe come first."""
    by_incident = defaultdict[str, list[Alert]](list)
    for alert in (alert for each in windows for alert in each.alerts):
        by_incident[alert.incident].append(alert)
    ranked = []
    for incident, alerts in by_incident.items():
        if not (shown := [each for each in alerts if each.status != "resolved"]):
            continue
        lead, is_held = shown[0], all(each.muted for each in shown)
        holder = f"the rule '{lead.held_by}'" if lead.held_by else "a mute or a mark"
        fate = f"Held back by {holder}" if is_held else "Paged" if lead.status == "firing" else "Went on"
        fate = "Was judged too late to page" if not is_held and all(each.historical for each in shown) else fate
        ending = "It has ended" if alerts[-1].status == "resolved" else "It was still open at the end"
        item = Item(
            kind="incident",
            vertices=list(dict.fromkeys(vertex.id for each in shown for vertex in each.vertices)),
            summary=f"{fate} at {words.time(seconds(lead.window_start))}: {lead.summary}. {ending}.",
            first=lead.window_start,
            last=shown[-1].window_end,
            incident=incident,
        )
        severity = max(SEVERITIES.index(each.severity or "critical") for each in shown)
        ranked.append(((is_held, -severity, min(each.p_value or 0 for each in shown)), item))
    return [item for _, item in sorted(ranked, key=lambda each: each[0])]


def near_misses(windows: Sequence[Judged], words: Words, told: Collection[str]) -> list[Item]:
    """List each vertex once, with its strongest near miss. `told` has the vertices of incidents, which are left out."""
    by_vertex = defaultdict[str, list[tuple[Oddity, Judged]]](list)
    for judged in (each for each in windows if each.window.state == "normal" and not each.window.excused):
        for each in judged.unusual[:1]:  # the others of a window mostly echo its strongest
            is_near = not each.is_anomalous and each.score >= judged.window.threshold - NEAR
            if is_near and each.vertex not in told and each.partner not in told:
                by_vertex[each.vertex].append((each, judged))
    unit, ranked = words.settings.unit, []
    for found in by_vertex.values():
        lead = max((each for each, _ in found), key=lambda each: each.score)
        measure, vertices = BY_NAME[lead.measure], list(filter(None, [lead.vertex, lead.partner]))
        who = " with ".join(map(words.name, vertices)) + f", as {lead.role}," * bool(lead.role)
        what = measure.label.format(unit=unit or "weight", noun=words.settings.type_noun)
        observed, usual = (measure.amount(each, unit) for each in (lead.observed, lead.expected))
        summary = f"{who} came close to paging at {words.time(lead.start)} ({what}): {observed}, where {usual}"
        summary += f" is usual.{f' It came close in {len(found):,} windows.' * (len(found) > 1)}"
        first, last = found[0][1].window.window_start, found[-1][1].window.window_end
        ranked.append((lead.score, Item(kind="near_miss", vertices=vertices, summary=summary, first=first, last=last)))
    return [item for _, item in sorted(ranked, key=lambda each: -each[0])]


def excused(windows: Sequence[Judged], words: Words) -> list[Item]:
    """List each subject and excuse once, at its strongest."""
    by_subject = defaultdict[tuple[str, ...], list[tuple[ExcusedFinding, Judged]]](list)
    for judged in windows:
        rising = sorted(judged.window.excused, key=lambda each: each.strength)
        for lead in {each.summary: each for each in rising}.values():  # a fault's findings share their summary
            by_subject[lead.excuse, *lead.vertices[:1]].append((lead, judged))
    ranked = []
    for found in by_subject.values():
        lead, judged = max(found, key=lambda each: each[0].strength)
        count = several(len({each.start for _, each in found}), "window")
        summary = f"Excused in {count}, because {EXCUSES[lead.excuse]}. At {words.time(judged.start)}: {lead.summary}."
        first, last = found[0][1].window.window_start, found[-1][1].window.window_end
        item = Item(kind="excused", vertices=lead.vertices, summary=summary, first=first, last=last)
        ranked.append((lead.strength, item))
    return [item for _, item in sorted(ranked, key=lambda each: -each[0])]
