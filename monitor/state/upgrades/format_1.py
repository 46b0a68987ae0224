"""Migrates state of format 1, whose checks each kept a model of their own, to the one model of format 2.

What both formats learn is carried over, with the calibration of the checks that judge as they did. What is new is
estimated from the remembered pairs and the baseline's layers, or starts empty and is learned as the monitor goes on.
A field that is left out here takes its default.
"""

from typing import Any

import numpy as np
import pyarrow as pa

Plain = dict[str, Any]
KEPT_CHECKS = {
    "formed": "formed",
    "lost": "lost",
    "turnover": "turnover",
    "newcomer": "newcomer",
    "total_formed": "totals",
}
TRUSTED_WINDOWS = 20  # the most weight of a rate that had to be converted, so that new windows soon correct it
WATCHED_WINDOWS = 100  # in which rows that were then read differently may first appear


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
    baseline, evidence, silence = old["baseline"], old["evidence"], old["silence"]
    size = roles * len(old["vertices"]["ids"])
    history = _History(baseline, size, windows=memory * (1 - (1 - 1 / memory) ** old["windows_learned"]))
    for incident in old["incidents"]["open"]:
        incident |= {"channels": incident["page"]["channels"], "checks": ["formed", "lost", "shortfall", "burst"]}
    return {
        **{name: old[name] for name in ("vertices", "before", "incidents", "windows_seen", "windows_learned")},
        "silence": silence | {"first": 0 if old["windows_seen"] else None},
        "baseline": {name: baseline[name] for name in ("layers", "learned", "embedder")},
        "normal": {
            "formations": _formations(evidence["activity"]["formations"], history),
            "dissolutions": _rate_model(evidence["activity"]["dissolutions"], history.lost),
            "partition": baseline["partition"],
            "partners": history.partners(),
            "volumes": _volumes(evidence["volume"], history),
            "delay": {"released": old["windows_learned"]},
            "known": history.presence[:, 0] > 0,
        },
        "evidence": {"newcomers": evidence["newcomers"], "totals": _totals(evidence["totals"], history)},
        "judge": {"histories": _calibration(old["judge"]["histories"])},
        "swelling": old["severity"],
        "rereading": {"watched": WATCHED_WINDOWS if size else 0},
        "is_refit_due": bool(baseline["partition"]["names"]),
    }


class _History:
    """What the baseline remembers of pairs and nodes. `formed`, `lost` and `volume` are layers x nodes."""

    def __init__(self, baseline: Plain, size: int, windows: float) -> None:
        self.size, self.windows, self.presence = size, windows, _padded(baseline["presence"]["rows"], size)
        self.keys, self.levels, self.present = (baseline["pairs"][name] for name in ("keys", "table", "presence"))
        transitions = [layer["transition"] for layer in baseline["layers"]]
        self.formed, self.lost = (
            np.array([self.by_node(each[channel], 1.0) for each in transitions]).reshape(len(transitions), size)
            for channel in ("formation", "dissolution")
        )
        volumes = [_padded(layer["volume"], size) for layer in baseline["layers"]]
        self.volume = np.array(volumes, float).reshape(len(volumes), size)
        formations = np.sort(np.concatenate([np.empty(0, np.int64), *(each["formation"] for each in transitions)]))
        lately = np.searchsorted(formations, self.keys, "right") - np.searchsorted(formations, self.keys)
        held, lost = sum(each["edges_before"] for each in transitions), self.lost.sum() / 2
        self._spells = self._estimate_spells(lately * windows / max(1, len(transitions)), lost / max(1, held))

    def by_node(self, edges: Any, values: Any) -> Any:
        weights = np.broadcast_to(values, len(edges))
        return np.bincount(edges >> 32, weights, self.size) + np.bincount(edges & 0xFFFFFFFF, weights, self.size)

    def partners(self) -> Plain:
        rows = np.stack([self.present, self._spells, self._spells], axis=1, dtype=np.float32)
        remembered = np.stack([self.by_node(self.keys, self.present), self.by_node(self.keys, self._spells)], axis=1)
        counts = np.maximum(remembered, self.presence[:, 1:])
        ages = self.windows * (counts[:, 0] > 0)  # format 1 kept none, so all count as equally old
        totals = np.column_stack([counts, ages]).astype(np.float32)
        return {"pairs": {"keys": self.keys, "rows": rows}, "totals": totals}

    def free_share(self) -> Any:
        """Return the share of its usual edges that each node typically lacks, in the windows that it is present in."""
        typical = self.by_node(self.keys, self.present**2 / max(self.windows, 1))
        return np.maximum(1 - typical / (self.partners()["totals"][:, 0] + 5), 0.05)

    def _estimate_spells(self, from_layers: Any, dissolution_rate: float) -> Any:
        """A pair that is seldom there is taken to dissolve as most do. The layers show what a frequent one does."""
        share = self.present / max(self.windows, 1)
        spells = np.where(share > 0.5, from_layers, self.present * dissolution_rate)
        return np.clip(spells, np.minimum(self.present, 1), self.present)


