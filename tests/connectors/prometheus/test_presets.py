"""The edges that each preset reads from a real Prometheus, out of series that are labelled as its exporter does it."""

import time

import numpy as np
import pytest

from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.prometheus.history import History
from edgetide.connectors.prometheus.options import CounterOptions
from edgetide.monitor.settings import WindowSettings
from edgetide.monitor.stream.calendar import Calendar
from tests.counters import Server, backfill
from tests.services import Processes

pytestmark = pytest.mark.xdist_group("presets")
TIMES = time.time() // 300 * 300 - np.array([240, 180, 120])


def istio(src, dst, cluster="Kubernetes", **more):
    ends = {"source_workload": src, "destination_workload": dst, "reporter": "source", "response_code": "200"}
    ends |= {"source_workload_namespace": "shop", "destination_workload_namespace": "shop"}
    return ends | {"source_cluster": cluster, "destination_cluster": cluster} | more


def series():
    """Yield the name, the labels and the increase of each series."""
    requests, connections = "istio_requests_total", "istio_tcp_connections_opened_total"
    yield requests, istio("web", "cart", grpc_response_status="0"), 10
    yield requests, istio("web", "cart", grpc_response_status="5"), 1
    yield requests, istio("web", "cart", grpc_response_status="14"), 3
    unreached = dict.fromkeys(("destination_cluster", "destination_workload_namespace"), "unknown")
    unreached |= {"destination_service_namespace": "shop", "destination_service_name": "cart", "response_code": "503"}
    yield requests, istio("web", "unknown", destination_service="cart.shop.svc.cluster.local", **unreached), 2
    yield requests, istio("web", "cart", "east"), 7
    yield requests, istio("web", "ads", reporter="waypoint"), 20
    yield connections, istio("web", "ads"), 2
    yield connections, istio("cart", "redis"), 4
    yield "istio_request_duration_milliseconds_sum", istio("web", "cart"), 80

    graph = "traces_service_graph_request"
    for namespace, server, seconds in (("a", "cart", 2), ("b", "cart", 3), ("a", "stripe", 0)):
        ends = {"client": "web", "client_service_namespace": namespace, "server": server}
        ends |= {"server_service_namespace": namespace} if seconds else {}
        yield f"{graph}_total", ends, 10
        yield f"{graph}_server_seconds_sum", ends, seconds
        yield f"{graph}_client_seconds_sum", ends, 5

    ends = {"source_namespace": "shop", "source_app": "web", "destination_namespace": "shop", "destination_app": "cart"}
    for reporter, own in (("client", {"source_workload": "web-v1"}), ("server", {"destination_workload": "cart-v1"})):
        yield "hubble_http_requests_total", ends | own | {"reporter": reporter, "method": "GET", "status": "200"}, 6
    yield "hubble_http_request_duration_seconds_sum", ends | {"reporter": "client", "method": "GET"}, 3

    caller = {"namespace": "shop", "deployment": "web", "direction": "outbound"}
    called = {"dst_namespace": "shop", "dst_statefulset": "db", "dst_service": "db-main"}
    yield "response_total", caller | called | {"classification": "success"}, 8
    yield "response_total", caller | called | {"classification": "failure"}, 1
    yield "response_total", caller | {"authority": "example.org"}, 2
    yield "response_total", caller | {"direction": "inbound", "authority": "web"}, 50
    yield "response_latency_ms_sum", caller | called, 90


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, ordered = tmp_path_factory.mktemp("presets"), sorted(series(), key=lambda each: each[0])
    backfill(folder, [(name, labels, TIMES, [0, 0, rise]) for name, labels, rise in ordered])
    with Processes(folder) as processes:
        yield Server(processes, folder).url


def test_an_ambient_mesh_without_waypoints_is_found(processes, tmp_path):
    labels = {name: value for name, value in istio("web", "cart").items() if name != "response_code"}
    backfill(tmp_path, [("istio_tcp_connections_opened_total", labels, TIMES, [0, 0, 4])])
    url = Server(processes, tmp_path).url
    history = History(CounterOptions(prometheus=url, since="1h"))
    options = CounterOptions(prometheus=url, **history.presets()["istio"])
    batches = history.events(options, Calendar(WindowSettings(window="5m")), ReadSummary())
    assert sum(events.total for events in batches) == 4


EDGES = {  # with their calls, failures and summed duration
    "istio": {
        ("shop/web", "shop/cart"): (16, 5, 80),
        ("east/shop/web", "east/shop/cart"): (7, 0, 0),
        ("shop/web", "shop/ads"): (20, 0, 0),
        ("shop/cart", "shop/redis"): (4, 0, 0),
    },
    "otel": {("a/web", "a/cart"): (10, 0, 2), ("b/web", "b/cart"): (10, 0, 3), ("a/web", "stripe"): (10, 0, 5)},
    "hubble-http": {("shop/web", "shop/cart"): (6, 0, 3)},
    "linkerd": {("shop/web", "shop/db"): (9, 1, 90), ("shop/web", "example.org"): (2, 0, 0)},
}


@pytest.mark.parametrize("preset", EDGES)
def test_a_preset_gives_each_call_one_edge(url, preset):
    options, found = CounterOptions(prometheus=url, preset=preset, since="1h"), {}
    assert preset in History(options).presets()
    for events in History(options).events(options, Calendar(WindowSettings(window="5m")), ReadSummary()):
        ends = zip(events.src.to_pylist(), events.dst.to_pylist(), strict=True)
        found |= zip(ends, zip(events.count, events.failures, events.weight, strict=True), strict=True)
    assert found == EDGES[preset]
