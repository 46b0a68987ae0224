"""The routes of the JSON API that read."""

from flask import Blueprint, Response, request

from edgetide.monitor.page.overview import worst_first
from edgetide.monitor.page.profiles import Match, Profile, profiles, search
from edgetide.monitor.page.render import timeline_columns
from edgetide.monitor.service.web.context import (
    as_json,
    holder_of,
    not_found,
    searched_networks,
    wanted_network,
    worker,
)

routes = Blueprint("api", __name__, url_prefix="/api/v1")


@routes.get("/status")
def status() -> Response:
    latest = {name: each.timeline.latest for name, each in worker().networks.items()}
    return as_json({"status": worker().phase, "networks": latest})


@routes.get("/networks")
def networks() -> Response:
    return as_json(worst_first(worker().networks.values()))


@routes.get("/windows")
def windows() -> Response:
    return as_json(timeline_columns((wanted_network() or not_found("network")).timeline))


@routes.get("/incidents")
def incidents() -> Response:
    entries = (wanted_network() or not_found("network")).stories.by_incident.values()
    return as_json([entry.as_dict() for entry in reversed(entries)])


@routes.get("/incidents/<key>")
def incident(key: str) -> Response:
    return as_json((holder_of(key, worker()) or not_found("incident")).stories.by_incident[key].as_dict())


@routes.get("/vertices")
def vertices() -> Response:
    return as_json(matches())


@routes.get("/vertices/<text:key>")
def vertex(key: str) -> Response:
    return as_json(profile_of(key) or not_found("vertex"))


def matches() -> list[Match]:
    return search(searched_networks(), request.args.get("q", ""))


def profile_of(key: str) -> Profile | None:
    """Return a vertex's profile in the first of the networks asked about that knows it."""
    networks = searched_networks()
    return worker().errands.ask(lambda: next((found for each in networks for found in profiles(each, [key])), None))
