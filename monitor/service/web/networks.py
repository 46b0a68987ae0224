"""Finds the networks that a request is about."""

import time
from typing import TypeVar
from urllib.parse import urlencode

from flask import g, request

from edgetide.monitor.page.overview import Standing, standing_of, worst_first
from edgetide.monitor.service.service import Service
from edgetide.monitor.service.web import peers
from edgetide.monitor.service.web.context import worker
from edgetide.monitor.state.monitored import MonitoredNetwork

T = TypeVar("T")


def standings() -> list[Standing]:
    """Return how each network of the whole group stands, worst first. The other workers are asked once a request."""
    if "standings" not in g:
        label = request.args.get("label")
        shares = peers.collect_shares(list[Standing], f"/api/v1/networks?{urlencode({'label': label or ''})}")
        own = (standing_of(each, label) for each in worker().holdings.networks.values())
        g.standings = worst_first([*own, *(each for share in shares for each in share)])
    return list(g.standings)


def wanted_network() -> MonitoredNetwork | None:
    """Return the network that `?network=` names, or else the group's first by name, if this worker holds it."""
    name = request.args.get("network") or min((each.network for each in standings()), default="")
    return worker().holdings.networks.get(name)


def searched_networks() -> list[MonitoredNetwork]:
    """Return the network that `?network=` names, or else all, as far as this worker holds them."""
    name = request.args.get("network")
    return [each for key, each in sorted(worker().holdings.networks.items()) if not name or key == name]


def from_other_workers(kind: type[T], path: str) -> list[T]:
    """Return the items that the other workers list at `path` for the networks that the request is about."""
    if request.args.get("network") in worker().holdings.networks:
        return []
    lists = peers.collect_shares(list[kind], f"{path}?{urlencode(request.args)}")  # type: ignore[valid-type]
    return [each for share in lists for each in share]


def version_of(*networks: MonitoredNetwork | None) -> tuple[object, ...]:
    """Return what differs once a window has closed or someone has acted.

    Each part is replaced and never changed in place, so an unchanged one compares equal at once, by its identity.
    """
    return tuple(
        (
            each.network.settings,
            each.network.controls.without_past(time.time()),
            each.incident_history.by_incident,
            (each.timeline.latest, each.timeline.unusual.latest, each.timeline.excused_count),
        )
        for each in networks
        if each
    )


def holder_of(incident: str, service: Service) -> MonitoredNetwork | None:
    return next(
        (each for each in service.holdings.networks.values() if incident in each.incident_history.by_incident), None
    )
