"""Migrates state of format 2 to format 3. Only what format 4 still needs is brought up to date."""

from typing import Any

import numpy as np

from edgetide.monitor.stream.vertices import spellings_of

Plain = dict[str, Any]
LONG_MEMORY, MEMORY = 500, 150  # windows over which format 2 faded the history of partners, and that of volumes
SATURATED = 0.999  # of its limit; a fading count beyond this no longer tells how many windows it has counted


def to_format_3(documents: Plain) -> Plain:
    fingerprint = documents["progress"]["fingerprint"]
    if "weight" in fingerprint:  # a state that Python saved names no columns
        fingerprint["count"] = None
    season = int((fingerprint["season"] or "0").split()[0])
    for network in documents["progress"]["networks"]:
        learned = documents[f"learned/{network}"] = documents.pop(f"knowledge/{network}")
        documents[f"incident_history/{network}"] = documents.pop(f"stories/{network}")
        add_sightings(learned, roles=2 if fingerprint["directed"] else 1, season=season)
        learned["vertices"]["spellings"] = spellings_of(learned["vertices"]["ids"])
        incidents = learned.setdefault("incidents", {})
        incidents["outage"] = {"page": incidents.pop("no_data", None)}
    return documents


def add_sightings(knowledge: Plain, roles: int, season: int) -> None:
    """Give the vertices their `first_seen` and `longest_gap`, which tell regular vertices from one-offs.

    Two models count the windows since they first learned from a node. Either count may have been reset, so the larger
    age stands. A vertex that was only ever seen in anomalies has no age, and counts as old if it has an episode that
    may become a habit. Format 2 shows no gaps, so each vertex learns its own when it next comes back.
    """
    vertices, normal = knowledge["vertices"], knowledge["normal"]
    last_seen, ages = vertices["last_seen"], np.zeros(roles * len(vertices["last_seen"]))
    for counts, memory in (
        (normal["partners"]["totals"][:, 2], max(LONG_MEMORY, 4 * season)),
        (normal["volumes"]["loads"]["errors"]["rows"][:, 0], MEMORY),
    ):
        windows = np.log1p(-np.minimum(counts.astype(float) / memory, SATURATED)) / np.log1p(-1 / memory)
        ages[: len(counts)] = np.maximum(ages[: len(counts)], windows)
    ages[ages > 0] += len(normal["delay"].get("waiting", []))  # both models learn a window only after this delay
    ages[[each["node"] for each in knowledge.get("habits", {}).get("episodes", []) if each["node"] >= 0]] = np.inf
    first_seen = np.maximum(knowledge["windows_seen"] + 1 - ages.reshape(-1, roles).max(axis=1), 1)
    vertices["first_seen"] = np.minimum(np.rint(first_seen).astype(np.int64), last_seen)
    vertices["longest_gap"] = np.zeros(len(last_seen), np.int64)
