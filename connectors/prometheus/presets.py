"""The counters of calls that common tools export, as settings. Each follows that tool's reference of metrics."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Name = Literal["otel", "tempo", "istio", "linkerd", "hubble-http", "hubble"]


class Preset(NamedTuple):
    title: str
    settings: dict[str, str]


def _hubble_end(side: str) -> str:
    """`labelsContext` gives the labels with a suffix, and `sourceContext` or `destinationContext` the bare one.

    The workload comes last. Hubble knows it only on the pod's own node, so two nodes would name one call differently.
    """
    return f"{side}_namespace+{side}_app|{side}|{side}_namespace+{side}_pod|{side}_ip|{side}_namespace+{side}_workload"


def _traced_end(side: str) -> str:
    return f"{side}_service_namespace+{side}|{side}_k8s_namespace_name+{side}|{side}"


def _istio_end(side: str) -> str:
    workload = f"{side}_workload_namespace+{side}_workload"
    return f"{side}_cluster+{workload}|{workload}|{side}_workload"


def _linkerd_end(prefix: str, last: str) -> str:
    kinds = "deployment", "statefulset", "daemonset", "cronjob", last
    return "|".join(f"{prefix}namespace+{prefix}{kind}" for kind in kinds)


_SERVICE_GRAPH = {
    "query": "traces_service_graph_request_total",
    "src": _traced_end("client"),
    "dst": _traced_end("server"),
    "weight_query": '{__name__=~"traces_service_graph_request_(server|client)_seconds_sum"}',
    "unit": "s",
    "failed_query": "traces_service_graph_request_failed_total",
}
_SERVICE = "destination_service_namespace+destination_service_name"  # a call that reached no pod has only these
_ISTIO = {
    "query": '{__name__=~"istio_requests_total|istio_tcp_connections_opened_total"}',
    "src": _istio_end("source"),
    "dst": f"{_istio_end('destination')}|source_cluster+{_SERVICE}|{_SERVICE}|destination_service",
    "weight_query": "istio_request_duration_milliseconds_sum",
    "unit": "ms",
    "failed": "response_code=0,5xx",  # a call that got no response has the code 0
    # A failed gRPC call has HTTP status 200. These are the gRPC statuses that blame the server, as 5xx does.
    "failed_query": 'istio_requests_total{response_code="200",grpc_response_status=~"2|4|12|13|14|15"}',
}
_LINKERD = {  # only the caller's proxy names both ends
    "query": 'response_total{direction="outbound"}',
    "src": _linkerd_end("", "pod"),
    "dst": f"{_linkerd_end('dst_', 'service')}|authority",
    "weight_query": 'response_latency_ms_sum{direction="outbound"}',
    "unit": "ms",
    "failed": "classification=failure",
}
_HUBBLE = {"src": _hubble_end("source"), "dst": _hubble_end("destination")}
_HUBBLE_HTTP = {
    "query": "hubble_http_requests_total",
    "weight_query": "hubble_http_request_duration_seconds_sum",
    "unit": "s",
    "type": "method",
    "failed": "status=5xx",
}
_HUBBLE_FLOWS = {"query": "hubble_flows_processed_total", "failed": "verdict=DROPPED,ERROR"}
PRESETS: dict[Name, Preset] = {  # the one that says most comes first
    "otel": Preset("the service graph of the OpenTelemetry Collector or Tempo", _SERVICE_GRAPH),
    "tempo": Preset("the service graph of the OpenTelemetry Collector or Tempo", _SERVICE_GRAPH),
    "istio": Preset("Istio's requests and connections", _ISTIO),
    "linkerd": Preset("Linkerd's responses", _LINKERD),
    "hubble-http": Preset("Hubble's httpV2 metrics", _HUBBLE | _HUBBLE_HTTP),
    "hubble": Preset("Hubble's flows", _HUBBLE | _HUBBLE_FLOWS),
}


def preset_of(query: str) -> Preset | None:
    """Return the first preset that reads a counter which a query names."""
    counters = set(re.findall(r"\w+_total", query))
    return next((each for each in PRESETS.values() if counters & set(re.findall(r"\w+", each.settings["query"]))), None)


def labels_kept(name: Name | None, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the counters and the ends that a state was learned with, if they belong to the named preset.

    A release may change a preset, and the vertices of a state must keep their names.
    """
    is_same = name is not None and preset_of(stored.get("query") or "") == PRESETS[name]
    found = {"weight_query": stored.get("weight"), **stored} if is_same else {}  # as a state's fingerprint calls it
    return {key: found[key] for key in ("query", "weight_query", "src", "dst") if found.get(key)}


def with_preset(given: dict[str, Any]) -> dict[str, Any]:
    """Add the settings of the preset that some settings name. Those that are given come first."""
    preset = next((each for name, each in PRESETS.items() if name == given.get("preset")), None)
    return {**preset.settings, "directed": True, **given} if preset else given
