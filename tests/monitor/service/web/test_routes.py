"""The routes, who may use them, and the limits on clients."""

import base64
import json
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import httpx
import pytest

from deploy.broker.broker import free_port
from edgetide.connectors.kafka.assignors import Peer
from edgetide.monitor.service.group import Group
from edgetide.monitor.service.settings import RunSettings
from edgetide.monitor.service.web import app, pages, server
from edgetide.monitor.service.web.allowance import BURST, SHARE, Allowance
from tests.holding import answering, holding
from tests.services import PASSWORD, api, eventually, fetch, json_service
from tests.streams import at, events_of, fan_out, involving, label, simulate

ODD_ID = "/a//b?c\n<d>"
BASIC = {"Authorization": "Basic " + base64.b64encode(f"anyone:{PASSWORD}".encode()).decode()}
BEARER, JSON = {"Authorization": f"Bearer {PASSWORD}"}, {"Content-Type": "application/json"}
CALM = simulate(30)[0]
STEADY = events_of([(at(t), "clock", "v1") for t in range(30)] + [(at(t), "clock", "v2") for t in range(27)])
NETWORKS = {
    "a calm": [CALM, STEADY, events_of([(at(29), "clock", "v3")])],
    "b loud": [CALM, fan_out(29, ODD_ID, count=75)],
}


@pytest.fixture(scope="module")
def running():
    with answering(holding(NETWORKS)) as service:
        yield service


def configure(service, **settings):
    service.configure(RunSettings.of(listen="127.0.0.1:0", warmup=20, **settings))


@pytest.fixture
def worker(running):
    configure(running, page_password=PASSWORD, hide_ids=True)
    running.health.turn()
    return running


def test_a_password_guards_all_that_names_vertices(worker):
    incident = api(worker, "incidents?network=b+loud")[1][0]["firing"]["incident"]
    routes = ("status", "windows", "incidents", "networks", "mutes", "vertices/v1", f"incidents/{incident}")
    for path in (
        "/",
        f"/incidents/{incident}",
        "/vertices/v1",
        "/vertices?q=v",
        *(f"/api/v1/{each}" for each in routes),
    ):
        given = [{}, {"Authorization": "Bearer wrong"}, BEARER, BASIC]
        assert [fetch(worker.url + path, headers)[0] for headers in given] == [401, 401, 200, 200]
    assert [fetch(worker.url + path, BEARER)[0] for path in ("/incidents/x", "/vertices/x", "/?network=x", "/x")] == [
        404
    ] * 4
    metrics = fetch(f"{worker.url}/metrics")[1]
    assert 'summary="Unusual formation' in metrics
    assert "<d>" not in metrics


