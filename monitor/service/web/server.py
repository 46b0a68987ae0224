"""Runs the routes on a thread, within limits that keep a slow or greedy client from holding up the others."""

import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from typing import Any

import msgspec
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server
from waitress.task import ErrorTask

from edgetide.core.errors import UsageError
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.web.access import NEEDS_PASSWORD
from edgetide.monitor.service.web.app import SLOTS, create_app

WAITRESS_OPTIONS = {
    "ident": "Edgetide",
    "threads": sum(SLOTS.values()) + 8,  # the spare ones answer the probes and /metrics
    "connection_limit": 500,  # half of the usual limit on a process's open files
    "channel_timeout": 20,  # seconds for which a client may be silent
    "cleanup_interval": 1,
    "max_request_header_size": 2**15,
    "max_request_body_size": 2**14,
    "outbuf_overflow": 2**26,  # a reply stays in memory, since there may be nowhere to write a temporary file
    "outbuf_high_watermark": 2**26,  # a thread does not wait for a client that reads slowly
    "asyncore_use_poll": True,
    "log_socket_errors": False,
}


class _Refusal(ErrorTask):  # type: ignore[misc]
    """Answers in JSON, as the routes do, when the server itself refuses a request as malformed or too large."""

    def execute(self) -> None:
        error = self.request.error
        body = msgspec.json.encode({"error": f"{error.reason}: {error.body}"})
        self.status, self.content_length = f"{error.code} {error.reason}", len(body)
        self.response_headers.append(("Content-Type", "application/json"))
        self.set_close_on_finish()
        self.write(body)


class _Channel(HTTPChannel):  # type: ignore[misc]
    error_task_class = _Refusal


@contextlib.contextmanager
def serving(service: Service) -> Iterator[None]:
    """Serve for the duration of the `with` block. Raises UsageError if the address cannot be had."""
    host, _, port = service.site.settings.listen.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family, dualstack_ipv6=host == "[::]")
    except OSError as error:
        why = (error.strerror or str(error)).partition(" (")[0]
        raise UsageError(
            f"listen: {service.site.settings.listen} cannot be used ({why}). Pass another --listen"
        ) from None
    service.site.listens_on(*listener.getsockname()[:2])
    if service.site.password is None and not service.site.is_loopback:
        log("pages_closed", logging.WARNING, why=NEEDS_PASSWORD)
    logging.getLogger("waitress").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    server = create_server(create_app(service), channels, sockets=[listener], **WAITRESS_OPTIONS)
    server.channel_class = _Channel
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown(timeout=0.5)
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(2)
