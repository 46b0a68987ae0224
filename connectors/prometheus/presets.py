"""The counters of calls that common tools export, as settings. Each follows that tool's reference of metrics."""

from typing import Any, Literal, NamedTuple

Name = Literal["otel", "tempo", "istio", "hubble-http", "hubble"]


class Preset(NamedTuple):
    title: str
    settings: dict[str, str]


def _hubble_end(side: str) -> str:
    """`labelsContext` gives the first labels, and `sourceContext` or `destinationContext` the bare one."""
    return f"{side}_namespace+{side}_workload|{side}|{side}_namespace+{side}_app|{side}_namespace+{side}_pod|{side}_ip"


_SERVICE_GRAPH = {
    "query": "traces_service_graph_request_total",
    "src": "client",
    "dst": "server",
    "weight_query": "traces_service_graph_request_server_seconds_sum",
    "unit": "s",
    "failed_query": "traces_service_graph_request_failed_total",
}
_ISTIO = {
    "query": "istio_requests_total",
    "src": "source_workload_namespace+source_workload|source_workload",
    "dst": "destination_workload_namespace+destination_workload|destination_workload|destination_service",
    "weight_query": "istio_request_duration_milliseconds_sum",
    "unit": "ms",
    "failed": "response_code=0,5xx",  # a call that got no response has the code 0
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
    "istio": Preset("Istio's requests", _ISTIO),
    "hubble-http": Preset("Hubble's httpV2 metrics", _HUBBLE | _HUBBLE_HTTP),
    "hubble": Preset("Hubble's flows", _HUBBLE | _HUBBLE_FLOWS),
}


def with_preset(given: dict[str, Any]) -> dict[str, Any]:
    """Add the settings of the preset that some settings name. Those that are given come first."""
    preset = next((each for name, each in PRESETS.items() if name == given.get("preset")), None)
    return {**preset.settings, "directed": True, **given} if preset else given
