"""Migrates state of format 3, whose 24 checks each had a model, to format 4, which has one table of series.

Incidents, habits, communities, the baseline and the remembered pairs are carried over. The old models cannot be turned
into series, so the windows that the state still holds are written out for the detector to learn again. A field that is
left out here takes its default.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from edgetide.monitor.state.upgrades.held_windows import held_windows
from edgetide.monitor.stream.vertices import spellings_of

Plain = dict[str, Any]
LONG_AGO = -1000  # the first sighting of a pair or a type, which format 3 did not note
HARM = {"minor": 0.0, "major": 3.3, "critical": 6.0}
MEASURES = {  # by test; any other test gets the measure of its channel
    **dict.fromkeys(("strangers", "lasting_strangers"), "strangers"),
    **dict.fromkeys(("pair_types", "vertex_types", "rare_types", "types"), "types"),
    **dict.fromkeys(("pair_failures", "vertex_failures", "failures"), "failures"),
    **dict.fromkeys(("formation", "formed", "newcomer", "turned", "rewired", "reassigned"), "formed"),
    **dict.fromkeys(("dissolution", "lost", "left"), "lost"),
    "turnover": "turnover",
}


def to_format_4(documents: Plain) -> Plain:
    progress = documents["progress"]
    progress["fingerprint"] |= {"lowercase-ids": False, "placeholders": None, "id-prefixes": None}
    roles, has_weights = 2 if progress["fingerprint"]["directed"] else 1, bool(progress["fingerprint"].get("weight"))
    volume = "weight" if has_weights else "events"
    _update_records([progress.get(name) for name in ("unsent", "notices", "missed")], volume)
    for network in progress["networks"]:
        old, timeline, history = (
            documents[f"{kind}/{network}"] for kind in ("learned", "timeline", "incident_history")
        )
        following = documents[f"open/{network}"].get("next_index") or 0
        _update_records([old.get("incidents", {}), history], volume)
        _update_entries(history, volume)
        _update_oddities(timeline.get("unusual", {}), volume)
        old["vertices"]["spellings"] = spellings_of(old["vertices"]["ids"])  # fewer names now count as hosts
        documents[f"rehearsal/{network}"] = held_windows(old, timeline, following, has_weights)
        documents[f"learned/{network}"] = {
            **{name: old[name] for name in ("vertices", "returns", "silence", "windows_seen") if name in old},
            "before": np.empty(0, np.int64) if old["before"] is None else old["before"],
            "knowledge": _knowledge(old),
            "excuses": _excuses(old, history, roles),
            "incidents": _incidents(old.get("incidents", {}), following, roles),
        }
        documents.pop(f"upgrade/{network}", None)
    return documents


def _knowledge(old: Plain) -> Plain:
    normal, windows = old["normal"], old["normal"]["volumes"].get("windows", 0.0)
    uses = normal.get("details", {}).get("repertoire", {}).get("table")
    traces = [
        {"index": each["index"], "rows": each["rows"][..., :2].copy()}
        for each in old.get("traces", {}).get("windows", [])
    ]
    return {
        "structure": {"baseline": old["baseline"], "partition": normal["partition"]},
        "pairs": _sightings(normal["partners"]["pairs"], windows, old["windows_learned"]),
        "types": _sightings(uses, windows, old["windows_learned"]) if uses and len(uses["keys"]) else {},
        "traces": {"windows": traces},
        "transitions": old["windows_learned"],
    }


def _sightings(table: Plain, windows: float, now: int) -> Plain:
    counts = table["rows"][:, 0].astype(np.float32)
    first, last = (np.full(len(counts), each, np.int32) for each in (LONG_AGO, now))
    windows = max(windows, float(counts.max(initial=0)))
    return {"keys": table["keys"], "counts": counts, "first": first, "last": last, "windows": windows, "now": now}


def _excuses(old: Plain, history: Plain, roles: int) -> Plain:
    """An episode of format 3 has no sizes or partners. An allowance of format 2 does not name its incident."""
    habits, ids = old.get("habits", {}), old["vertices"]["ids"]
    marked = {
        vertex["id"]: key
        for key, entry in history.get("by_incident", {}).items()
        if entry.get("expected")
        for vertex in (*entry["page"]["vertices"], *entry["latest"]["vertices"])
    }
    episodes = [
        each | {"vertex": str(ids[each["node"] // roles]) if each["node"] >= 0 else None, "sizes": {}, "partners": []}
        for each in habits.get("episodes", [])
    ]
    allowances = [
        each | {"incident": each.get("incident") or marked.get(each["vertex"], "")}
        for each in habits.get("allowances", [])
    ]
    return {
        "habits": {"episodes": episodes, "allowances": allowances},
        "successors": {"replacements": old.get("successions", 0.0)},
    }


def _incidents(old: Plain, following: int, roles: int) -> Plain:
    def incident(each: Plain) -> Plain:
        page, part, nodes = each["page"], each.get("part"), each.get("nodes", [])
        measures = {vertex["measure"] for vertex in (*page["vertices"], *page["totals"])}
        is_silence = any(
            (vertex["observed"] == 0 and vertex["channel"] == "volume") or vertex["test"] == "left"
            for vertex in page["vertices"][:1]
        )
        return {
            **{name: each[name] for name in ("page", "calm", "calm_needed", "flaps", "rest") if name in each},
            "id": page["incident"],
            "began": following - each["anomalous"] - each["calm"],
            "culprits": list(dict.fromkeys(node // roles for node in nodes)),
            "measures": sorted(measures),
            "dead": nodes[:1] if is_silence and not each["relearning"] else [],
            "failing": nodes[:1] if "failures" in measures and not each["relearning"] else [],
            "is_wide": each["broad"] or bool(part),
            "part": np.unique(part["nodes"] // roles).tolist() if part else [],
            "harm": HARM[page["severity"]],
            "windows": each["anomalous"],
            "is_expected": bool(each["relearning"]),
            "fault": each.get("fault", "").replace("flood ", "gain ", 1).replace("edges ", "gain ", 1).strip(),
        }

    return {
        "open": [incident(each) for each in old.get("open", [])],
        "resting": [incident(each) | {"reason": "recovered"} for each in old.get("resting", [])],
        "outage": old.get("outage", {}),
    }


def _update_records(value: Any, volume: str) -> None:
    """Give every figure within a value its `measure`, and every alert the severity and start that format 1 lacked."""
    if isinstance(value, dict):
        if {"test", "channel", "observed"} <= value.keys():
            value["measure"] = MEASURES.get(value["test"]) or MEASURES.get(value["channel"], volume)
        if {"incident", "status", "window_start"} <= value.keys():
            value |= {
                "severity": value.get("severity") or "major",
                "since": value.get("since") or value["window_start"],
            }
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _update_records(item, volume)


def _update_entries(history: Plain, volume: str) -> None:
    for entry in history.get("by_incident", {}).values():
        entry["strongest"] = entry["page"]
        for course in (entry["explanation"] or {}).get("courses", {}).values():
            course["measure"] = MEASURES.get(course["measure"], volume)


def _update_oddities(log: Plain, volume: str) -> None:
    for each in (*log.get("recent", []), *log.get("latest", [])):
        each["measure"] = MEASURES.get(each["test"], volume)
    log["tables"] = [
        table.set_column(
            table.schema.get_field_index("test"),
            "measure",
            pa.array([MEASURES.get(test, volume) for test in table["test"].to_pylist()], pa.string()),
        )
        for table in log.get("tables", [])
    ]
