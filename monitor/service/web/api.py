"""The routes of the JSON API that read."""

from typing import Any

from flask import Blueprint, Response, request

from edgetide.monitor.page.profiles import Match, Profile, best_matches, profiles, search
from edgetide.monitor.page.render import timeline_columns
from edgetide.monitor.page.spreadsheets import as_csv
from edgetide.monitor.service.web import peers, questions
from edgetide.monitor.service.web.context import as_json, not_found, worker
from edgetide.monitor.service.web.networks import (
    from_other_workers,
    holder_of,
    searched_networks,
    standings,
    wanted_network,
)

routes = Blueprint("api", __name__, url_prefix="/api/v1")


@routes.get("/status")
def status() -> Response:
    latest = {name: each.timeline.latest for name, each in worker().holdings.networks.items()}
    for share in peers.collect_shares(dict[str, Any], "/api/v1/status"):
        latest |= share["networks"]
    return as_json({"status": worker().phase, "networks": latest})


@routes.get("/networks")
def networks() -> Response:
    return as_json(standings())


@routes.get("/windows")
def windows() -> Response:
    return as_json(timeline_columns((wanted_network() or not_found("network")).timeline))


@routes.get("/incidents")
def incidents() -> Response:
    entries = (wanted_network() or not_found("network")).incident_history.by_incident.values()
    return as_json([entry.as_dict() for entry in reversed(entries) if entry.has_label(request.args.get("label"))])


@routes.get("/incidents/<key>")
def incident(key: str) -> Response:
    return as_json((holder_of(key, worker()) or not_found("incident")).incident_history.by_incident[key].as_dict())


@routes.get("/incidents/<key>/evidence.csv")
def evidence(key: str) -> Response:
    entry = (holder_of(key, worker()) or not_found("incident")).incident_history.by_incident[key]
    return Response(as_csv(entry.evidence), mimetype="text/csv")


@routes.get("/unusual")
def unusual() -> Response:
    return as_json((wanted_network() or not_found("network")).timeline.unusual.latest)


@routes.get("/vertices")
def vertices() -> Response:
    return as_json(matches())


@routes.get("/vertices/<text:key>")
def vertex(key: str) -> Response:
    if "at" in request.args:
        return questions.record("explain", key)
    return as_json(profile_of(key) or not_found("vertex"))


def matches() -> list[Match]:
    text = request.args.get("q", "")
    return best_matches([*search(searched_networks(), text), *from_other_workers(Match, "/api/v1/vertices")], text)


def profile_of(key: str) -> Profile | None:
    """Return a vertex's profile in the first of the networks asked about that knows it."""
    if not (networks := searched_networks()):
        return None
    return worker().calls.ask(
        lambda: next(
            (found for each in networks for found in profiles(each, [each.network.facts.as_known(key)])),
            None,
        )
    )
