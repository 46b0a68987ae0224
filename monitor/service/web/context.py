"""What the routes share: the worker behind a request, and JSON replies."""

import time
from collections.abc import Callable
from typing import NoReturn, TypeVar

import msgspec
from flask import Response, abort, current_app

from edgetide.monitor.service.main_loop_calls import WAIT_SECONDS
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.web.allowance import Allowance

T = TypeVar("T")


def worker() -> Service:
    service: Service = current_app.config["SERVICE"]
    return service


def allowance() -> Allowance:
    own: Allowance = current_app.config["ALLOWANCE"]
    return own


def read_between_windows(work: Callable[[], T], seconds: float = WAIT_SECONDS) -> T:
    """Have the main loop read what the engine has learned. Its time counts against the readers' allowance."""
    account = allowance()

    def timed() -> T:
        began, found = time.thread_time(), work()
        account.spend(time.thread_time() - began)
        return found

    return worker().calls.ask(timed, seconds=seconds)


def as_json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, content_type="application/json")


def not_found(what: str) -> NoReturn:
    """Give up on this worker. Before the client gets a 404, `peers.relay_if_missing` asks the others."""
    abort(404, f"no such {what}")
