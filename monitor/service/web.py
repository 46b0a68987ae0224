"""The read-only HTTP side: metrics, health, the page, and the JSON API behind it."""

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
from edgetide.monitor.state.shard import MonitoredNetwork

PLAIN_TEXT = "text/plain; charset=utf-8"
SERVING = ("ready", "warming_up", "standby")  # a worker that warms up or stands by is doing its job


@dataclass(frozen=True)
class Reply:
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "application/json"
    headers: dict[str, str] = field(default_factory=dict)


def serve(board: WorkerStatus) -> ThreadingHTTPServer:
    """Start serving on a thread. Raises UsageError if the address cannot be had."""
    settings = board.settings
    host, _, port = settings.listen.rpartition(":")
    password = read_secret(settings.page_password, settings.page_password_file, "page-password-file")

    class Handler(BaseHTTPRequestHandler):
        timeout = 20

        def do_GET(self) -> None:
            reply = _route(
                board, self.path, password is None or _knows(password, self.headers.get("Authorization", ""))
            )
            self.send_response(reply.status)
            fixed = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
            guards = {
                "Cache-Control": "no-store",
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
            }
            for name, value in (fixed | guards | reply.headers).items():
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
            if not isinstance(error := sys.exception(), OSError):  # a client that hangs up is no news
                complain("request_failed", why=repr(error))

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except OSError as error:
        raise UsageError(
            f"listen: {settings.listen} cannot be used ({error.strerror}). Pass another --listen"
        ) from None
    if settings.public_url is None:
        shown = socket.gethostname() if host in ("", "0.0.0.0", "[::]") else host
        board.url = f"http://{shown}:{server.server_port}"
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.1}, daemon=True).start()
    return server


def _route(board: WorkerStatus, target: str, allowed: bool) -> Reply:
    url = urlsplit(target)
    if url.path == "/metrics":
        return Reply(generate_latest(board.metrics.registry), content_type=CONTENT_TYPE_LATEST)
    if url.path == "/healthz":
        return _check({"status": "stuck" if board.is_stuck else "ok"}, not board.is_stuck)
    if url.path == "/readyz":
        warmup = min((watched.network.engine.warmup for watched in board.networks.values()), default=0.0)
        return _check({"status": board.phase, "warmup": warmup, "lag": board.lag}, board.phase in SERVING)
    if url.path == "/runbook":
        return Reply(files("edgetide.monitor.page").joinpath("runbook.md").read_bytes(), content_type=PLAIN_TEXT)
    if not allowed:
        challenge = {"WWW-Authenticate": 'Basic realm="Edgetide", charset="UTF-8"'}
        return Reply(b'{"error":"a password or bearer token is needed"}', HTTPStatus.UNAUTHORIZED, headers=challenge)
    return _private(board, url.path, parse_qs(url.query).get("network", [None])[0])


def _private(board: WorkerStatus, path: str, wanted: str | None) -> Reply:
    networks, (folder, _, incident) = board.networks, path.rpartition("/")
    watched = networks.get(wanted if wanted is not None else min(networks, default=""))
    if folder in ("/incidents", "/api/v1/incidents"):
        watched = next((each for each in networks.values() if incident in each.stories.by_incident), None)
        if folder == "/incidents":
            return _page(board, watched or networks.get(min(networks, default="")), incident, found=watched is not None)
        return _json(watched.stories.by_incident[incident].as_dict()) if watched else _missing("incident")
    if path == "/":
        return _page(board, watched, None, found=watched is not None or wanted is None)
    if path == "/api/v1/status":
        return _json(
            {"status": board.phase, "networks": {name: each.timeline.latest for name, each in networks.items()}}
        )
    if path not in ("/api/v1/windows", "/api/v1/incidents") or watched is None:
        return _missing("route or network")
    if path == "/api/v1/windows":
        return _json(timeline_columns(watched.timeline))
    return _json([story.as_dict() for story in reversed(watched.stories.by_incident.values())])


def _page(board: WorkerStatus, watched: MonitoredNetwork | None, incident: str | None, found: bool) -> Reply:
    view = View(phase=board.phase, networks=sorted(board.networks), selected=incident, missing=not found)
    if watched:
        network = watched.network
        view = view.showing(network.name, network.settings, watched.timeline, watched.stories, network.engine.warmup)
    status = HTTPStatus.OK if found else HTTPStatus.NOT_FOUND
    return Reply(render(view).encode(), status, "text/html; charset=utf-8", {"X-Frame-Options": "DENY"})


def _knows(password: str, authorization: str) -> bool:
    scheme, _, given = authorization.partition(" ")
    try:
        secret = base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else given.encode("latin-1")
    except (binascii.Error, ValueError):
        return False
    return hmac.compare_digest(secret, password.encode())


def _json(content: object) -> Reply:
    return Reply(msgspec.json.encode(content))


def _check(content: dict[str, Any], passed: bool) -> Reply:
    return Reply(msgspec.json.encode(content), HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE)


def _missing(what: str) -> Reply:
    return Reply(msgspec.json.encode({"error": f"no such {what} on this worker"}), HTTPStatus.NOT_FOUND)
