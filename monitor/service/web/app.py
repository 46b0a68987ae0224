"""Puts the routes together, and has those that need no password: the metrics, the health checks and the runbook."""

import threading
import time

from flask import Flask, Response, abort, g, request
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException
from werkzeug.routing import BaseConverter

from edgetide.core.errors import UsageError
from edgetide.monitor.page import runbook
from edgetide.monitor.service.asking import Answers
from edgetide.monitor.service.logs import complain
from edgetide.monitor.service.main_loop_calls import Unavailable
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.web import access, actions, api, pages, peers, questions, replies
from edgetide.monitor.service.web.allowance import OVERHEAD, Allowance
from edgetide.monitor.service.web.context import allowance, as_json, worker

SERVING = ("ready", "warming_up", "standby")  # the phases in which /readyz answers 200
# How many requests may be at work at once. They may wait for the main loop, so the server has more threads than these,
# and the probes and /metrics always find one.
SLOTS = {"clients": 32, "workers": 32}
HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "X-Frame-Options": "DENY",
}


class _AnyText(BaseConverter):
    """The rest of a path, since a vertex id may hold slashes and line breaks."""

    regex, part_isolating = r"[\s\S]+", False


def create_app(service: Service) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["SERVICE"], app.url_map.merge_slashes, app.url_map.converters["text"] = service, False, _AnyText
    app.config.update(ANSWERS=Answers(), CACHE=replies.Cache(), ALLOWANCE=Allowance())
    open_routes = {"/metrics": _metrics, "/healthz": _health, "/readyz": _readiness, "/runbook": _runbook}
    for path, route in open_routes.items():
        app.get(path)(route)
    slots = {kind: threading.BoundedSemaphore(count) for kind, count in SLOTS.items()}
    app.before_request(access.check_host)
    app.before_request(lambda: None if request.path in open_routes else _admit(slots))
    app.teardown_request(_dismiss)
    for module in (pages, api, actions, questions):
        app.register_blueprint(module.routes)
    app.register_error_handler(Exception, _error)
    app.after_request(lambda response: replies.as_wanted(_with_headers(peers.relay_if_missing(response))))
    return app


def _admit(slots: dict[str, threading.BoundedSemaphore]) -> Response | None:
    """Refuse a request that is not allowed, or that would have to wait for a thread.

    A client that reads waits for the allowance. Actions never do, and another worker's request has waited there.
    """
    peers.check_addressee()
    if refusal := access.check():
        return refusal
    if not (slot := slots["workers" if peers.is_from_peer() else "clients"]).acquire(blocking=False):
        abort(503, "the monitor is busy with other requests. Try again")
    g.slot, g.began = slot, time.thread_time()
    if request.method in ("GET", "HEAD") and not peers.is_from_peer():
        worker().stop.wait(allowance().wait())
    return None


def _dismiss(_: BaseException | None) -> None:
    if "slot" in g:
        allowance().spend(time.thread_time() - g.began + OVERHEAD)
        g.pop("slot").release()


def _metrics() -> Response:
    """A client that may not see ids still gets the rest, so that a scraper with a wrong password goes on paging."""
    is_whole = access.may_see_ids() or worker().site.settings.hide_ids
    return Response(worker().telemetry.metrics.as_text(is_whole), content_type=CONTENT_TYPE_LATEST)


def _health() -> Response:
    return (
        as_json({"status": "stuck"}, 503)
        if worker().health.is_stuck(worker().site.settings.stuck_seconds)
        else as_json({"status": "ok"})
    )


def _readiness() -> Response:
    service = worker()
    warmup = min((monitored.network.facts.warmup for monitored in service.holdings.networks.values()), default=0.0)
    return as_json(
        {"status": service.phase, "warmup": warmup, "lag": service.health.lag}, 200 if service.phase in SERVING else 503
    )


def _runbook() -> Response:
    if request.accept_mimetypes.best_match(["text/plain", "text/html"]) == "text/html":
        return Response(runbook.as_html(), mimetype="text/html")
    return Response(runbook.as_markdown(), mimetype="text/plain")


def _error(error: Exception) -> Response:
    """Every failure is answered with a JSON object whose `error` says why."""
    if isinstance(error, HTTPException):
        return as_json({"error": error.description}, error.code or 500)
    if isinstance(error, ValidationError):
        faults = (f"{'.'.join(map(str, each['loc'])) or 'body'}: {each['msg']}" for each in error.errors())
        return as_json({"error": "; ".join(faults).replace("Value error, ", "")}, 400)
    if isinstance(error, UsageError | Unavailable):
        return as_json({"error": str(error)}, 400 if isinstance(error, UsageError) else 503)
    complain("request_failed", why=type(error).__name__ if worker().site.settings.hide_ids else repr(error))
    return as_json({"error": "the monitor failed to answer; see its log"}, 500)


def _with_headers(response: Response) -> Response:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
    return response