@pytest.mark.parametrize(
    ("address", "password", "headers", "status"),
    [
        ("127.0.0.1", None, {}, 200),
        ("127.0.0.1", PASSWORD, {}, 401),
        ("0.0.0.0", None, BEARER, 403),
        ("0.0.0.0", PASSWORD, {"Authorization": "Bearer wrong"}, 401),
        ("0.0.0.0", PASSWORD, BEARER, 200),
        ("0.0.0.0", PASSWORD, BASIC, 200),
    ],
)
def test_ids_are_served_for_the_password_or_else_on_loopback(worker, monkeypatch, address, password, headers, status):
    configure(worker, page_password=password)
    monkeypatch.setattr(worker.site, "bound", (address, worker.site.bound[1]))
    for path in ("/?network=b+loud", "/api/v1/incidents?network=b+loud", "/api/v1/vertices?q=v"):
        code, text = fetch(worker.url + path, headers)
        assert (code, "EDGETIDE_PAGE_PASSWORD" in text) == (status, status == 403)
    assert [fetch(worker.url + path, headers)[0] for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
    lines = fetch(f"{worker.url}/metrics", headers)[1].splitlines()
    naming = {line.partition("{")[0] for line in lines if "<d>" in line}
    with_ids = {"edgetide_incident_sentence", "edgetide_incident_vertex", "edgetide_vertex_score"}
    assert naming == (with_ids if status == 200 else set())
    assert {"edgetide_incident_open", "edgetide_incident_sentence"} <= {line.partition("{")[0] for line in lines}


def test_a_login_in_the_public_url_is_not_exported(worker):
    configure(worker, public_url="https://me:hunter2@edgetide.example")
    assert 'edgetide_info{url="https://edgetide.example"}' in fetch(f"{worker.url}/metrics")[1]


def test_the_front_page_lists_the_worst_network_first(worker):
    assert [(each["network"], each["condition"]) for each in api(worker, "networks")[1]] == [
        ("b loud", "firing"),
        ("a calm", "normal"),
    ]
    front = fetch(worker.url, BEARER)[1]
    assert "1 of 2 networks" in front
    assert front.index(">b loud<") < front.index(">a calm<")
    assert "1 other network needs attention" in fetch(f"{worker.url}/?network=a+calm", BEARER)[1]


def test_a_vertex_has_its_counts_and_its_partners(worker):
    clock = api(worker, "vertices/clock")[1]
    (side,) = clock["sides"]
    partners = {kind: [each["id"] for each in side["partners"][kind]] for kind in ("usual", "new", "lost")}
    assert partners == {"usual": ["v1", "v2"], "new": ["v3"], "lost": ["v2"]}
    assert side["partners"]["lost"][0]["last_window"] == label(26)
    assert clock["start"][-4:] == [at(t, 0) for t in range(26, 30)]
    assert [side["windows"][channel]["seen"][-4:] for channel in ("formation", "dissolution", "volume")] == [
        [0, 0, 0, 1],
        [0, 1, 0, 0],
        [2, 1, 1, 2],
    ]
    volume = api(worker, "vertices/v40")[1]["sides"][0]["windows"]["volume"]
    assert volume["seen"][-1] == (involving(CALM, "v40") & (CALM.time >= at(29, 0))).sum()
    assert (
        sum(
            low <= seen <= high
            for seen, low, high in zip(*(volume[k][-15:] for k in ("seen", "low", "high")), strict=True)
        )
        >= 12
    )


def test_any_id_is_found_and_has_its_incidents(worker):
    assert api(worker, "vertices?q=%3CD%3E")[1] == [{"network": "b loud", "id": ODD_ID, "name": None}]
    found = api(worker, f"vertices/{quote(ODD_ID, safe='')}")[1]
    assert (found["id"], [each["is_open"] for each in found["incidents"]]) == (ODD_ID, [True])
    assert 'action="../vertices"' in fetch(f"{worker.url}/vertices/{quote(ODD_ID, safe='')}", BEARER)[1]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        (BEARER, 200),
        (BASIC | JSON | {"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.example"}, 200),
        (BASIC | {"Content-Type": "text/plain"}, 403),
        (BASIC | JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        (BASIC | JSON | {"Origin": "http://other.example"}, 403),
        (BEARER | {"Origin": "null"}, 403),
    ],
)
def test_who_may_write(worker, headers, status):
    before = len(api(worker, "mutes")[1])
    assert (
        fetch(f"{worker.url}/api/v1/mutes", headers, b'{"vertex": "x", "for": "1h", "network": "a calm"}')[0] == status
    )
    assert len(api(worker, "mutes")[1]) == before + (status == 200)


@pytest.mark.parametrize(("vertex", "is_known"), [("clock", True), ("v*", True), ("*", True), ("clokc", False)])
def test_a_mute_that_matches_no_vertex_says_so(worker, vertex, is_known):
    status, mute = api(worker, "mutes", {"vertex": vertex, "for": "1h"})
    assert (status, "matches no known vertex" in mute.get("warning", "")) == (200, not is_known)
    api(worker, f"mutes/{mute['id']}", method="DELETE")


def test_without_a_password_nothing_can_be_written(worker):
    configure(worker)
    status, answer = api(worker, "mutes", {"vertex": "x", "for": "1h"})
    assert (status, "--page-password-file" in answer["error"]) == (403, True)
    assert "<dialog" not in fetch(f"{worker.url}/vertices/v1")[1]


@pytest.mark.parametrize(
    ("path", "body", "status", "word"),
    [
        ("mutes", {"for": "1h"}, 400, "vertex"),
        ("mutes", {"vertex": "x", "for": "9y"}, 400, "up to a year"),
        ("mutes", {"vertex": "10.0.0.0/99", "for": "1h"}, 400, "vertex"),
        ("mutes", {"incident": "x", "for": "1h"}, 404, "incident"),
        ("mutes", [], 400, "body"),
        ("maintenance", {"for": "1h", "network": "x"}, 404, "network"),
        ("incidents/x/expected", {}, 404, "incident"),
    ],
)
def test_a_bad_request_is_told_why(worker, path, body, status, word):
    code, answer = api(worker, path, body)
    assert (code, word in answer["error"]) == (status, True)


def test_a_page_is_compressed_and_made_again_only_after_a_change(worker, monkeypatch):
    made, view_of = [], pages.network_view
    monkeypatch.setattr(pages, "network_view", lambda monitored: made.append(monitored) or view_of(monitored))
    with httpx.Client(base_url=worker.url, headers=BEARER, trust_env=False) as client:
        first = client.get(path := "/?network=b+loud&refresh")
        known = {"If-None-Match": first.headers["ETag"]}
        assert first.num_bytes_downloaded < len(first.content) / 3
        assert (client.get(path, headers=known).status_code, fetch(worker.url + path, BEARER)[1]) == (304, first.text)
        assert (len(made), fetch(worker.url + path)[0]) == (1, 401)
        mute = api(worker, "mutes", {"vertex": "v1", "for": "1s", "note": "briefly"})[1]
        assert "briefly" in client.get(path, headers=known).text
        assert eventually(lambda: client.get(path, headers=known).status_code == 304, 5), mute


