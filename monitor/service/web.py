"""The read-only HTTP server for the metrics, the health checks, the page and the JSON API."""

import base64
import binascii
import hmac
import socket
import sys
import threading
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

import msgspec
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from edgetide.connectors.options import read_secret
from edgetide.core.errors import UsageError
from edgetide.monitor.page.render import View, render, timeline_columns
from edgetide.monitor.service.logs import complain
from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.monitored import MonitoredNetwork

PLAIN_TEXT = "text/plain; charset=utf-8"
SERVING = ("ready", "warming_up", "standby")  # the phases in which /readyz answers 200


@dataclass(frozen=True)
class Reply:
    """An HTTP response, kept apart from the server so that routes can be plain functions."""

    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "application/json"
    headers: dict[str, str] = field(default_factory=dict)


def serve(status: WorkerStatus) -> ThreadingHTTPServer:
    """Start serving on a thread. Raises UsageError if the address cannot be had."""
    settings = status.settings
    host, _, port = settings.listen.rpartition(":")
    password = read_secret(settings.page_password, settings.page_password_file, "page-password-file")

    class Handler(BaseHTTPRequestHandler):
        timeout = 20

        def do_GET(self) -> None:
            reply = _route(
                status, self.path, password is None or _is_authorized(password, self.headers.get("Authorization", ""))
            )
            self.send_response(reply.status)
            fixed = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
            security = {
                "Cache-Control": "no-store",
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
            }
            for name, value in (fixed | security | reply.headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body if self.command == "GET" else b"")

        def do_HEAD(self) -> None:
            self.do_GET()

        def log_message(self, format: str, *args: Any) -> None:
            """Requests are not logged: scrapes would drown all else."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            if not isinstance(error := sys.exception(), OSError):  # a client that hangs up is not worth a warning
                complain("request_failed", why=repr(error))

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except OSError as error:
        raise UsageError(
            f"listen: {settings.listen} cannot be used ({error.strerror}). Pass another --listen"
        ) from None
    if settings.public_url is None:
        shown = socket.gethostname() if host in ("", "0.0.0.0", "[::]") else host
        status.url = f"http://{shown}:{server.server_port}"
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.1}, daemon=True).start()
    return server


def _route(status: WorkerStatus, target: str, allowed: bool) -> Reply:
    """Answer a request. `allowed` says whether it may see the routes that the password protects."""
    url = urlsplit(target)
    if url.path == "/metrics":
        return Reply(generate_latest(status.metrics.registry), content_type=CONTENT_TYPE_LATEST)
    if url.path == "/healthz":
        return _health_reply({"status": "stuck" if status.is_stuck else "ok"}, not status.is_stuck)
    if url.path == "/readyz":
        warmup = min((monitored.network.engine.warmup for monitored in status.networks.values()), default=0.0)
        return _health_reply({"status": status.phase, "warmup": warmup, "lag": status.lag}, status.phase in SERVING)
    if url.path == "/runbook":
        return Reply(files("edgetide.monitor.page").joinpath("runbook.md").read_bytes(), content_type=PLAIN_TEXT)
    if not allowed:
        challenge = {"WWW-Authenticate": 'Basic realm="Edgetide", charset="UTF-8"'}
        return Reply(b'{"error":"a password or bearer token is needed"}', HTTPStatus.UNAUTHORIZED, headers=challenge)
    return _protected_route(status, url.path, parse_qs(url.query).get("network", [None])[0])


def _protected_route(status: WorkerStatus, path: str, wanted: str | None) -> Reply:
    """Answer a request for the page or the JSON API, about the `wanted` network or else the first by name."""
    networks, (folder, _, incident) = status.networks, path.rpartition("/")
    monitored = networks.get(wanted if wanted is not None else min(networks, default=""))
    if folder in ("/incidents", "/api/v1/incidents"):
        monitored = next((each for each in networks.values() if incident in each.stories.by_incident), None)
        if folder == "/incidents":
            return _page(
                status, monitored or networks.get(min(networks, default="")), incident, found=monitored is not None
            )
        return _json(monitored.stories.by_incident[incident].as_dict()) if monitored else _not_found("incident")
    if path == "/":
        return _page(status, monitored, None, found=monitored is not None or wanted is None)
    if path == "/api/v1/status":
        return _json(
            {"status": status.phase, "networks": {name: each.timeline.latest for name, each in networks.items()}}
        )
    if path not in ("/api/v1/windows", "/api/v1/incidents") or monitored is None:
        return _not_found("route or network")
    if path == "/api/v1/windows":
        return _json(timeline_columns(monitored.timeline))
    return _json([entry.as_dict() for entry in reversed(monitored.stories.by_incident.values())])


def _page(status: WorkerStatus, monitored: MonitoredNetwork | None, incident: str | None, found: bool) -> Reply:
    """Render the page. Unless `found`, it has status 404 and says that the link's target is not on this worker."""
    view = View(phase=status.phase, networks=sorted(status.networks), selected=incident, missing=not found)
    if monitored:
        network = monitored.network
        view = view.showing(
            name=network.name,
            settings=network.settings,
            timeline=monitored.timeline,
            incidents=monitored.stories,
            warmup=network.engine.warmup,
        )
    code = HTTPStatus.OK if found else HTTPStatus.NOT_FOUND
    return Reply(
        render(view).encode(), status=code, content_type="text/html; charset=utf-8", headers={"X-Frame-Options": "DENY"}
    )


def _is_authorized(password: str, authorization: str) -> bool:
    """Return whether an Authorization header holds the password, in basic authentication or as a bearer token."""
    scheme, _, given = authorization.partition(" ")
    try:
        secret = base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else given.encode("latin-1")
    except (binascii.Error, ValueError):
        return False
    return hmac.compare_digest(secret, password.encode())


def _json(content: object) -> Reply:
    return Reply(msgspec.json.encode(content))


def _health_reply(content: dict[str, Any], passed: bool) -> Reply:
    return Reply(msgspec.json.encode(content), HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE)


def _not_found(what: str) -> Reply:
    return Reply(msgspec.json.encode({"error": f"no such {what} on this worker"}), HTTPStatus.NOT_FOUND)
