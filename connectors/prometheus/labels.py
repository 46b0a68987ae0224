"""Finds an edge's ends, its type and its outcome in the labels of a series."""

from collections.abc import Collection
from typing import NamedTuple

from edgetide.connectors.events.conversion import MAX_TYPE
from edgetide.connectors.events.failures import FailureRule
from edgetide.connectors.events.rows import MAX_ID_BYTES
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.connectors.prometheus.server import Labels
from edgetide.core.errors import UsageError

UNKNOWN = "unknown"  # as Istio calls an end that is outside its mesh
UNNAMED_CLUSTER = "Kubernetes"  # as Istio calls the cluster of a mesh that has only one
REPLICAS = {
    "prometheus_replica",
    "__replica__",
    "replica",
    "receive_replica",
}  # they tell the copies of an HA pair apart
TARGET = ("cluster", "job", "instance", "__metrics_gen_instance")  # the last is Tempo's


class Edge(NamedTuple):
    src: str
    dst: str
    type: str
    reporter: str  # Istio and Hubble count a call at both of its ends, and tell the two apart by this label


class LabelReader:
    def __init__(self, options: CounterOptions) -> None:
        self._options, self._rule = options, FailureRule.parse(options.failed) if options.failed else None
        self._ends = [_alternatives(text or "") for text in (options.src, options.dst)]
        self._replicas = REPLICAS - {options.type, *(name for end in self._ends for joined in end for name in joined)}

    def identity(self, labels: Labels, role: str) -> tuple[float, float]:
        """Return a key for a series in one role, and a key for its target. Both copies from an HA pair get the same."""
        own = frozenset(pair for pair in labels.items() if pair[0] not in self._replicas)
        return float(hash((own, role))), float(hash(tuple(map(labels.get, TARGET))))

    def edge(self, labels: Labels) -> Edge | None:
        """Return None for a series that lacks an end."""
        src, dst = (_end(labels, alternatives) for alternatives in self._ends)
        if not (src and dst) or max(len(src.encode()), len(dst.encode())) > MAX_ID_BYTES:
            return None
        if src in self._options.absent_ids or dst in self._options.absent_ids:
            return None
        if rewrite := self._options.rewrite_ends:
            src, dst = rewrite[0](src), rewrite[1](dst)
        return Edge(src, dst, labels.get(self._options.type or "", "")[:MAX_TYPE], labels.get("reporter", ""))

    def has_failed(self, labels: Labels) -> bool:
        return self._rule is not None and self._rule.is_failure(labels.get(self._rule.column, ""))


def lacking(options: CounterOptions, names: Collection[str]) -> list[str]:
    """Return the settings that need a label which is not among `names`. `src` and `dst` are always needed."""
    wanted = {role: _alternatives(options.column_of(role) or "") for role in ("src", "dst", "type", "failed")}
    asked = [role for role in wanted if role in ("src", "dst") or getattr(options, role)]
    return [role for role in asked if not any(set(joined) <= set(names) for joined in wanted[role])]


def check_labels(options: CounterOptions, series: list[Labels]) -> None:
    names = sorted({name for labels in series for name in labels} - {"__name__"})
    if roles := lacking(options, names):
        asked = ", ".join(f"--{role} {options.column_of(role) or ''}".strip() for role in roles)
        raise UsageError(f"{options.query} has no label for {asked}. Pass one of its labels: {', '.join(names)}")


def _alternatives(text: str) -> list[list[str]]:
    return [[name.strip() for name in joined.split("+")] for joined in text.split("|")]


def _end(labels: Labels, alternatives: list[list[str]]) -> str:
    """Return the first alternative that is known, or else the last that is set at all."""
    filled = [joined for joined in alternatives if all(map(labels.get, joined))]
    known = (joined for joined in filled if all(_is_known(name, labels[name]) for name in joined))
    return "/".join(labels[name] for name in next(known, filled[-1] if filled else []))


def _is_known(name: str, value: str) -> bool:
    return value != UNKNOWN and not (value == UNNAMED_CLUSTER and name.endswith("_cluster"))