def test_only_the_windows_after_a_time_are_sent(worker):
    assert api(worker, f"windows?after={at(27, 0)}")[1]["start"] == [at(28, 0), at(29, 0)]
    assert api(worker, "windows?after=noon")[0] == 400


def test_a_client_that_never_pauses_gets_its_share_of_the_time():
    now = [0.0]
    allowance = Allowance(lambda: now[0])
    for _ in range(1000):
        now[0] += allowance.wait() + 0.05
        allowance.spend(0.05)
    assert pytest.approx(BURST + SHARE * now[0], rel=0.01) == 1000 * 0.05
    now[0] += BURST / SHARE
    assert allowance.wait() == 0


def test_a_large_request_is_refused(worker):
    status, answer = api(worker, "mutes", {"note": "x" * 20_000})
    assert (status, "exceeds" in answer["error"]) == (413, True)


def test_a_silent_client_holds_up_nobody_and_is_cut_off(monkeypatch):
    monkeypatch.setitem(server.WAITRESS_OPTIONS, "channel_timeout", 1)
    service = holding({})
    with server.serving(service), socket.create_connection(service.site.bound, timeout=15) as client:
        client.sendall(b"GET / HTTP/1.1\r\nSlow: ")
        assert fetch(f"{service.site.url}/healthz")[0] == 200
        assert client.recv(1) == b""


def test_health_fails_when_the_loop_is_stuck(worker):
    assert fetch(f"{worker.url}/healthz")[0] == 200
    worker.health.turned_at = time.time() - 301
    assert fetch(f"{worker.url}/healthz")[0] == 503


def test_probes_never_wait_behind_pages():
    service = holding({"a": [STEADY[:1]]})  # no main loop answers its calls
    with server.serving(service), ThreadPoolExecutor(100) as pool:
        asked = [pool.submit(fetch, f"{service.site.url}/vertices/nobody") for _ in range(100)]
        eventually(lambda: sum(page.done() for page in asked) == 100 - app.SLOTS["clients"])
        assert [fetch(service.site.url + path)[0] for path in ("/healthz", "/metrics")] == [200, 200]
        service.calls.run()
        assert Counter(page.result()[0] for page in asked) == {503: 68, 404: 32}


@pytest.mark.parametrize(
    ("host", "settings", "status"),
    [
        ("evil.example", {}, 403),
        ("localhost.evil.example:9464", {}, 403),
        ("LOCALHOST:8080", {}, 200),
        ("[::1]:9464", {}, 200),
        ("edgetide.example", {"public_url": "https://edgetide.example/net"}, 200),
        ("evil.example", {"page_password": f"{PASSWORD}\n"}, 200),
    ],
)
def test_on_loopback_without_a_password_a_foreign_host_is_refused(worker, host, settings, status):
    configure(worker, **settings)
    paths = "/metrics", "/api/v1/incidents"
    assert [fetch(worker.url + path, BEARER | {"Host": host})[0] for path in paths] == [status] * 2


def test_a_request_for_another_worker_at_the_same_address_is_refused(worker):
    assert fetch(f"{worker.url}/api/v1/networks", BEARER | {"Edgetide-Worker": "another"})[0] == 421


def test_a_request_is_relayed_as_it_came_and_through_no_proxy(monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    service, path = holding({}, page_password="é"), "/api/v1/vertices/a/../%2Fb?c"
    bearer = "Bearer é".encode().decode("latin-1")
    with json_service(lambda got: (200, [got.path, got.headers["Authorization"]])) as peer, server.serving(service):
        service.holdings.group = Group(partitions=1, peers=(Peer("other", peer.removeprefix("http://"), (0,)),))
        code, text = fetch(service.site.url + path, {"Authorization": bearer})
    assert (code, json.loads(text)) == (200, [path, bearer])


def test_forgotten_vertices_are_counted():
    events = events_of([(at(t), f"once{t}-{k}", "server") for t in range(10) for k in range(10)])
    service = holding({"a": [events]}, max_vertices=20)
    counted = service.telemetry.metrics.registry.get_sample_value(
        "edgetide_vertices_forgotten_total", {"network": "a", "reason": "one_off"}
    )
    assert counted == 101 - len(service.holdings.networks["a"].network.facts.ids) > 0
