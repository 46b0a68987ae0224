"""The routes of the JSON API that mute, acknowledge, mark as expected and start maintenance."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from flask import Blueprint, Response, abort, request

from edgetide.monitor.alerts.controls import Period
from edgetide.monitor.alerts.history import iso
from edgetide.monitor.service import actions
from edgetide.monitor.service.actions import Kind, MaintenanceRequest, MuteRequest, Noted
from edgetide.monitor.service.logs import log
from edgetide.monitor.service.web.context import as_json, holder_of, not_found, searched_networks, worker
from edgetide.monitor.state.monitored import MonitoredNetwork

T = TypeVar("T")
KINDS = "/<any(mutes, maintenance):kind>"
routes = Blueprint("actions", __name__, url_prefix="/api/v1")


@routes.get(KINDS)
def in_force(kind: Kind) -> Response:
    found = ((each, period) for each in searched_networks() for period in getattr(each.network.state.controls, kind))
    return as_json(
        [_shown(period) | {"network": each.network.name} for each, period in found if period.end > time.time()]
    )


@routes.post(KINDS)
def begin(kind: Kind) -> Response:
    asked = (MuteRequest if kind == "mutes" else MaintenanceRequest).model_validate_json(request.get_data())
    period = _on_networks(asked.network, lambda networks: actions.begin(kind, asked, networks))
    vertex = {"vertex": period.vertex} if period.vertex and not worker().settings.hide_ids else {}
    log(
        "muted" if kind == "mutes" else "maintenance_started",
        logging.INFO,
        id=period.id,
        until=iso(period.end),
        **vertex,
    )
    return as_json(_shown(period))


@routes.delete(f"{KINDS}/<key>")
def end(kind: Kind, key: str) -> Response:
    if not _on_networks(None, lambda networks: actions.end(kind, key, networks)):
        not_found("mute or maintenance period")
    log("unmuted" if kind == "mutes" else "maintenance_ended", id=key)
    return as_json({"id": key})


@routes.post("/incidents/<key>/<any(acknowledged, expected):mark>")
def mark_incident(key: str, mark: str) -> Response:
    asked, status = Noted.model_validate_json(request.get_data() or b"{}"), worker()
    act = actions.acknowledge if mark == "acknowledged" else actions.expect
    entry = status.errands.ask(lambda: act(holder_of(key, status) or not_found("incident"), key, asked), writes=True)
    log(f"incident_{mark}", incident=key)
    return as_json(entry.as_dict())


def _on_networks(name: str | None, work: Callable[[list[MonitoredNetwork]], T]) -> T:
    """Have the main loop act on the named network, or else on all that this worker then holds."""
    status, name = worker(), name or request.args.get("network")

    def errand() -> T:
        if not status.networks:
            abort(503, "this worker holds no network now. Ask the one that does")
        return work([each for key, each in status.networks.items() if name in (None, key)] or not_found("network"))

    return status.errands.ask(errand, writes=True)


def _shown(period: Period) -> dict[str, str]:
    vertex = {"vertex": period.vertex} if period.vertex else {}
    return {"id": period.id, **vertex, "start": iso(period.start), "until": iso(period.end), "note": period.note}