def _rate_model(old: Plain, counts: Any) -> Plain:
    spread = old["spread"]
    return {
        "seasonal": old["seasonal"],
        "overdispersion": {"shared": spread["shared"], "own": {"rows": spread["own"]["rows"][:, :2]}},
        "peaks": counts.max(axis=0, initial=0).astype(np.float32),
    }


def _formations(old: Plain, history: _History) -> Plain:
    """Format 1 held a rate as a share of the other nodes' edges. It becomes a rate for each free place."""
    windows, events, _ = _padded(old["rates"]["rows"], history.size).T
    rows = np.stack([windows, events, windows * history.free_share()], axis=1)
    rows *= np.minimum(1, TRUSTED_WINDOWS / np.maximum(windows, 1))[:, None]
    model = _rate_model(old, history.formed)
    model["peaks"] = np.maximum(model["peaks"], np.ceil(events / np.maximum(windows, 1)))
    typical = {"top": float(rows[:, 1].sum()), "bottom": float(rows[:, 2].sum())}
    return model | {"rates": {"rows": rows.astype(np.float32)}, "typical": typical}


def _volumes(old: Plain, history: _History) -> Plain:
    rows = np.zeros((len(history.keys), 8), np.float32)
    rows[:, :4], rows[:, 0] = history.levels, history.present
    nodes, weight = _padded(old["nodes"], history.size).copy(), history.by_node(history.keys, history.present)
    logs = history.by_node(history.keys, history.present * rows[:, 1]) / np.maximum(weight, 1e-9)
    nodes[:, 1] = np.where(weight > 0, logs, nodes[:, 1])
    heaviest = np.full(history.size, np.nan, np.float32)
    for end in (history.keys >> 32, history.keys & 0xFFFFFFFF):
        np.fmax.at(heaviest, end, rows[:, 3])
    return {
        "pairs": {"keys": history.keys, "rows": rows},
        "nodes": nodes,
        "heaviest": heaviest,
        "loads": _loads(history),
        "typical": old["edge_mean"],
        "pair_variances": {"within": old["edge_variance"]},
        "node_variances": {"within": old["node_variance"]},
        "windows": history.windows,
    }


def _loads(history: _History) -> Plain:
    roots, windows = np.sqrt(history.volume), len(history.volume) * history.volume.any(axis=0)
    degree = windows * history.presence[:, 1] / np.maximum(history.presence[:, 0], 1)
    squares = ((roots - roots.sum(axis=0) / np.maximum(windows, 1)) ** 2).sum(axis=0)
    means = [windows, roots.sum(axis=0), windows, history.volume.sum(axis=0), degree]
    errors = [windows, squares, (history.volume == 0).sum(axis=0) * (windows > 0)]
    return {
        "means": {"rows": np.stack(means, axis=1).astype(np.float32)},
        "errors": {"rows": np.stack(errors, axis=1).astype(np.float32)},
        "peaks": history.volume.max(axis=0, initial=0).astype(np.float32),
    }


def _totals(old: Plain, history: _History) -> Plain:
    """The volume of an edge is now averaged geometrically, so that series starts anew."""
    layers = {"total_formed": history.formed, "total_lost": history.lost, "total_volume": history.volume}
    totals = {test: counts.sum(axis=1) / 2 for test, counts in layers.items() if len(counts)}
    ranges = {test: [float(each.min()), float(each.max())] for test, each in totals.items()}
    return {"formed": old["formed"], "lost": old["lost"], "ranges": ranges}


def _calibration(histories: Plain) -> Plain:
    """Format 1 stored each score s as 20 asinh(s / 20), and not the window that it came from."""
    return {
        KEPT_CHECKS[name]: {
            "scores": (20 * np.sinh(history["scores"] / 20)).astype(np.float32),
            "windows": np.full(len(history["scores"]), np.iinfo(np.int64).min),
            "paged": history["paged"],
        }
        for name, history in histories.items()
        if name in KEPT_CHECKS
    }


def _padded(rows: Any, size: int) -> Any:
    return np.concatenate([rows, np.zeros((size - len(rows), *rows.shape[1:]), rows.dtype)])
