"""Runs the routes on a thread, within limits that keep a slow or greedy client from holding up the others."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server

from edgetide.core.errors import UsageError
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.web.app import SLOTS, create_app

REQUEST_SECONDS = 20  # for a client to send a whole request, or to take a whole reply
CONNECTIONS = 200  # near this limit, the connections that have kept the server waiting longest are closed
THREADS = sum(SLOTS.values()) + 8
LIMITS = {"max_request_header_size": 2**15, "max_request_body_size": 2**14, "outbuf_overflow": 2**26}


class _Channel(HTTPChannel):  # type: ignore[misc]
    """Waitress times out only a silent client, so one byte now and then would keep a connection for ever."""

    waiting_since = 0.0

    def service(self) -> None:
        self.waiting_since = float("inf")
        try:
            super().service()
        finally:
            self.waiting_since = time.time()

    def readable(self) -> Any:
        waited, is_crowded = time.time() - max(self.waiting_since, self.creation_time), len(self._map) >= CONNECTIONS
        if waited > (1 if is_crowded else REQUEST_SECONDS) and not self.requests:
            self.handle_close()
            return False
        return super().readable()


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
    logging.getLogger("waitress").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    options = {
        "threads": THREADS,
        "connection_limit": CONNECTIONS,
        "asyncore_use_poll": True,
        "log_socket_errors": False,
    }
    server = create_server(
        create_app(service),
        channels,
        sockets=[listener],
        ident="Edgetide",
        outbuf_high_watermark=2**26,
        **options,
        **LIMITS,
    )
    server.channel_class = _Channel
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown(timeout=0.5)
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(2)
