"""Migrates state of format 1 to format 2. Only what later formats still need is brought up to date."""

from typing import Any

import numpy as np
import pyarrow as pa

Plain = dict[str, Any]


def to_format_2(documents: Plain) -> Plain:
    season = int((documents["progress"]["fingerprint"]["season"] or "0").split()[0])
    documents["progress"] |= _settings(documents["progress"]["fingerprint"], season)
    for name, document in documents.items():
        if name.startswith("knowledge/"):
            documents[name] = _knowledge(document, memory=max(500, 4 * season), roles=_roles(documents))
        elif name.startswith("watermark/"):
            for lane in document["lanes"].values():
                lane["clock"] = {"time": lane["clock"]}
        elif name.startswith("timeline/"):
            document["chunks"] = [np.pad(rows, ((0, 0), (0, 6)), constant_values=np.nan) for rows in document["chunks"]]
        elif name.startswith("stories/"):
            for entry in document["by_incident"].values():
                entry["causes"] = [[vertex["id"]] for vertex in entry["page"]["vertices"]]
        elif name.startswith("open/"):
            for window in document["windows"].values():
                window["collapsed"] = [
                    table.append_column("events", pa.array(np.full(len(table), np.nan)))
                    for table in window["collapsed"]
                ]
    return documents | {f"controls/{network}": {} for network in documents["progress"]["networks"]}


def _settings(fingerprint: Plain, season: int) -> Plain:
    """Format 1 stored only the settings that give a state its meaning, and never rewrote an id."""
    window = fingerprint["window"]
    count, unit = window.rstrip("smo"), window.lstrip("0123456789")
    settings = {name.replace("-", "_"): fingerprint[name] for name in ("window", "timezone", "directed", "min-weight")}
    return {
        "settings": settings | {"season": f"{season * int(count)}{unit}" if season else None},
        "fingerprint": fingerprint | {"fold": None, "own": None, "drop-ports": False, "integer-ids": False},
    }


def _roles(documents: Plain) -> int:
    return 2 if documents["progress"]["fingerprint"]["directed"] else 1


def _knowledge(old: Plain, memory: int, roles: int) -> Plain:
    baseline, pairs, size = old["baseline"], old["baseline"]["pairs"], roles * len(old["vertices"]["ids"])
    windows = memory * (1 - (1 - 1 / memory) ** old["windows_learned"])  # a fading count, as the pairs' presence is
    totals, is_known = np.zeros((size, 3), np.float32), np.flatnonzero(baseline["presence"]["rows"][:, 0] > 0)
    totals[is_known, 2] = windows  # format 1 kept no ages, so all known nodes count as equally old
    return {
        **{name: old[name] for name in ("vertices", "before", "incidents", "windows_seen", "windows_learned")},
        "silence": old["silence"] | {"first": 0 if old["windows_seen"] else None},
        "baseline": {name: baseline[name] for name in ("layers", "learned", "embedder")},
        "normal": {
            "partition": baseline["partition"],
            "partners": {"pairs": {"keys": pairs["keys"], "rows": pairs["presence"][:, None]}, "totals": totals},
            "volumes": {
                "pairs": {"keys": pairs["keys"], "rows": pairs["table"]},
                "loads": {"errors": {"rows": np.zeros((0, 3), np.float32)}},
                "windows": windows,
            },
            "delay": {},
        },
    }
