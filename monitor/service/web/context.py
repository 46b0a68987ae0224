"""What the routes share: the worker behind a request, the network that it asks about, and JSON replies."""

from typing import NoReturn

import msgspec
from flask import Response, abort, current_app, request

from edgetide.monitor.service.status import WorkerStatus
from edgetide.monitor.state.monitored import MonitoredNetwork


def worker() -> WorkerStatus:
    status: WorkerStatus = current_app.config["STATUS"]
    return status


def wanted_network() -> MonitoredNetwork | None:
    """Return the network that `?network=` names, or else the first by name."""
    networks = worker().networks
    return networks.get(request.args.get("network") or min(networks, default=""))


def searched_networks() -> list[MonitoredNetwork]:
    """Return the network that `?network=` names, or else all."""
    name = request.args.get("network")
    return [each for key, each in sorted(worker().networks.items()) if not name or key == name]


def holder_of(incident: str, status: WorkerStatus) -> MonitoredNetwork | None:
    return next((each for each in status.networks.values() if incident in each.stories.by_incident), None)


def as_json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, content_type="application/json")


def not_found(what: str) -> NoReturn:
    abort(404, f"no such {what} on this worker")
