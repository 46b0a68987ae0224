"""What the users of the shared HTTP client keep to, against servers on loopback: secrets, limits and proxies."""

import gzip
import logging
import os
import socket
import subprocess
import sys
import tracemalloc

import httpx
import pytest

from deploy.broker.broker import free_port
from edgetide.connectors.http_client import read_at_most
from edgetide.connectors.kafka import web_service
from edgetide.connectors.notify.delivery import DeliveryError
from edgetide.connectors.notify.webhook import Webhook
from edgetide.connectors.prometheus import server
from edgetide.connectors.prometheus.options import PrometheusOptions
from tests.services import json_service

NAMES = {"status": "success", "data": ["calls_total"]}


@pytest.fixture(autouse=True)
def _no_proxy_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def prometheus(url, **more):
    return server.Server(PrometheusOptions(prometheus=url, **more))


def test_a_login_in_a_url_is_sent_and_reaches_no_log_or_error(webhook, caplog):
    caplog.set_level(logging.DEBUG)
    Webhook(webhook.url.replace("//", "//me:s3cret%2F@") + "/s3cret").send({})
    assert webhook.requests[0].headers["Authorization"] == "Basic bWU6czNjcmV0Lw=="
    closed = f"http://me:s3cret@127.0.0.1:{free_port()}"
    with pytest.raises(DeliveryError, match=r"^Connection refused$"):
        Webhook(f"{closed}/s3cret").send({})
    with pytest.raises(server.Unanswered, match=r"^it cannot be reached \(Connection refused\)$"):
        prometheus(closed).metric_names(0, 1)
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize("user", [None, "me"], ids=["token", "login"])
def test_a_redirect_takes_no_login_or_tenant_to_another_server(user):
    seen = []

    def answer(request, location=None):
        seen.append([name in request.headers for name in ("Authorization", "X-Scope-OrgID")])
        return (307, {}, ("Location", location)) if location else (200, NAMES)

    with json_service(answer) as other, json_service(lambda request: answer(request, other)) as url:
        asked = prometheus(url, prometheus_user=user, prometheus_password="s3cret", prometheus_tenant="a")
        assert asked.metric_names(0, 1) == ["calls_total"]
        assert web_service.fetch_json(url, ("me", "s3cret"), None) == (200, NAMES)
    assert seen == [[True, True], [False, False], [True, False], [False, False]]


def test_an_answer_that_is_too_long_is_broken_off():
    with json_service(lambda _: (200, {"schema": "x" * web_service.MAX_BYTES})) as url:
        assert web_service.fetch_json(url, None, None) == (200, {})
        with pytest.raises(server.TooMuch, match="too long"):
            prometheus(url).samples("calls_total", 0, 1, most_bytes=1000)


def test_a_compressed_answer_is_unpacked_no_further_than_the_limit():
    packed = httpx.ByteStream(gzip.compress(bytes(2**25)))
    tracemalloc.start()
    body = read_at_most(httpx.Response(200, headers={"Content-Encoding": "gzip"}, stream=packed), 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert body == bytes(1000)
    assert peak < 2**20


def test_a_server_that_says_nothing_is_given_up(monkeypatch):
    monkeypatch.setattr(server, "TIMEOUT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(server.TooMuch, match="TimeoutError"):
        prometheus(f"http://127.0.0.1:{silent.getsockname()[1]}").metric_names(0, 1)


def test_the_proxy_variables_are_obeyed(webhook, monkeypatch):
    proxied = []
    with json_service(lambda request: proxied.append(request) or (200, {})) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.replace("http://", "me:secret@"))
        monkeypatch.setenv("NO_PROXY", "fd00::/8")
        Webhook(f"{webhook.url}/hook").send({"id": "proxied"})
        monkeypatch.setenv("NO_PROXY", "fd00::/8,127.0.0.1")
        Webhook(f"{webhook.url}/hook").send({"id": "direct"})
    assert [(each.path, each.headers["Proxy-Authorization"]) for each in proxied] == [
        (f"{webhook.url}/hook", "Basic bWU6c2VjcmV0")
    ]
    assert webhook.received == [{"id": "direct"}]


def test_a_proxy_that_cannot_be_used_is_named_without_its_login(webhook, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", f"ftp://me:s3cret@127.0.0.1:{free_port()}")
    with pytest.raises(DeliveryError, match=r"^HTTP_PROXY or HTTPS_PROXY is not the URL of an HTTP proxy$"):
        Webhook(webhook.url).send({})


def test_httpx_is_not_loaded_before_the_first_request():
    script = "import sys, edgetide.monitor.commands.run; sys.exit('httpx' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
