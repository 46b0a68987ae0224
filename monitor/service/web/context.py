"""What the routes share: the worker behind a request, and JSON replies."""

from typing import NoReturn

import msgspec
from flask import Response, abort, current_app

from edgetide.monitor.service.service import Service


def worker() -> Service:
    service: Service = current_app.config["SERVICE"]
    return service


def as_json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, content_type="application/json")


def not_found(what: str) -> NoReturn:
    """Give up on this worker. Before the client gets a 404, `peers.relay_if_missing` asks the others."""
    abort(404, f"no such {what}")
